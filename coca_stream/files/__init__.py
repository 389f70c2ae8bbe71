"""Reads users' files of points.

A file becomes points in steps: `source` (bytes), `text` (lines), a module for each format (a table of cells),
`columns` and `places` (which cells), and `converter` (arrays). `reader` joins them.
"""
