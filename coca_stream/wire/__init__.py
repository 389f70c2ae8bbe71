"""Avro: framings, points in, events out, checkpoints. Bytes in, bytes out, and no I/O."""
