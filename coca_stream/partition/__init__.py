"""One partition's decisions and its checkpoint. No I/O."""
