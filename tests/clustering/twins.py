"""An engine and the plain reference of each of its streams, which take the same random steps."""

import collections

import numpy as np
import pytest

from coca_stream.clustering import lifecycle
from coca_stream.clustering.assign import decide_row
from coca_stream.clustering.commands import Refused
from coca_stream.clustering.engine import Engine, empty_decisions
from coca_stream.clustering.layout import Arrays
from coca_stream.clustering.reference import Reference
from coca_stream.clustering.rules.paced.reference import PacedReference
from coca_stream.clustering.state import BY_RULE, PAUSED, RETIRED, starts_of
from coca_stream.compiled import kernel
from tests.clustering.cases import Saved, assert_same, draw_points


@kernel
def release_then_decide(packed, lives, batch, listed, out, row, last, center, weight):
    """One turn of a loop that interleaves the two."""
    arrays, followed = Arrays(*packed), 0
    if weight:
        followed = lifecycle.give_back(arrays, lives, lifecycle.slot_of(arrays, center), weight)
    return followed, decide_row(packed, lives, batch, listed, out, row, last)


class Twins:
    def __init__(self, settings, keep_full=False, shape="normal", seed=0):
        self.settings, self.keep_full, self.shape = settings, keep_full, shape
        self.random, self.saved, self.seen = np.random.default_rng(seed), Saved(), collections.Counter()
        self.references = [
            (PacedReference if given.algorithm == "paced" else Reference)(given, str(slot), keep_full)
            for slot, given in enumerate(settings)
        ]
        self.engine = self._empty_engine()
        self.ids = {}  # the engine's id of each stream's center, by the reference's number
        self.held = []  # the stream, the reference's center and the weight of each point that can leave
        self.left_full = set()  # the ids of centers that filled before their stream kept such
        for slot, given in enumerate(settings):
            for number, preset in enumerate(given.centers):
                self.ids[slot, number] = self.engine.open_preset(
                    slot, preset.coordinates, given.capacity_of(preset)
                )

    def take(self, step, count):
        if step in ("assign", "interleave"):
            getattr(self, step)(count)
        else:
            for _ in range(1 if step in ("save", "restore") else min(count, 2) if step == "add" else count):
                getattr(self, step)()

    def assign(self, count):
        rows, batch = self._draw(count)
        out = self.engine.assign(*batch)
        for row, given in enumerate(rows):
            self._expect(out, row, *given)

    def interleave(self, count):
        (rows, batch), out, last = self._draw(count), empty_decisions(count), 0
        for row, given in enumerate(rows):
            if row == last:
                listed, last = self.engine.prepare(batch, row)
            _, center, weight, (_, _, retired, closed) = self._leave() or (0, 0, 0, (0, 0, False, False))
            arguments = *self.engine.arrays(), batch, listed, out.columns, row, last, center, weight
            followed, (stream, started) = release_then_decide(*arguments)
            if stream >= 0:
                self.engine.tend(stream, started)
            assert followed == retired * lifecycle.RETIRES + closed * lifecycle.CLOSES
            self._expect(out, row, *given)

    def release(self):
        if leaving := self._leave():
            slot, center, weight, expected = leaving
            assert self.engine.release(slot, center, weight) == (center, *expected)

    def add(self):
        if (slot := self._keeping_stream()) is not None:
            place, capacity = self._point(slot), self._pick([2, 9, 50])
            center = self.references[slot].add(place.tolist(), capacity)
            self.ids[slot, center.number] = expected = len(self.ids)
            assert self.engine.add_center(slot, place, capacity)[:3] == (expected, capacity, capacity)

    def command(self):
        """On any center, also one that is closed, another stream's, or not yet open."""
        if (slot := self._keeping_stream()) is None:
            return
        reference, known = self.references[slot], dict(self._kept(slot))
        paused = [number for number, center in known.items() if center.paused]
        retired = [number for number, center in known.items() if center.retired]
        number = self._pick(
            self._pick([[*known], [*known], paused, retired, []]) or range(-1, len(self.ids) + 1)
        )
        action = self._pick(["resize", "resize", "pause", "pause", "resume", "retire", "release"])
        center, capacity = known.get(number), self._pick([0, 1, 2, 5, 60])
        too_much = center.load - center.staying + 1 if center else 1
        arguments = {"resize": [capacity], "release": [too_much]}.get(action, [])
        if reason := self._refusal(reference, center, action, capacity):
            with pytest.raises(Refused) as refused:
                getattr(self.engine, action)(slot, number, *arguments)
            assert refused.value.reason == reason
        else:
            if action == "resize":
                center.capacity = capacity
            elif action == "retire":
                reference.retire(center)
            else:
                center.paused = action == "pause"
            expected = number, center.capacity, reference.room(center), False, center not in reference.centers
            assert getattr(self.engine, action)(slot, number, *arguments) == expected
        self.seen[reason or action] += 1

    def save(self):
        self.saved.apply(self.engine.take_changes())
        assert_same(self.saved.state(), self.engine.snapshot())

    def restore(self):
        self.save()
        self._reopen()

    def turn_on_releases(self):
        self.save()
        self.settings = [given.model_copy(update={"releases": True}) for given in self.settings]
        self.left_full = set(self.ids.values()) - set(self.engine.centers().center.tolist())
        for reference, given in zip(self.references, self.settings, strict=True):
            reference.settings = given
        self._reopen()

    def compare(self):
        totals, rows = self.engine.totals(), self.engine.centers()
        assert self.engine.next_center == len(self.ids) == len(set(self.ids.values()))
        for slot, reference in enumerate(self.references):
            vacant = reference.vacant()
            found = totals.held[slot], totals.live_centers[slot], totals.open_centers[slot]
            assert found == (reference.held, len(reference.centers), len(vacant))
            if not self._keeps(slot):
                continue
            own, kept = rows.stream == slot, list(self._kept(slot))
            assert (totals.room[slot], totals.kept_centers[slot]) == (
                sum(map(reference.room, vacant)),
                len(kept),
            )
            lives = rows.life[own].tolist()
            assert [
                (number, *life[:3], *(bool(life[3] & flag) for flag in (BY_RULE, PAUSED, RETIRED)))
                for number, life in zip(rows.center[own].tolist(), lives, strict=True)
            ] == [(n, c.capacity, c.load, c.staying, c.by_rule, c.paused, c.retired) for n, c in kept]
            rooms = self.engine.remaining(rows.stream[own], rows.center[own])
            assert rooms.tolist() == [reference.room(center) for _, center in kept]

    @staticmethod
    def _refusal(reference, center, action, capacity):
        if center is None:
            return "unknown_center"
        if action == "release":
            return "not_held"
        if center.retired:
            return "center_retired"
        return {
            "resize": capacity < reference.settings.min_weight and "bad_capacity",
            "pause": center.paused and "already_paused",
            "resume": not center.paused and "not_paused",
        }.get(action)

    def _leave(self):
        """Release a point in the reference. Returns the same for the engine, and what must come of it."""
        if not self.held:
            return None
        slot, center, weight = self.held.pop(self.random.integers(len(self.held)))
        reference, was_retired = self.references[slot], center.retired
        reference.release(center, weight)
        closed = center not in reference.centers
        self.seen.update(["closed"] * closed)
        retired = center.retired and not was_retired and not closed
        self.seen.update(["retired by the rule"] * retired)
        return (
            slot,
            self.ids[slot, center.number],
            weight,
            (center.capacity, reference.room(center), retired, closed),
        )

    def _expect(self, out, row, slot, point, weight):
        reference = self.references[slot]
        number, opened, distance, room = reference.assign(point.tolist(), weight)
        if opened:
            self.ids[slot, number] = len(self.ids)
        found = out.center[row], out.opened[row], out.remaining[row], repr(float(out.distance[row]))
        assert found == (self.ids.get((slot, number), -1), opened, room, repr(float(distance)))
        if number < 0:
            self.seen["no_capacity" if np.isnan(distance) else "too_far"] += 1
        elif reference.settings.releases:
            self.held.append((slot, next(c for c in reference.centers if c.number == number), weight))

    def _draw(self, count):
        rows = []
        for slot in self.random.integers(len(self.settings), size=count).tolist():
            least, most = self.settings[slot].min_weight, self.engine.max_weight(slot)
            rows.append((slot, self._point(slot), min(most, self._pick([least] * 8 + [least + 1, 8]))))
        slots, points, weights = zip(*rows, strict=True)
        starts = starts_of(np.array([len(point) for point in points]))
        batch = self.engine.batch(np.array(slots), starts, np.concatenate(points), np.array(weights))
        assert not self.engine.check(*batch).any()
        return rows, batch

    def _point(self, slot):
        given = self.settings[slot]
        return draw_points(self.shape, self.random, 1, given.fixed_dimensions, given.metric)[0]

    def _pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def _keeps(self, slot):
        return self.keep_full or self.settings[slot].releases

    def _keeping_stream(self):
        return self._pick([slot for slot in range(len(self.settings)) if self._keeps(slot)] or [None])

    def _kept(self, slot):
        named = ((self.ids[slot, center.number], center) for center in self.references[slot].centers)
        return ((number, center) for number, center in named if number not in self.left_full)

    def _empty_engine(self):
        engine = Engine(keep_full=self.keep_full)
        for slot, given in enumerate(self.settings):
            engine.add_stream(str(slot), given, given.fixed_dimensions)
        return engine

    def _reopen(self):
        before, self.engine = self.engine, self._empty_engine()
        self.engine.restore(self.saved.state(), before.next_center)
        for slot in range(len(self.settings)):
            assert self.engine.max_weight(slot) == before.max_weight(slot)
