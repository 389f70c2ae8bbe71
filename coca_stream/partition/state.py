"""All that a partition knows, how its streams begin, and the words for its rejections."""

import math
from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.engine import Engine
from coca_stream.clustering.problems import find_problem, unplaced
from coca_stream.clustering.settings import Preset
from coca_stream.partition.held_points import HeldPoints
from coca_stream.partition.names import CenterNames
from coca_stream.partition.outcomes import Outcomes
from coca_stream.partition.reasons import PartitionReason
from coca_stream.partition.remembered_ids import RememberedIds
from coca_stream.partition.routing import Routing
from coca_stream.partition.streams import StreamTable
from coca_stream.settings import ModelSettings
from coca_stream.wire.batch import PointBatch, Rejection

COMMANDS_OFF = "the service takes no commands on centers, as center_commands is off"


@dataclass(frozen=True)
class OpenedPreset:
    center: int
    stream: str
    preset: Preset
    capacity: int


class PartitionState:
    """With no `placement` every stream is at home. An `empty` one has no presets, and awaits a restore."""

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
        self.engine = Engine(first_center, keep_full=settings.center_commands)
        self.streams = StreamTable()
        self.ids = RememberedIds(settings.remembered_ids)
        self.held, self.names = HeldPoints(), CenterNames()
        self.clock, self.elapsed = -1, 0  # see schemas/state/head_2.avsc
        self.weighs_repeats = False  # whether one with another weight counts as `moved`; a service's don't
        self.opened_presets: list[OpenedPreset] = []
        if not empty:
            self.open_presets()

    def add_stream(self, name: str, dimensions: int) -> int:
        settings = self.settings.for_stream(name)
        self.streams.add(name, dimensions, limited=settings.pinned, hold=settings.hold_ms)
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
                    self.names.add(slot, preset.id, center)
                    self.opened_presets.append(OpenedPreset(center, name, preset, capacity))

    def home(self, name: str) -> int | None:
        """The partition to which our producer sends the stream."""
        return self.placement.home(name, self.settings.for_stream(name)) if self.placement else None

    def is_away(self, name: str) -> bool:
        return self.placement is not None and self.home(name) != self.placement.partition

    def no_more_streams(self) -> str | None:
        most = self.settings.max_streams
        return f"the partition has its {most} streams (max_streams)" if len(self.streams) >= most else None

    def bars_stream(self, name: str, batch: PointBatch, row: int) -> Rejection | None:
        """Why the row's point cannot begin its stream."""
        settings = self.settings.for_stream(name)
        if settings.pinned and self.is_away(name):
            reason, message = PartitionReason.WRONG_PARTITION.value, self._lives_away(name)
        elif problem := find_problem(settings, None, _point(batch, row), int(batch.weights[row])):
            reason, message = problem[0].reason, problem[1]
        elif full := self.no_more_streams():
            reason, message = PartitionReason.TOO_MANY_STREAMS.value, full
        else:
            return None
        return Rejection(reason, message, batch.ids.text(row), name)

    def explain(self, batch: PointBatch, row: int, slot: int, outcomes: Outcomes) -> Rejection:
        """Why the row's point got no center. The distance that told it is taken out of `outcomes`."""
        name, weight = self.streams.names[slot], int(batch.weights[row])
        settings, dimensions = self.settings.for_stream(name), int(self.streams.dimensions[slot])
        found = find_problem(settings, dimensions, _point(batch, row), weight, self.engine.max_weight(slot))
        problem, message = found or unplaced(settings, weight, float(outcomes.distance[row]))
        outcomes.distance[row] = math.nan
        return Rejection(problem.reason, message, batch.ids.text(row), name)

    def refuse_release(self, batch: PointBatch, row: int) -> Rejection:
        """For a release whose point is not held."""
        name = batch.streams.text(row)
        settings = self.settings.for_stream(name)
        if not settings.releases:
            if row in batch.rejections:  # a deleted row
                return batch.rejections[row]
            reason, message = (
                PartitionReason.RELEASES_OFF,
                "this stream's points stay for good, as releases is off",
            )
        elif settings.pinned and self.is_away(name):
            reason, message = PartitionReason.WRONG_PARTITION, self._lives_away(name)
        else:
            causes = "it has left, or was never assigned in this partition, or came before releases was on"
            reason, message = PartitionReason.NOT_HELD, f"no such point is held: {causes}"
        return Rejection(reason.value, message, batch.ids.text(row), name)

    def _lives_away(self, name: str) -> str:
        return f"this stream lives in partition {self.home(name)} alone, so that no center is copied"


def _point(batch: PointBatch, row: int) -> list[float]:
    point: list[float] = batch.coordinates[batch.starts[row] : batch.starts[row + 1]].tolist()
    return point
