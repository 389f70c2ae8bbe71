"""One partition's work: input records in; events and checkpoint records out. No I/O.

Each call changes the state in memory. If its output is not committed, the processor must be dropped.
"""

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.partition.checkpoint.compatibility import check_settings
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.decider import Decider
from coca_stream.partition.outcomes import ChangeRows, Outcomes
from coca_stream.partition.routing import Routing, first_center
from coca_stream.settings import ModelSettings
from coca_stream.wire.batch import PointBatch
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import CenterOpened, ChangeKind, EventEncoder, Rejected

Record = tuple[bytes | None, bytes | None]  # key, value


@dataclass(frozen=True)
class Input:
    """Consecutive records of one partition, and the offset at which the next ones start."""

    points: PointBatch
    offsets: Ints
    original: Callable[[int], Record]  # of a row
    next_offset: int


@dataclass
class Records:
    keys: list[bytes | None] = field(default_factory=list)
    values: list[bytes | None] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, key: bytes | None, value: bytes | None) -> None:
        self.keys.append(key)
        self.values.append(value)


@dataclass
class Tally:
    """What a batch came to, for the metrics and the logs."""

    points: int = 0
    repeats: int = 0
    distance: float = 0.0
    rejections: Counter[str] = field(default_factory=Counter)
    causes: dict[str, tuple[int, str]] = field(default_factory=dict)  # by reason: an input offset and why
    moved: int = 0  # repeats with other coordinates than at first
    moved_example: str = ""
    new_streams: list[str] = field(default_factory=list)
    records: int = 0  # that got their outcome
    changes: Counter[str] = field(default_factory=Counter)  # by kind


@dataclass
class Output:
    """All that one transaction writes for one partition."""

    partition: int
    next_offset: int
    assignments: Records = field(default_factory=Records)
    centers: Records = field(default_factory=Records)
    rejected: Records = field(default_factory=Records)
    state: Records = field(default_factory=Records)
    tally: Tally = field(default_factory=Tally)
    changes: Records = field(default_factory=Records)

    @property
    def events(self) -> int:
        return len(self.assignments) + len(self.centers) + len(self.rejected) + len(self.changes)

    def extend(self, later: "Output") -> None:
        """Take in the partition's next output, whose tally replaces this one's."""
        self.next_offset, self.tally = later.next_offset, later.tally
        for name in ("assignments", "centers", "rejected", "changes", "state"):
            records, more = getattr(self, name), getattr(later, name)
            records.keys += more.keys
            records.values += more.values


