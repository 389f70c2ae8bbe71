"""The service's baselines: `python -m benchmarks.peers pass-through|per-point SERVERS NAME INPUT`.

Both read INPUT and write NAME.assignments in transactions, with the service's own client properties,
its way of batching and its tuning of memory.
"""

import io
import signal
import sys
from collections import deque
from collections.abc import Callable
from itertools import filterfalse, repeat

import fastavro
import numpy as np
from confluent_kafka import Message, Producer, TopicPartition

from coca_stream.kafka.connection import Connection
from coca_stream.service.gc_tuning import Housekeeper
from coca_stream.service.intake import CONSUMER_PROPERTIES
from coca_stream.service.writer import PRODUCER_PROPERTIES
from coca_stream.settings import ConnectionSettings, ServiceSettings
from coca_stream.wire.schemas import load_schema

Work = Callable[[Producer, str, list[Message]], None]


def pass_through(producer: Producer, topic: str, messages: list[Message]) -> None:
    """The same bytes again, with no Python loop."""
    values, keys = map(Message.value, messages), map(Message.key, messages)
    deque(map(producer.produce, repeat(topic), values, keys, repeat(0)), maxlen=0)


class PerPoint:
    """fastavro and a numpy search for each point, among 1,100 fixed centers. It keeps no state."""

    def __init__(self) -> None:
        self._point, self._event = (fastavro.parse_schema(load_schema(n)) for n in ("point", "assignment"))
        self._centers = np.random.default_rng(0).normal(size=(1100, 6))

    def __call__(self, producer: Producer, topic: str, messages: list[Message]) -> None:
        for message in messages:
            point = fastavro.schemaless_reader(io.BytesIO(message.value()[10:]), self._point)
            costs = ((self._centers - point["coordinates"]) ** 2).sum(axis=1)
            nearest = int(costs.argmin())
            event = {
                "point_id": point["id"],
                "stream": point["stream"],
                "center_id": nearest,
                "opened": False,
                "distance": float(np.sqrt(costs[nearest])),
                "weight": 1,
                "remaining": 0,
                "repeat": False,
                "source_partition": 0,
                "source_offset": message.offset(),
            }
            buffer = io.BytesIO()
            fastavro.schemaless_writer(buffer, self._event, event)
            producer.produce(topic, buffer.getvalue(), point["id"], 0)


def run(work: Work, servers: str, name: str, source: str) -> None:
    connection = Connection(ConnectionSettings(bootstrap_servers=servers, name=name))
    consumer = connection.consumer(CONSUMER_PROPERTIES)
    producer = connection.producer(PRODUCER_PROPERTIES | {"transactional.id": name})
    producer.init_transactions()
    consumer.assign([TopicPartition(source, 0, 0)])
    group, most = consumer.consumer_group_metadata(), ServiceSettings().batch_size
    housekeeper = Housekeeper()
    while True:
        housekeeper.tidy()
        if (first := consumer.poll(0.1)) is None:
            continue
        if messages := list(filterfalse(Message.error, [first, *consumer.consume(most - 1, 0)])):
            producer.begin_transaction()
            work(producer, connection.topics.assignments, messages)
            producer.send_offsets_to_transaction(
                [TopicPartition(source, 0, messages[-1].offset() + 1)], group
            )
            producer.commit_transaction()
            messages.clear()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    run({"pass-through": pass_through, "per-point": PerPoint()}[sys.argv[1]], *sys.argv[2:])
