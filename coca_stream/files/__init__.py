"""Users' files: points in, decisions and pictures out.

A file becomes points in steps: `source` (bytes), `text` (lines), `delimited` or `records` (a table of cells),
`columns` (which cells) and `reader` (arrays).
"""
