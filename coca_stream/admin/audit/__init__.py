"""Checks a deployment's topics against the guarantees.

Only `live` does I/O. The checks share no code with the engine, so that a fault there cannot vouch for itself.
"""
