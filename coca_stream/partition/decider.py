"""Gives each record of a batch its outcome: a center, its first answer again, a change or a rejection."""

import numpy as np

from coca_stream.clustering.state import NO_CENTER, Ints, Slots
from coca_stream.partition.id_index import NEW, Flags, Hashes, Keys
from coca_stream.partition.lifecycle import LifecycleRun
from coca_stream.partition.outcomes import Outcomes
from coca_stream.partition.reasons import PartitionReason
from coca_stream.partition.remembered_ids import fingerprints
from coca_stream.partition.state import COMMANDS_OFF, OpenedPreset, PartitionState
from coca_stream.partition.streams import UNKNOWN
from coca_stream.settings.advice import has_fixed_sites
from coca_stream.wire.batch import PointBatch, Rejection

__all__ = ["Decider", "OpenedPreset", "Outcomes"]


class Decider(PartitionState):
    """One partition's decisions, with no I/O. They never depend on how the records are batched.

    Where no point leaves and no center changes, whole runs of points go to the engine at once.
    """

    def outgrown(self) -> list[str]:
        """The streams whose held weight is more than their rules were made for."""
        fixed = {name for name, own in self.settings.named_streams.items() if has_fixed_sites(own)}
        names = map(self.streams.names.__getitem__, self.engine.outgrown().tolist())
        return [name for name in names if name not in fixed]

    def decide(self, batch: PointBatch, most_expiries: int | None = None) -> Outcomes:
        """Stops at a record that takes the batch past `most_expiries`: give it again, with the rest."""
        if self.settings.publishes_changes:
            return LifecycleRun(self, batch, most_expiries).decide()
        outcomes = Outcomes.undecided(batch)
        slots = self._slots(batch, outcomes)
        usable = self.engine.check(slots, batch.starts, batch.coordinates, batch.weights) == 0
        keys, prints = self.ids.keys(slots, batch.ids), fingerprints(batch, self.weighs_repeats)
        found = np.empty(len(slots), np.int64)
        done = 0
        while done < len(slots):
            run = slice(done, self.ids.admit(keys, usable, self.streams.limited, done, found))
            self._decide_run(batch, run, keys, found[run], prints, outcomes)
            done = run.stop
        for row in np.flatnonzero((outcomes.center == NO_CENTER) & (slots != UNKNOWN)).tolist():
            outcomes.rejections[row] = self.explain(batch, row, int(slots[row]), outcomes)
        for row in () if batch.releases is None else np.flatnonzero(batch.releases).tolist():
            outcomes.rejections[row] = self.refuse_release(batch, row)
        for row, command in batch.commands.items():
            outcomes.rejections[row] = Rejection(
                PartitionReason.COMMANDS_OFF.value, COMMANDS_OFF, None, command.stream
            )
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
            elif rejection := self.bars_stream(name, batch, row):
                outcomes.rejections[row] = rejection
            else:
                slots[row] = self.add_stream(name, int(batch.starts[row + 1] - batch.starts[row]))
        return slots


def _carry_forward(remaining: Ints, center: Ints, repeat: Flags) -> None:
    """Give each repeat the room that its center had after the last row before it."""
    order = np.argsort(center, kind="stable")
    leads = ~repeat[order]
    leads[0] = True
    leads[1:] |= center[order][1:] != center[order][:-1]
    remaining[order] = remaining[order][np.maximum.accumulate(np.where(leads, np.arange(len(order)), 0))]
