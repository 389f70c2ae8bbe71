"""Connections, topics and the schema registry, for the service and its clients alike."""
