"""Reads a partition's checkpoint from the records of the state topic, and trusts it only if it is whole."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from coca_stream.clustering.adoption import find_presets
from coca_stream.clustering.engine import Engine
from coca_stream.clustering.state import COUNTER_FIELDS, Changes, Ints, starts_of
from coca_stream.errors import SettingsError, StateError
from coca_stream.partition.checkpoint.held_log import HeldLog, still_held
from coca_stream.partition.checkpoint.id_log import IdLog
from coca_stream.partition.checkpoint.merge import merge
from coca_stream.partition.checkpoint.model_log import ModelLog
from coca_stream.partition.checkpoint.soundness import check_held_page, check_loads, check_page, check_segment
from coca_stream.partition.decider import Decider
from coca_stream.partition.held_index import NEVER
from coca_stream.partition.routing import Routing
from coca_stream.partition.texts import end_to_end
from coca_stream.settings import ModelSettings, validate
from coca_stream.wire.checkpoint import (
    Head,
    HeldPage,
    IdPage,
    Segment,
    UnreadableState,
    ValuesByKey,
    held_key,
    segment_key,
    stored_keys,
)

# The words of a stream's row that count its centers.
_OF_CENTERS = [
    word for word, (name, _) in enumerate(COUNTER_FIELDS) if name in ("centers", "presets", "total_capacity")
]


@dataclass(frozen=True)
class Models:
    """The streams and centers of a checkpoint, and the settings that shaped them."""

    settings: ModelSettings
    names: list[str]
    dimensions: list[int]
    state: Changes
    center_names: dict[int, str] = field(default_factory=dict)  # by id, of presets and added centers
    held: Ints | None = None  # for each stream, how many points it holds
    expiring: Ints | None = None  # and how many of those will expire

    @property
    def points(self) -> Ints:
        """For each stream, how many points it has taken."""
        return self.state.streams.counters["points"]

    def named_centers(self) -> list[tuple[int, str, int]]:
        """The stream's slot, the name and the row of each center that has a name."""
        centers = self.state.centers
        rows = np.searchsorted(centers.center, list(self.center_names))
        return list(
            zip(centers.stream[rows].tolist(), self.center_names.values(), rows.tolist(), strict=True)
        )


@dataclass(frozen=True)
class Saved:
    """A partition's checkpoint. `models` is None where nothing but the head has been written."""

    head: Head
    models: Models | None
    pages: list[IdPage]
    model_log: ModelLog
    id_log: IdLog
    held: list[HeldPage] = field(default_factory=list)  # each held point once
    held_log: HeldLog = field(default_factory=lambda: HeldLog(0, 0))

    @classmethod
    def empty(cls, head: Head) -> Self:
        held_log = HeldLog(head.next_held_page, head.next_held)
        return cls(head, None, [], ModelLog(head.next_segment), IdLog(head.next_id), [], held_log)

    @classmethod
    def read(cls, records: ValuesByKey) -> Self:
        """Raises `UnreadableState`.

        Records that the head does not name, such as retired ones, play no part.
        """
        try:
            return cls._read(records)
        except ValueError as fault:
            raise UnreadableState(f"its checksums are right, but not its contents ({fault})") from None

    @classmethod
    def _read(cls, records: ValuesByKey) -> Self:
        head = Head.unpack(records)
        model_log, segments = ModelLog(head.first_segment), []
        for number in range(head.first_segment, head.next_segment):
            segments.append(Segment.unpack(number, records))
            check_segment(segments[-1], head.streams)
            keys = stored_keys(segment_key(number), records)
            model_log.note(segments[-1], keys, sum(len(records[key]) for key in keys))
        id_log, pages, number = IdLog(head.first_page), [], head.first_page
        while number < head.next_id:
            pages.append(IdPage.unpack(number, records))
            check_page(pages[-1], head.streams)
            id_log.note(len(pages[-1]))
            number += len(pages[-1]) or head.next_id + 1
        if number != head.next_id:
            raise UnreadableState("the remembered ids do not end where the head says")
        whole = merge(segments) if segments else None
        if (found := len(whole.dimensions) if whole else 0) != head.streams:
            raise UnreadableState(f"it holds {found} of {head.streams} streams")
        held, held_log = _read_held(head, records)
        return cls(
            head, _models(whole, head, held) if whole else None, pages, model_log, id_log, held, held_log
        )

    def decider(self, settings: ModelSettings, placement: Routing | None = None) -> Decider:
        """A decider that goes on from here. `check_settings` must have passed `settings`."""
        decider = Decider(settings, placement, first_center=self.head.next_center, empty=True)
        if models := self.models:
            for name, dimensions in zip(models.names, models.dimensions, strict=True):
                decider.add_stream(name, dimensions)
            unstarted = np.flatnonzero(models.points == 0).astype(np.int32)
            try:
                state = _started_anew(models, unstarted.tolist(), settings)
                earlier = [models.settings.for_stream(name) for name in models.names]
                decider.engine.restore(state, self.head.next_center, earlier)
            except StateError as error:
                raise UnreadableState(str(error)) from None
            if settings != models.settings:
                decider.engine.touch(unstarted, np.zeros(0, np.int64))
            for slot, name, row in models.named_centers():
                decider.names.add(slot, name, int(state.centers.center[row]))
            if self.head.format == 1 and settings.publishes_changes:  # so that their names are written
                decider.engine.touch(unstarted[:0], np.array(list(models.center_names), np.int64))
        decider.clock, decider.elapsed = self.head.clock, self.head.elapsed
        decider.held.restore(self.held, self.head.next_held, self.head.streams)
        decider.ids.restore(self.head.first_page, self.pages, self.head.oldest_id)
        decider.open_presets(models.settings if models else None)
        return decider


