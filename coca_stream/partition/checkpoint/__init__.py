"""A partition's checkpoint: what to write after a batch, and how to read it back. No I/O."""
