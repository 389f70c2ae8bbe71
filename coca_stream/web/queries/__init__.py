"""Answers each request from one snapshot of the index."""
