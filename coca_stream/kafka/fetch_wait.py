"""Lengthens `fetch.wait.max.ms` while it starves a reader.

Before Kafka 3.8 a broker cancels a read from tiered storage once that time is up, and answers with no records
and no error (KAFKA-15776). Our waits are short, as a partition's end is reported only after one.
"""

from confluent_kafka import Consumer, TopicPartition

from coca_stream.kafka.connection import Connection

PROPERTY = "fetch.wait.max.ms"
_LONGER_MS = (1000, 5000, 25_000)


class FetchWait:
    def __init__(self, connection: Connection, usual_ms: int) -> None:
        self.ms = self._usual = usual_ms
        self._steps = () if connection.given(PROPERTY) else _LONGER_MS  # the user's value beats ours

    def lengthen(self, consumer: Consumer, position: TopicPartition, starved_seconds: float) -> bool:
        """Whether `ms` has grown, for a new consumer. The partition gave neither a record nor its end."""
        longer = next((ms for ms in self._steps if ms > self.ms), None)
        if longer is None or starved_seconds < 1.5 + 2 * self.ms / 1000:
            return False
        # Only a fetch's answer tells a consumer the end, so a broker that is down does not get this far.
        if consumer.get_watermark_offsets(position, cached=True)[1] <= position.offset:
            return False
        self.ms = longer
        return True

    def reset(self) -> bool:
        """Whether `ms` has shrunk."""
        before, self.ms = self.ms, self._usual
        return before != self.ms
