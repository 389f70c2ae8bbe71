"""Gives each point of a batch its outcome: a center, its first answer again, or a rejection. No I/O."""

from dataclasses import dataclass, field

import numpy as np

from coca_stream.clustering.engine import Engine
from coca_stream.clustering.problems import Problem, find_problem, no_capacity_message
from coca_stream.clustering.settings import Preset
from coca_stream.clustering.state import NO_CENTER, Bytes, Floats, Ints, Slots
from coca_stream.partition.id_index import NEW, Flags, Hashes, Keys
from coca_stream.partition.remembered_ids import RememberedIds, fingerprints
from coca_stream.partition.routing import Routing
from coca_stream.partition.streams import UNKNOWN, StreamTable
from coca_stream.settings import ModelSettings
from coca_stream.wire.batch import PointBatch, Rejection


@dataclass(frozen=True)
class OpenedPreset:
    center: int
    stream: str
    preset: Preset
    capacity: int


@dataclass(frozen=True)
class Outcomes:
    """One row for each record. A row whose center is -1 has an entry in `rejections`."""

    center: Ints
    opened: Bytes  # 0, or an Opening
    distance: Floats
    remaining: Ints
    capacity: Ints  # of the center that the point opened
    repeat: Flags
    moved: Flags  # a repeat with other coordinates than at first
    rejections: dict[int, Rejection] = field(default_factory=dict)

    @classmethod
    def undecided(cls, batch: PointBatch) -> "Outcomes":
        rows = len(batch.weights)
        return cls(
            np.full(rows, NO_CENTER, np.int64),
            np.zeros(rows, np.uint8),
            np.full(rows, np.nan),
            np.zeros(rows, np.int64),
            np.zeros(rows, np.int64),
            np.zeros(rows, np.bool_),
            np.zeros(rows, np.bool_),
            dict(batch.rejections),
        )


