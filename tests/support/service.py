"""A deployment under test: its workers as real processes, a loader, and the oracle's verdict on its topics.

with Service(kafka.bootstrap_servers, name, tmp_path, partitions=2) as service:
    service.send(1000, streams=4)
    worker = service.start()
    service.drain()
    worker.stop()
    service.check()

With the settings `mix.LIFECYCLE`, `send_mix` sends releases and commands too.
"""

import contextlib
import json
import logging
import threading
import time
from collections import Counter

import numpy as np
from confluent_kafka import (
    Consumer,
    ConsumerGroupState,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
    murmur2,
)
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from coca_stream.wire.batch import Texts
from coca_stream.wire.points import PointEncoder
from coca_stream.wire.schemas import load_schema, single_object_prefix
from tests.support.mix import Mix
from tests.support.oracle import LifecycleOracle, Oracle, decode, in_json, publishes_changes
from tests.support.processes import PATIENCE, Process, wait_until

_SCHEMAS = {
    "assignments": "assignment",
    "centers": "center_opened",
    "rejected": "rejected",
    "changes": "change",
}
_ENCODER = PointEncoder(single_object_prefix(load_schema("point")))
_PROMPT = {"reconnect.backoff.max.ms": 500, "enable.sparse.connections": False}
_SILENT = logging.Logger("silent", logging.CRITICAL + 1)


def flags(settings):
    return [_flag(key.replace("_", "-"), value) for key, value in settings.items()]


def _flag(name, value):
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}={json.dumps(value) if isinstance(value, dict | list) else value}"


