"""A real Apache Kafka from pip alone, for the demo, the tests and the benchmarks."""

from coca_stream.local.cluster import QUICK_JVM, SERVER_JVM, LocalKafka
from coca_stream.local.config import Listener
from coca_stream.local.ports import free_port
from coca_stream.local.runtime import KAFKA_VERSION

__all__ = ["KAFKA_VERSION", "QUICK_JVM", "SERVER_JVM", "Listener", "LocalKafka", "free_port"]
