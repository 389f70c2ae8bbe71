"""The remedies of a refusal. Each is planned first, so that the operator can see what it costs."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

from confluent_kafka import murmur2
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType
from confluent_kafka.cimpl import NewPartitions

from coca_stream.errors import CocaError, InputError, SettingsError
from coca_stream.kafka.acls import READ, WRITE, require_rights
from coca_stream.kafka.connection import AccessError, Connection
from coca_stream.kafka.range_reader import Reader, offset_of
from coca_stream.kafka.topics import Misfit, Topic, describe, extent, misfits, same_id
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.processor import Output
from coca_stream.partition.routing import Routing, first_center
from coca_stream.service.published import Published, last_outcomes, next_free_center, next_unanswered
from coca_stream.service.restore import read_saved
from coca_stream.service.writer import Writer
from coca_stream.wire.checkpoint import Head, UnreadableState, is_own_key
from coca_stream.wire.events import EventDecoder

_TRANSACTION_SECONDS = 30.0
_LEAVING_SECONDS = 15.0  # for a killed worker's session to time out


@dataclass(frozen=True)
class Step:
    cost: str
    apply: Callable[[], None]


class Reset:
    """Plans with `models`, `input`, `topics` or `clock`. Call `take_over` and plan again before a step."""

    def __init__(
        self, connection: Connection, reader: Reader, events: EventDecoder, only: Collection[int] = ()
    ) -> None:
        self._connection, self._reader, self._events = connection, reader, events
        self._names = names = connection.topics
        self._found = describe(connection, names)
        if missing := [name for name in names if name not in self._found]:
            raise CocaError(
                f"there is no topic {missing[0]}. If `name` is right, `coca-stream run` creates it"
            )
        with contextlib.suppress(AccessError):  # a deployment without changes has no right to that name
            self._found |= describe(connection, [connection.changes])
        self._has_changes = connection.changes in self._found and connection.changes not in names
        self._input: Topic = self._found[names.points]
        if strangers := set(only) - set(range(self._input.partitions)):
            raise SettingsError(f"partition: {names.points} has no partition {min(strangers)}")
        present = min(self._found[name].partitions for name in names)
        self._partitions = [number for number in range(present) if not only or number in only]

    def take_over(self) -> None:
        """Make sure that no worker runs, and abort what a dead one left open."""
        connection, group = self._connection, self._connection.settings.name
        # Kafka lets only a topic's readers commit offsets for it.
        require_rights(connection, {self._names.points: [READ], self._names.state: [WRITE]}, "reset")
        deadline = time.monotonic() + _LEAVING_SECONDS
        while True:
            answer = connection.admin.describe_consumer_groups([group], request_timeout=connection.timeout)
            if not (members := connection.result(answer[group], f"describe the group {group}").members):
                break
            if time.monotonic() > deadline:
                raise CocaError(
                    f"the group {group} still has {len(members)} running worker(s); stop them first"
                )
            time.sleep(0.5)
        for partition in self._partitions:
            Writer(connection, partition, _TRANSACTION_SECONDS)

    def models(self) -> Iterator[Step]:
        """Forget the models and the ids. Records that have an outcome get no second one."""
        connection, state = self._connection, self._names.state
        for partition in self._partitions:
            records = self._reader.compacted(
                state, partition, extent(connection, state, partition, stable=True)
            )
            try:
                old: Head | None = Head.unpack(records)
            except UnreadableState:
                old = None
            if old and old.partition != partition:  # its offsets and center ids are another's
                old = None
            head, skipped = self._fitted(self._after_changes(self._blank(partition, old), old))
            cost = (
                f"Partition {partition}: its models and remembered ids are forgotten. Published decisions "
                "stay, but no center that is open now takes another point, presets open again empty under "
                "new ids, and a point that is sent again counts as new. It goes on at input offset "
                f"{head.next_offset}. {skipped}"
            )
            if head.format > 1 or (old and old.format > 1):
                cost = (
                    f"{cost.strip()} The points that it holds are forgotten too, and never released or "
                    "expired; so are added centers, and all that commands did."
                )
            yield Step(cost.strip(), partial(self._write, head, list(filter(is_own_key, records))))

    def input(self) -> Iterator[Step]:
        """Keep the models, and go on with the input that is there."""
        for saved in self._checkpoints():
            head, skipped = self._fitted(saved.head)
            if skipped:
                yield Step(f"Partition {head.partition}: {skipped}", partial(self._write, head))

    def topics(self) -> Iterator[Step]:
        """Make the other topics, and the checkpoints, fit the input."""
        wanted, changes = self._input.partitions, self._owns_changes()
        for name, topic in self._found.items():
            if topic.partitions < wanted and (changes or name in self._names):
                yield Step(
                    f"{name} grows from {topic.partitions} to {wanted} partitions.", partial(self._grow, name)
                )
        for misfit in misfits(self._connection, changes=changes):
            cost = f"{misfit}, which it gets. Be sure that nothing else uses that topic."
            yield Step(cost, partial(self._alter, misfit))
        for saved in self._checkpoints():
            if saved.head.partitions != wanted:
                head = dataclasses.replace(saved.head, partitions=wanted)
                yield Step(_cost_of_moving(saved, wanted), partial(self._write, head))

    def clock(self) -> Iterator[Step]:
        """Forget the greatest timestamp, where one from far ahead has stopped the clock."""
        for head in (saved.head for saved in self._checkpoints()):
            if (ahead := head.clock / 1000 - time.time()) > 0:
                cost = (
                    f"Partition {head.partition}: its clock is {ahead:,.0f} s ahead of this machine's, and "
                    f"starts again at the next record's timestamp. Each of the {head.held:,} points that it "
                    "holds keeps the time that it has left. Those that expired early stay expired."
                )
                anew = dataclasses.replace(head, clock=-1, settings_since=head.next_offset)
                yield Step(cost, partial(self._write, anew))

    def _checkpoints(self) -> Iterator[Saved]:
        for partition in self._partitions:
            try:
                saved = read_saved(self._connection, self._reader, partition)
            except UnreadableState:
                continue  # only `reset models` helps there, as the service will say
            if saved:
                yield saved

    def _blank(self, partition: int, old: Head | None) -> Head:
        """A head with no models, that goes on after all that was published."""
        connection, reader, points = self._connection, self._reader, self._names.points
        center = next_free_center(connection, reader, self._events, partition)
        center = max(center, old.next_center if old else first_center(partition))
        outcomes = last_outcomes(connection, reader, self._events, partition)
        if old:
            origins = old.assignments_origin, old.rejected_origin, old.input_origin
            offset = max(old.next_offset, next_unanswered(outcomes, old) or 0)
            return Head(partition, old.partitions, old.input_id, offset, center, center, *origins)
        committed = reader.committed(points, partition)
        assignments, rejected = (
            last.offset + 1 if last and self._is_of_earlier_input(partition, last, committed) else 0
            for last in outcomes
        )
        head = Head(
            partition, self._input.partitions, self._input.id, 0, center, center, assignments, rejected
        )
        answered = next_unanswered(outcomes, head)
        expired = any(
            last is None and extent(connection, topic, partition).start
            for last, topic in zip(outcomes, (self._names.assignments, self._names.rejected), strict=True)
        )
        if answered is None or expired:  # the last outcome may be gone, and then only the group knows of it
            answered = max(answered or 0, committed or extent(connection, points, partition).start)
        return dataclasses.replace(head, next_offset=answered)

    def _after_changes(self, head: Head, old: Head | None) -> Head:
        """A blank head that also goes on after the published changes, so that no sequence is used twice."""
        count, origin = (old.next_change, old.changes_origin) if old else (0, 0)
        offset, topic = head.next_offset, self._connection.changes
        if self._changes_in(head.partition) and (message := self._reader.last(topic, head.partition)):
            with contextlib.suppress(InputError):
                change = self._events.change(message.value())
                count = max(count, change.sequence + 1)
                last = Published(offset_of(message), change.source_offset, message.timestamp()[1])
                committed = None if old else self._reader.committed(self._names.points, head.partition)
                if self._is_of_earlier_input(head.partition, last, committed):
                    origin = last.offset + 1
                if last.offset >= origin:  # a change that came before an outcome leaves its record undecided
                    offset = max(offset, change.source_offset + (change.relation != "before"))
        if not count:
            return head
        until = old.assigned_until if old and offset == old.next_offset else -1
        return dataclasses.replace(
            head, format=2, next_offset=offset, next_change=count, changes_origin=origin, assigned_until=until
        )

    def _owns_changes(self) -> bool:
        """In a deployment that never published changes, a topic of that name with records is another's."""
        if not self._has_changes:
            return False
        name = self._connection.changes
        used = any(extent(self._connection, name, each) for each in range(self._found[name].partitions))
        return not used or any(saved.head.format > 1 for saved in self._checkpoints())

    def _changes_in(self, partition: int) -> bool:
        return self._has_changes and partition < self._found[self._connection.changes].partitions

    def _is_of_earlier_input(self, partition: int, last: Published, committed: int | None) -> bool:
        """Whether the group's offset and the input both say that a `reset input` came after this outcome."""
        if committed is None or last.source is None or last.source < committed:
            return False
        points = self._names.points
        if last.source >= extent(self._connection, points, partition).stop:
            return True
        slices = self._reader.read(points, partition, range(last.source, last.source + 1))
        return any(each.timestamp()[1] > last.time for each in chain.from_iterable(slices))

    def _fitted(self, head: Head) -> tuple[Head, str]:
        """The head, moved to input that exists, and what that costs."""
        held = extent(self._connection, self._names.points, head.partition)
        same = same_id(head.input_id, self._input.id)
        if same and held.start <= head.next_offset <= held.stop:
            return head, ""
        if same and head.next_offset < held.start:
            cost = f"Input offsets {head.next_offset} to {held.start - 1} are gone, and get no outcome."
            return dataclasses.replace(head, next_offset=held.start), cost
        assignments, rejected = (
            extent(self._connection, topic, head.partition).stop
            for topic in (self._names.assignments, self._names.rejected)
        )
        changes = self._connection.changes
        moved = dataclasses.replace(
            head,
            changes_origin=(
                extent(self._connection, changes, head.partition).stop
                if self._changes_in(head.partition)
                else 0
            ),
            assigned_until=0,
            settings_since=held.stop if same else held.start,
            input_id=self._input.id,
            next_offset=held.stop if same else held.start,
            assignments_origin=assignments,
            rejected_origin=rejected,
            input_origin=held.stop if same else held.start,
        )
        return moved, (
            f"The input is read from offset {moved.next_offset}. What it held after offset "
            f"{head.next_offset} never gets an outcome, source_offset values occur a second time, and "
            "`verify` matches outcomes from here on."
        )

    def _write(self, head: Head, tombstones: Collection[bytes] = ()) -> None:
        output = Output(head.partition, head.next_offset)
        for key, value in (dict.fromkeys(tombstones) | head.pack()).items():
            output.state.add(key, value)
        outsider = self._connection.consumer()
        try:
            writer = Writer(self._connection, head.partition, _TRANSACTION_SECONDS)
            writer.commit([output], outsider.consumer_group_metadata())
        finally:
            outsider.close()

    def _grow(self, name: str) -> None:
        answer = self._connection.admin.create_partitions([NewPartitions(name, self._input.partitions)])
        self._connection.result(answer[name], f"add partitions to {name}")

    def _alter(self, misfit: Misfit) -> None:
        entry = ConfigEntry(misfit.key, misfit.needed, incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource(ResourceType.TOPIC, misfit.topic, incremental_configs=[entry])
        for answer in self._connection.admin.incremental_alter_configs([resource]).values():
            self._connection.result(answer, f"change {misfit.key} of {misfit.topic}")


def _cost_of_moving(saved: Saved, partitions: int) -> str:
    number, models = saved.head.partition, saved.models
    here = Routing(number, partitions, murmur2)
    streams = {name: models.settings.for_stream(name) for name in models.names} if models else {}
    moving = [name for name, settings in streams.items() if here.home(name, settings) != number]
    cost = (
        f"Partition {number}: {len(moving)} of its {len(streams)} streams now hash to another partition, "
        "where each starts a new model and none of its ids is remembered. To keep one here, give it "
        f"`partition = {number}` in the settings of the service and of the producers."
    )
    if pinned := [name for name in moving if streams[name].pinned]:
        cost += f" The service insists on that for {', '.join(map(repr, pinned))}."
    return cost
