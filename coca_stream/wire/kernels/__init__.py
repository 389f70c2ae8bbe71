"""The compiled loops that read and write Avro, a batch at a time."""