def insist(call):
    """`call()`, again and again while Kafka cannot answer it."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return call()
        except KafkaException:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def results(futures):
    return [future.result() for future in futures.values()]


class Service:
    """`settings` are those of `coca-stream run`. A topic is named by its role, such as "state"."""

    def __init__(self, servers, name, folder, **settings):
        self.servers, self.name, self.folder = servers, name, folder
        self.settings = {"k": 10, "capacity": 50, "partitions": 1} | settings
        self.partitions = self.settings["partitions"]
        self.client = {"bootstrap.servers": servers, "logger": _SILENT, **_PROMPT}
        self.admin = AdminClient(self.client | {"allow.auto.create.topics": False})
        self.processes, self.sent = [], 0
        self._workers, self._producer, self._onlookers = [], None, {}
        self._random = np.random.default_rng(0)
        self._mix = None

    def __enter__(self):
        return self

    def __exit__(self, _, failure, __):
        for process in self.processes:
            process.kill()
        while self._onlookers:
            self._onlookers.popitem()[1].close()
        for process in self.processes[-6:] if failure else ():
            print(f"--- {process.log}\n{process.output[-6000:]}")

    def command(self, *arguments, cold=False, **settings):
        """Start any `coca-stream` command on this deployment."""
        where = {"bootstrap_servers": self.servers, "name": self.name}
        log = self.folder / f"{self.name}-{len(self.processes)}-{arguments[0]}.log"
        self.processes.append(Process([*arguments, *flags(where | settings)], log, cold))
        return self.processes[-1]

    def start(self, **changes):
        """Start a worker."""
        self._workers.append(self.command("run", **self.settings | changes))
        return self._workers[-1]

    def run(self, status=0, **changes):
        """Run a worker until it has caught up, or has ended with this status."""
        worker = self.command("run", **self.settings | {"until_idle": 0.1} | changes)
        worker.wait(status)
        return worker

    def topic(self, role):
        return f"{self.name}.{role}"

    @property
    def event_roles(self):
        return [role for role in _SCHEMAS if role != "changes" or publishes_changes(self.settings)]

    def create(self, role, partitions=None, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        results(
            self.admin.create_topics(
                [NewTopic(self.topic(role), partitions or self.partitions, config=config)]
            )
        )
        wait_until(lambda: self.exists(role), "the new topic")

    def exists(self, role):
        return self.topic(role) in insist(lambda: self.admin.list_topics(timeout=5)).topics

    def points(self, count, streams=1, dimensions=2, heaviest=1):
        """New points around ten places, as (stream's number, key, value)."""
        random, names = self._random, _names(streams)
        coordinates = 10 * random.integers(10, size=(count, 1)) + random.normal(size=(count, dimensions))
        chosen = random.integers(streams, size=count)
        values = _ENCODER.encode(
            Texts.of([f"p{number}" for number in range(self.sent, self.sent + count)]),
            Texts.of(names).take(chosen),
            dimensions * np.arange(count + 1),
            coordinates.ravel(),
            random.integers(1, heaviest + 1, count),
        )
        self.sent += count
        return [(number, names[number], value) for number, value in zip(chosen.tolist(), values, strict=True)]

    def send(self, count, **shape):
        """Send new points, with the streams dealt out over the partitions. Gives them, for `write`."""
        self.write(records := self.points(count, **shape))
        return records

    def mix(self, count, streams=1, **shape):
        """The next records of a `Mix`, each stream in its home partition. The first call shapes it.

        `streams` is how many, or their names. Its clock starts three days ago, which retention allows.
        """
        if self._mix is None:
            names, homes = _names(streams) if isinstance(streams, int) else streams, {}
            for name in names:
                table = self.settings.get("streams", {}).get(name, {})
                homes[name] = table.get("partition", murmur2(name.encode(), self.partitions))
            self._mix = Mix(homes, start=int(1000 * (time.time() - 3 * 86_400)), **shape)
        return self._mix.records(count)

    def send_mix(self, count, **shape):
        """Send points with timestamps, repeats, releases, commands and rubbish. Gives them, for `write`."""
        self.write(records := self.mix(count, **shape))
        return records

    def write(self, records, role="points"):
        """Write (partition, key, value), and perhaps a timestamp, to a topic. A missing input is created."""
        if self._producer is None:
            if not self.exists("points"):
                self.create("points")
            own = {
                "enable.idempotence": True,
                "delivery.report.only.error": True,
                "on_delivery": _undelivered,
            }
            self._producer = Producer(self.client | own | {"queue.buffering.max.messages": 0})
        topic = self.topic(role)
        if role == "points" and self.settings.get("input_framing") == "json":
            records = [(partition, key, in_json(value), *stamp) for partition, key, value, *stamp in records]
        for partition, key, value, *stamp in records:
            self._producer.produce(topic, value, key, partition % self.partitions, timestamp=sum(stamp))
        assert self._producer.flush(PATIENCE) == 0

    def begin_transaction(self, suffix):
        """A producer with the transactional id NAME.`suffix`, in a transaction that does not time out."""
        own = {"transactional.id": f"{self.name}.{suffix}", "transaction.timeout.ms": 900_000}
        producer = Producer(self.client | own)
        producer.init_transactions(PATIENCE)
        producer.begin_transaction()
        return producer

    def delete(self, role):
        results(self.admin.delete_topics([self.topic(role)]))
        self._producer = None

    def repartition(self, partitions):
        """Take note that the topics have grown."""
        self.partitions, self._producer = partitions, None

    @contextlib.contextmanager
    def load(self, count=200, pause=0.05, mixed=False, **shape):
        """Keep sending for the length of the block."""
        send = self.send_mix if mixed else self.send
        done, failures = threading.Event(), []

        def keep_sending():
            try:
                while not done.wait(pause):
                    send(count, **shape)
            except BaseException as failure:
                failures.append(failure)

        send(count, **shape)
        (thread := threading.Thread(target=keep_sending, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        assert not failures

    def ends(self, role="points", stable=False):
        """Where each partition ends; unless `stable`, open transactions included."""
        wanted = {TopicPartition(self.topic(role), n): OffsetSpec.latest() for n in range(self.partitions)}
        level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        options = {"isolation_level": level, "request_timeout": 2}

        def ask():
            self.admin.list_topics(self.topic(role), timeout=5)  # or a leader that is cached is asked
            ends = [each.offset for each in results(self.admin.list_offsets(wanted, **options))]
            if min(ends) < 0:  # so librdkafka reports a leader that did not answer
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            return ends

        return insist(ask)

    def committed(self, stable=False):
        """The group's offset in each partition; 0 where it has none. If `stable`, it waits for open ones."""
        # Not with the admin client: its list_consumer_group_offsets crashes when the coordinator moves.
        if stable not in self._onlookers:
            level = "read_committed" if stable else "read_uncommitted"
            own = {"group.id": self.name, "enable.auto.commit": False, "isolation.level": level}
            self._onlookers[stable] = Consumer(self.client | own)
        wanted = [TopicPartition(self.topic("points"), number) for number in range(self.partitions)]
        found = insist(lambda: self._onlookers[stable].committed(wanted, timeout=2))
        return [max(each.offset, 0) for each in found]

    def await_markers(self):
        """Wait until no transaction is open in the group's offsets or in a topic that the service writes."""
        self.committed(stable=True)
        for role in (*self.event_roles, "state"):
            wait_until(
                lambda role=role: self.ends(role) == self.ends(role, stable=True), f"markers in {role}"
            )

    def drain(self, seconds=PATIENCE):
        """Wait until all that was sent by now is decided. No worker may have failed."""
        ends = self.ends()

        def drained():
            self.require_no_failure()
            return all(done >= end for done, end in zip(self.committed(), ends, strict=True))

        wait_until(drained, f"the input up to {ends} to be decided", seconds)

    def await_members(self, count):
        def settled():
            (group,) = results(self.admin.describe_consumer_groups([self.name]))
            return len(group.members) == count and group.state == ConsumerGroupState.STABLE

        wait_until(settled, f"a group of {count}")

    def require_no_failure(self):
        for worker in self._workers:
            assert (worker.status or 0) in (0, -9), f"a worker ended with {worker.status}:\n{worker.output}"

    def records(self, role, partition=0, isolation="read_committed"):
        """A partition's records. It waits for a transaction that is open."""
        end, position = self.ends(role)[partition], 0
        own = {"group.id": "oracle", "enable.auto.commit": False, "isolation.level": isolation}
        quick = {"enable.partition.eof": True, "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
        with contextlib.closing(Consumer(self.client | own | quick)) as consumer:
            # Unless it knows the leader by then, librdkafka waits half a second to look up the first offset.
            insist(lambda: consumer.list_topics(self.topic(role), timeout=5))
            consumer.assign([TopicPartition(self.topic(role), partition, -2)])
            deadline = time.monotonic() + PATIENCE
            while position < end:
                assert time.monotonic() < deadline, f"{role} is stuck at {position} of {end}"
                for message in consumer.consume(10_000, 0.02):
                    if error := message.error():
                        assert error.code() == KafkaError._PARTITION_EOF, error
                        position = message.offset()
                    else:
                        position, deadline = message.offset() + 1, time.monotonic() + PATIENCE
                        yield message

    def inputs(self, partition=0):
        return (
            (each.offset(), each.value(), each.timestamp()[1]) for each in self.records("points", partition)
        )

    def events(self, role, partition=0):
        """The committed events, as dicts."""
        return (decode(_SCHEMAS[role], message.value()) for message in self.records(role, partition))

    def check(self, inputs=None, plain=()):
        """Hold the topics against the oracle, and give the count of each outcome.

        `inputs` has the history of each partition whose input topic no longer tells it.
        The partitions in `plain` got only points that never leave, for which there is a quicker oracle.
        """
        counts = Counter()
        for number in range(self.partitions):
            history = (inputs or {}).get(number) or self.inputs(number)
            events = [self.events(role, number) for role in self.event_roles]
            if number in plain:
                assert not list(events.pop()), "changes where there are only points"
            oracle = LifecycleOracle if len(events) == len(_SCHEMAS) else Oracle
            counts += oracle(self.settings, number, self.partitions).check(history, *events)
        return counts

    def verify(self):
        """`coca-stream verify` must find nothing wrong either."""
        self.command(
            "verify", **{key: each for key, each in self.settings.items() if "_framing" in key}
        ).wait(0)


def _names(streams):
    return ["default", *(f"stream-{number}" for number in range(1, streams))]


def _undelivered(error, _):
    raise KafkaException(error)


def in_sync(admin):
    """Whether every replica of every topic is in sync."""
    topics = insist(lambda: admin.list_topics(timeout=5)).topics.values()
    return all(len(each.isrs) == len(each.replicas) for topic in topics for each in topic.partitions.values())
