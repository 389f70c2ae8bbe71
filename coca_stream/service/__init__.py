"""The service: a processor for each partition, which does no I/O, and the Kafka loop around it."""