class Processor:
    """Raises `SettingsError` if `settings` do not fit what was saved, or `UnreadableState`."""

    def __init__(
        self, saved: Saved, settings: ModelSettings, placement: Routing, encoder: EventEncoder
    ) -> None:
        check_settings(saved.models, settings, placement)
        self.head: Head = saved.head
        self.decider: Decider = saved.decider(settings, placement)
        self._model_log, self._id_log, self._held_log = saved.model_log, saved.id_log, saved.held_log
        self._model_log.extended = settings.publishes_changes or saved.head.format > 1
        self._settings = settings.stored()
        self._encoder = encoder
        self._anew = (
            not saved.models or self.head.format == 1 or saved.models.settings.stored() != self._settings
        )

    def begin(self) -> Output:
        """The first output: new presets, and the settings now in force.

        It has no state if nothing changed.
        """
        output = Output(self.head.partition, self.head.next_offset)
        for opened in self.decider.opened_presets:
            preset, place = opened.preset, (output.partition, None)
            event = CenterOpened(
                opened.center,
                opened.stream,
                preset.id,
                None,
                preset.coordinates,
                opened.capacity,
                "preset",
                *place,
            )
            output.centers.add(*self._encoder.center(event))
        self._checkpoint(output)
        return output

    def process(self, given: Input, most_expiries: int | None = None) -> Output:
        """Where more points expire than `most_expiries`, the output ends early, at an undecided record.

        The records from its `next_offset` on must then come again. The events are the same either way.
        """
        streams = self.decider.streams
        known = len(streams)
        outcomes = self.decider.decide(given.points, most_expiries)
        end = given.next_offset if outcomes.stopped_at is None else int(given.offsets[outcomes.stopped_at])
        output = Output(self.head.partition, end, tally=_tally(given.points, outcomes))
        output.tally.new_streams = streams.names[known:]
        self._assignments(given, outcomes, output)
        self._centers(given, outcomes, output)
        if outcomes.changes and len(outcomes.changes.rows):
            self._changes(given, outcomes.changes, output)
            self._added_centers(given, outcomes, outcomes.changes, output)
        for row, rejection in sorted(outcomes.rejections.items()):
            names, place = (rejection.point_id, rejection.stream), (output.partition, int(given.offsets[row]))
            event = Rejected(rejection.reason, rejection.message, *names, *given.original(row), False, *place)
            output.tally.causes.setdefault(rejection.reason, (place[1], rejection.message))
            output.rejected.add(*self._encoder.rejected(event))
        assigned = given.offsets[outcomes.center >= 0]
        self._checkpoint(output, int(assigned[-1]) + 1 if len(assigned) else None)
        return output

    def _assignments(self, given: Input, outcomes: Outcomes, output: Output) -> None:
        points = given.points
        rows = np.flatnonzero(outcomes.center >= 0)
        keys, values = self._encoder.assignments(
            points.ids.take(rows),
            points.streams.take(rows),
            outcomes.center[rows],
            outcomes.opened[rows] > 0,
            outcomes.distance[rows],
            np.where(outcomes.repeat, 0, points.weights)[rows],
            outcomes.remaining[rows],
            outcomes.repeat[rows],
            output.partition,
            given.offsets[rows],
        )
        output.assignments = Records(list(keys), list(values))

    def _centers(self, given: Input, outcomes: Outcomes, output: Output) -> None:
        points = given.points
        if len(rows := np.flatnonzero(outcomes.opened)):
            keys, values = self._encoder.centers(
                outcomes.center[rows],
                points.streams.take(rows),
                points.ids.take(rows),
                points.starts[rows],
                points.starts[rows + 1],
                points.coordinates,
                outcomes.capacity[rows],
                outcomes.opened[rows],
                output.partition,
                given.offsets[rows],
            )
            output.centers = Records(list(keys), list(values))

    def _changes(self, given: Input, changes: ChangeRows, output: Output) -> None:
        rows = changes.rows
        keys, values = self._encoder.changes(
            rows["kind"],
            changes.streams,
            rows["center"],
            changes.ids,
            rows["weight"],
            rows["capacity"],
            rows["remaining"],
            output.partition,
            given.offsets[rows["row"]],
            rows["relation"],
            self.head.next_change,
        )
        output.changes = Records(list(keys), list(values))
        counts = np.bincount(rows["kind"]).tolist()
        output.tally.changes.update({ChangeKind(kind).name.lower(): n for kind, n in enumerate(counts) if n})

    def _added_centers(self, given: Input, outcomes: Outcomes, changes: ChangeRows, output: Output) -> None:
        """Announce them among those that points opened, so that the ids rise."""
        added = changes.rows[changes.rows["kind"] == ChangeKind.ADDED]
        places = np.searchsorted(np.flatnonzero(outcomes.opened), added["row"]) + np.arange(len(added))
        for place, (row, center, capacity) in zip(
            places.tolist(), added[["row", "center", "capacity"]].tolist(), strict=True
        ):
            command, source = given.points.commands[row], (output.partition, int(given.offsets[row]))
            named = command.stream, command.name, None, command.coordinates or ()
            key, value = self._encoder.center(CenterOpened(center, *named, capacity, "added", *source))
            output.centers.keys.insert(place, key)
            output.centers.values.insert(place, value)

    def _checkpoint(self, output: Output, assigned_until: int | None = None) -> None:
        decider, before = self.decider, self.head
        writes = self._model_log.write(decider, self._settings) | self._id_log.write(decider.ids)
        self.head = dataclasses.replace(
            before,
            next_offset=output.next_offset,
            next_center=decider.engine.next_center,
            streams=len(decider.streams),
            first_segment=self._model_log.first,
            next_segment=self._model_log.next,
            first_page=self._id_log.first,
            oldest_id=decider.ids.oldest,
            next_id=decider.ids.next,
            repeats=before.repeats + output.tally.repeats,
            rejections=before.rejections + len(output.rejected),
        )
        if self._model_log.extended:
            writes |= self._held_log.write(decider.held)
            if assigned_until is None:
                is_new = before.format == 1 and before.next_center == first_center(before.partition)
                assigned_until = 0 if is_new else before.assigned_until
            self.head = dataclasses.replace(
                self.head,
                format=2,
                next_change=before.next_change + len(output.changes),
                assigned_until=assigned_until,
                clock=decider.clock,
                elapsed=decider.elapsed,
                held=len(decider.held),
                next_held=decider.held.next_number,
                first_held_page=self._held_log.first,
                next_held_page=self._held_log.next,
                settings_since=before.next_offset if self._anew else before.settings_since,
            )
            self._anew = False
        if self.head != before:
            writes |= self.head.pack()
        output.state = Records(list(writes), list(writes.values()))


def _tally(points: PointBatch, outcomes: Outcomes) -> Tally:
    new = (outcomes.center >= 0) & ~outcomes.repeat
    moved = np.flatnonzero(outcomes.moved)
    return Tally(
        points=int(np.count_nonzero(new)),
        repeats=int(np.count_nonzero(outcomes.repeat)),
        distance=float(outcomes.distance.sum(where=new)),
        rejections=Counter(rejection.reason for rejection in outcomes.rejections.values()),
        moved=len(moved),
        moved_example=points.ids.text(moved[0]) if len(moved) else "",
        records=len(points) if outcomes.stopped_at is None else outcomes.stopped_at,
    )