def _read_held(head: Head, records: ValuesByKey) -> tuple[list[HeldPage], HeldLog]:
    log, pages = HeldLog(head.first_held_page, head.next_held), []
    for number in range(head.first_held_page, head.next_held_page):
        pages.append(HeldPage.unpack(number, records))
        check_held_page(pages[-1], head)
        keys = stored_keys(held_key(number), records)
        log.note(pages[-1], keys, sum(len(records[key]) for key in keys))
    pages = list(still_held(pages))
    if (found := sum(len(page.number) for page in pages)) != head.held:
        raise UnreadableState(f"it holds {found} of {head.held} points")
    if head.clock < -1 or not 0 <= head.elapsed < NEVER or min(head.next_change, head.next_held) < 0:
        raise UnreadableState("its head has impossible values")
    return pages, log


def _models(whole: Segment, head: Head, held: list[HeldPage]) -> Models:
    try:
        settings = validate(ModelSettings, json.loads(whole.settings or "null"))
    except SettingsError as error:
        raise UnreadableState(f"its settings cannot be read ({error})") from None
    names, centers = end_to_end(whole.names, whole.name_lengths).tolist(), whole.changes.centers
    check_loads(held, centers)
    center_names = dict(whole.center_names)
    if head.format == 1:
        for slot, name in enumerate(names):
            for preset, row in find_presets(settings.for_stream(name), centers, slot).items():
                center_names[int(centers.center[row])] = preset
    counts, expiring = np.zeros((2, len(names)), np.int64)
    for page in held:
        np.add.at(counts, page.stream, 1)
        np.add.at(expiring, page.stream[page.due != NEVER], 1)
    return Models(settings, names, whole.dimensions.tolist(), whole.changes, center_names, counts, expiring)


def _started_anew(models: Models, slots: list[int], settings: ModelSettings) -> Changes:
    """The state, with each of these streams, which have centers but no point, under the new settings."""
    if not slots:
        return models.state
    streams = models.state.streams
    rows = np.split(streams.words, streams.starts[1:-1])
    for slot in slots:
        engine, name = Engine(), models.names[slot]
        engine.add_stream(name, settings.for_stream(name), models.dimensions[slot])
        words = engine.take_changes().streams.words
        words[_OF_CENTERS] = rows[slot][_OF_CENTERS]
        rows[slot] = words
    starts = starts_of(np.array([len(row) for row in rows]))
    streams = dataclasses.replace(streams, starts=starts, words=np.concatenate(rows))
    return dataclasses.replace(models.state, streams=streams)