class Decider:
    """One partition's models and remembered ids. The outcomes never depend on how the points are batched.

    With no `placement` every stream is at home. One that is `empty` has no presets open yet, and awaits a
    restore.
    """

    def __init__(
        self,
        settings: ModelSettings,
        placement: Routing | None = None,
        *,
        first_center: int = 0,
        empty: bool = False,
    ) -> None:
        self.settings = settings
        self.placement = placement
        self.engine = Engine(first_center)
        self.streams = StreamTable()
        self.ids = RememberedIds(settings.remembered_ids)
        self.opened_presets: list[OpenedPreset] = []
        if not empty:
            self.open_presets()

    def add_stream(self, name: str, dimensions: int) -> int:
        settings = self.settings.for_stream(name)
        self.streams.add(name, dimensions, limited=settings.pinned)
        return self.engine.add_stream(name, settings, dimensions)

    def open_presets(self, earlier: ModelSettings | None = None) -> None:
        """Open the presets that belong here, but for those that the `earlier` settings opened."""
        for name, settings in self.settings.named_streams.items():
            if not settings.centers or self.is_away(name):
                continue
            slot = self.streams.slots.get(name)
            known = {preset.id for preset in earlier.for_stream(name).centers} if earlier else set()
            if slot is None:
                slot = self.add_stream(name, len(settings.centers[0].coordinates))
            for preset in settings.centers:
                if preset.id not in known:
                    capacity = settings.capacity_of(preset)
                    center = self.engine.open_preset(slot, np.array(preset.coordinates), capacity)
                    self.opened_presets.append(OpenedPreset(center, name, preset, capacity))

    def is_away(self, name: str) -> bool:
        """Whether our producer sends the stream to another partition."""
        here = self.placement
        return here is not None and here.home(name, self.settings.for_stream(name)) != here.partition

    def decide(self, batch: PointBatch) -> Outcomes:
        outcomes = Outcomes.undecided(batch)
        slots = self._slots(batch, outcomes)
        usable = self.engine.check(slots, batch.starts, batch.coordinates, batch.weights) == 0
        keys, prints = self.ids.keys(slots, batch.ids), fingerprints(batch)
        found = np.empty(len(slots), np.int64)
        done = 0
        while done < len(slots):
            run = slice(done, self.ids.admit(keys, usable, self.streams.limited, done, found))
            self._decide_run(batch, run, keys, found[run], prints, outcomes)
            done = run.stop
        for row in np.flatnonzero((outcomes.center == NO_CENTER) & (slots != UNKNOWN)).tolist():
            outcomes.rejections[row] = self._explain(batch, row, int(slots[row]))
        return outcomes

    def _decide_run(
        self, batch: PointBatch, run: slice, keys: Keys, found: Ints, prints: Hashes, outcomes: Outcomes
    ) -> None:
        new, again = found == NEW, np.flatnonzero(found >= 0) + run.start
        if len(again):
            earlier = found[found >= 0]
            # The centers of ids added in this very run are not known yet; their rooms are filled in below.
            old = earlier < self.ids.next
            centers = self.ids.answers(earlier[old])["center"]
            outcomes.remaining[again[old]] = self.engine.remaining(keys.streams[again[old]], centers)

        slots = np.where(new, keys.streams[run], np.int32(UNKNOWN))
        made = self.engine.assign(
            slots, batch.starts[run.start : run.stop + 1], batch.coordinates, batch.weights[run]
        )
        outcomes.center[run], outcomes.distance[run] = made.center, made.distance
        outcomes.opened[run], outcomes.capacity[run] = made.opened, made.capacity
        np.copyto(outcomes.remaining[run], made.remaining, where=new)
        rows = np.flatnonzero(new) + run.start
        self.ids.settle(keys, rows, outcomes.center[rows], outcomes.distance[rows], prints[rows])

        if len(again):
            first = self.ids.answers(earlier)
            outcomes.center[again], outcomes.distance[again] = first["center"], first["distance"]
            outcomes.repeat[again], outcomes.moved[again] = True, first["fingerprint"] != prints[again]
            _carry_forward(outcomes.remaining[run], outcomes.center[run], outcomes.repeat[run])

    def _slots(self, batch: PointBatch, outcomes: Outcomes) -> Slots:
        """Each row's stream. A stream begins with its first valid point."""
        slots = self.streams.find(batch.streams, batch.valid)
        rows = np.flatnonzero((slots == UNKNOWN) & batch.valid)
        for row, name in zip(rows.tolist(), batch.streams.take(rows).tolist(), strict=True):
            if (slot := self.streams.slots.get(name)) is not None:
                slots[row] = slot
            elif fault := self._bars_stream(name, batch, row):
                outcomes.rejections[row] = Rejection(*fault, batch.ids.text(row), name)
            else:
                slots[row] = self.add_stream(name, len(_point(batch, row)))
        return slots

    def _bars_stream(self, name: str, batch: PointBatch, row: int) -> tuple[str, str] | None:
        settings = self.settings.for_stream(name)
        if self.placement and settings.pinned and self.is_away(name):
            home = self.placement.home(name, settings)
            return (
                "wrong_partition",
                f"this stream lives in partition {home} alone, so that no center is copied",
            )
        if problem := find_problem(settings, None, _point(batch, row), int(batch.weights[row])):
            return problem[0].reason, problem[1]
        if len(self.streams) >= self.settings.max_streams:
            return (
                "too_many_streams",
                f"the partition has its {self.settings.max_streams} streams (max_streams)",
            )
        return None

    def _explain(self, batch: PointBatch, row: int, slot: int) -> Rejection:
        name, weight = self.streams.names[slot], int(batch.weights[row])
        settings = self.settings.for_stream(name)
        found = find_problem(settings, int(self.streams.dimensions[slot]), _point(batch, row), weight)
        problem, message = found or (Problem.NO_CAPACITY, no_capacity_message(settings, weight))
        return Rejection(problem.reason, message, batch.ids.text(row), name)


def _point(batch: PointBatch, row: int) -> list[float]:
    point: list[float] = batch.coordinates[batch.starts[row] : batch.starts[row + 1]].tolist()
    return point


def _carry_forward(remaining: Ints, center: Ints, repeat: Flags) -> None:
    """Give each repeat the room that its center had after the last row before it."""
    order = np.argsort(center, kind="stable")
    leads = ~repeat[order]
    leads[0] = True
    leads[1:] |= center[order][1:] != center[order][:-1]
    remaining[order] = remaining[order][np.maximum.accumulate(np.where(leads, np.arange(len(order)), 0))]
