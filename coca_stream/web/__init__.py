"""`serve`: an index of the committed events, a read-only API on it, and the live page."""
