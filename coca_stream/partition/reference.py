"""A whole partition in plain Python, a record at a time. Tests require the compiled one to agree exactly.

Its rejections have the reason and the names, but no message and no copy of the record.
"""

import heapq
import itertools
from dataclasses import dataclass, field

from coca_stream.clustering.problems import find_problem, unplaced
from coca_stream.clustering.reference import Center, Reference
from coca_stream.clustering.rules.paced.reference import PacedReference
from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.clustering.state import NO_CENTER, Opening
from coca_stream.partition.routing import CENTER_BITS, Routing, first_center
from coca_stream.settings import ModelSettings
from coca_stream.wire.batch import Content, Point, Rejection, Release
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected

AnyEvent = Assignment | CenterOpened | Change | Rejected
Key = tuple[str, str]  # a stream, and a point's id


@dataclass
class Stream:
    name: str
    model: Reference
    dimensions: int
    ids: dict[int, int] = field(default_factory=dict)  # from the model's numbers, for centers not closed
    centers: dict[int, Center] = field(default_factory=dict)  # by id
    names: dict[str, int] = field(default_factory=dict)
    largest: int = 0  # the greatest capacity that a command has given


@dataclass(frozen=True)
class Answer:
    center: int
    distance: float
    weight: int
    number: int  # in the order of assignment


class _Rejects(Exception):
    """Its argument is the reason."""


