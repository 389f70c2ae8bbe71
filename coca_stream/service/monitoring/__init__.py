"""What an operator sees of a worker: probes, metrics and the log."""