class ReferencePartition:
    """`presets` are the events of the start. With no `routing`, it is the only partition."""

    def __init__(self, settings: ModelSettings, routing: Routing | None = None) -> None:
        self.settings, self.routing = settings, routing or Routing(0, 1, lambda *_: 0)
        self.streams: dict[str, Stream] = {}
        self.held: dict[Key, Answer] = {}
        self.remembered: dict[Key, Answer] = {}  # the latest points of streams without releases
        self.clock: int | None = None
        self._start = 0  # the first timestamp, from which due times count
        self._due: list[tuple[int, int, Key]] = []  # a heap
        self._center_ids = itertools.count(first_center(self.routing.partition))
        self._numbers, self._sequence = itertools.count(), itertools.count()
        self._offset: int | None = None
        self._events: list[AnyEvent] = []
        for name, own in settings.named_streams.items():
            if own.centers and not self._is_away(name):
                stream = self._begin(name, len(own.centers[0].coordinates))
                for preset, center in zip(own.centers, stream.model.centers, strict=True):
                    self._announce(stream, center, preset.coordinates, "preset", name=preset.id)
        self.presets = self._events

    def take(self, record: Content, offset: int, timestamp: int = -1) -> list[AnyEvent]:
        """All that one record causes, in order."""
        self._offset, self._events = offset, []
        if timestamp >= 0 and self.settings.keeps_time:
            if self.clock is None:
                self.clock = self._start = timestamp
            self.clock = max(self.clock, timestamp)
        while self._due and self._due[0][0] <= self._elapsed:
            _, number, key = heapq.heappop(self._due)
            if key in self.held and self.held[key].number == number:
                self._leave(key, "expired", "before", "before")
        try:
            if isinstance(record, Rejection):
                self._reject(record.reason, record.point_id, record.stream)
            elif isinstance(record, Release):
                self._release(record)
            elif isinstance(record, CenterCommand):
                self._command(record)
            else:
                self._point(record)
        except _Rejects as fault:
            self._reject(fault.args[0], getattr(record, "id", None), record.stream)
        return self._events

    @property
    def _elapsed(self) -> int:
        return (self.clock or 0) - self._start

    @property
    def _source(self) -> tuple[int, int]:
        return self.routing.partition, self._offset or 0

    def _is_away(self, name: str) -> bool:
        return self.routing.home(name, self.settings.for_stream(name)) != self.routing.partition

    def _begin(self, name: str, dimensions: int) -> Stream:
        if len(self.streams) >= self.settings.max_streams:
            raise _Rejects("too_many_streams")
        own = self.settings.for_stream(name)
        rule = PacedReference if own.algorithm == "paced" else Reference
        self.streams[name] = Stream(name, rule(own, name, self.settings.center_commands), dimensions)
        return self.streams[name]

    def _point(self, point: Point) -> None:
        key, own, place = (point.stream, point.id), self.settings.for_stream(point.stream), point.coordinates
        stream = self.streams.get(point.stream)
        if stream and (first := self.held.get(key) or self.remembered.get(key)):
            room = stream.model.room(stream.centers[first.center])
            again = first.center, False, first.distance, 0, room, True
            self._events.append(Assignment(point.id, point.stream, *again, *self._source))
            return
        if stream is None and own.pinned and self._is_away(point.stream):
            raise _Rejects("wrong_partition")
        dimensions, largest = (stream.dimensions, stream.largest) if stream else (None, 0)
        if problem := find_problem(own, dimensions, place, point.weight, largest):
            raise _Rejects(problem[0].reason)
        stream = stream or self._begin(point.stream, len(place))
        if own.releases and len(self.held) >= self.settings.max_held:
            raise _Rejects("too_many_held")

        coordinates = tuple(map(float, place))
        number, opened, distance, room = stream.model.assign(coordinates, point.weight)
        if number == NO_CENTER:
            raise _Rejects(unplaced(own, point.weight, distance)[0].reason)
        if opened:
            reason = Opening(opened).name.lower()
            self._announce(stream, stream.model.centers[-1], coordinates, reason, point_id=point.id)
        answer = Answer(stream.ids[number], distance, point.weight, next(self._numbers))
        made = answer.center, bool(opened), distance, point.weight, room, False
        self._events.append(Assignment(point.id, point.stream, *made, *self._source))
        if own.releases:
            self.held[key] = answer
            if own.hold_for:
                heapq.heappush(self._due, (self._elapsed + own.hold_ms, answer.number, key))
        else:
            self.remembered[key] = answer
            if len(self.remembered) > self.settings.remembered_ids:
                del self.remembered[next(iter(self.remembered))]

    def _release(self, release: Release) -> None:
        own = self.settings.for_stream(release.stream)
        if (release.stream, release.id) in self.held:
            self._leave((release.stream, release.id), "released", "outcome", "after")
        elif own.releases:
            raise _Rejects("wrong_partition" if own.pinned and self._is_away(release.stream) else "not_held")
        elif deleted := release.otherwise:
            self._reject(deleted.reason, deleted.point_id, deleted.stream)
        else:
            raise _Rejects("releases_off")

    def _leave(self, key: Key, kind: str, relation: str, then: str) -> None:
        answer, stream = self.held.pop(key), self.streams[key[0]]
        center = stream.centers[answer.center]
        was_retired = center.retired
        stream.model.release(center, answer.weight)
        self._change(kind, stream, center, relation, key[1], answer.weight)
        if center.retired and not was_retired and center.load:
            self._change("retired", stream, center, then)
        self._close_if_done(stream, center, then)

    def _command(self, command: CenterCommand) -> None:
        if not self.settings.center_commands:
            raise _Rejects("commands_off")
        if command.action == "add":
            self._add(command)
            return
        stream, center = self._find(command)
        if center.retired:
            raise _Rejects("center_retired")
        if command.action == "resize":
            center.capacity = self._capacity(command)
            stream.largest = max(stream.largest, center.capacity)
        elif command.action == "retire":
            stream.model.retire(center)
        elif center.paused == (command.action == "pause"):
            raise _Rejects("already_paused" if center.paused else "not_paused")
        else:
            center.paused = not center.paused
        self._change(command.action + "d", stream, center, "outcome")
        self._close_if_done(stream, center, "after")

    def _add(self, command: CenterCommand) -> None:
        own, place = self.settings.for_stream(command.stream), command.coordinates or ()
        stream = self.streams.get(command.stream)
        if self._is_away(command.stream):
            raise _Rejects("wrong_partition")
        if stream and command.name in stream.names:
            raise _Rejects("name_in_use")
        if problem := find_problem(own, stream.dimensions if stream else None, place, own.min_weight):
            raise _Rejects(problem[0].reason)
        capacity = self._capacity(command)
        stream = stream or self._begin(command.stream, len(place))
        center = stream.model.add(place, capacity)
        stream.largest = max(stream.largest, capacity)
        self._announce(stream, center, place, "added", name=command.name)
        self._change("added", stream, center, "outcome")

    def _capacity(self, command: CenterCommand) -> int:
        own = self.settings.for_stream(command.stream)
        capacity = own.capacity if command.capacity is None else command.capacity
        if not own.min_weight <= capacity <= MAX_CAPACITY:
            raise _Rejects("bad_capacity")
        return capacity

    def _find(self, command: CenterCommand) -> tuple[Stream, Center]:
        stream, center, here = self.streams.get(command.stream), command.center_id, self.routing
        if center is None:
            center = stream.names.get(command.name or "") if stream else None
            elsewhere = center is None and self._is_away(command.stream)
        else:
            elsewhere = center >> CENTER_BITS in set(range(here.partitions)) - {here.partition}
        if stream is None or center is None or center not in stream.centers:
            raise _Rejects("wrong_partition" if elsewhere else "unknown_center")
        return stream, stream.centers[center]

    def _announce(
        self,
        stream: Stream,
        center: Center,
        place: tuple[float, ...],
        reason: str,
        *,
        name: str | None = None,
        point_id: str | None = None,
    ) -> None:
        number = stream.ids[center.number] = next(self._center_ids)
        stream.centers[number] = center
        if name is not None:
            stream.names[name] = number
        opened = number, stream.name, name, point_id, place, center.capacity, reason
        self._events.append(CenterOpened(*opened, self.routing.partition, self._offset))

    def _close_if_done(self, stream: Stream, center: Center, relation: str) -> None:
        if center.retired and not center.load:
            self._change("closed", stream, center, relation)
            number = stream.ids.pop(center.number)
            del stream.centers[number]
            stream.names = {name: each for name, each in stream.names.items() if each != number}

    def _change(
        self,
        kind: str,
        stream: Stream,
        center: Center,
        relation: str,
        point: str | None = None,
        weight: int = 0,
    ) -> None:
        room = 0 if kind == "closed" else stream.model.room(center)
        change = kind, stream.name, stream.ids[center.number], point, weight, center.capacity, room
        self._events.append(Change(*change, *self._source, relation, next(self._sequence)))

    def _reject(self, reason: str, point_id: str | None, stream: str | None) -> None:
        self._events.append(Rejected(reason, "", point_id, stream, None, None, False, *self._source))
