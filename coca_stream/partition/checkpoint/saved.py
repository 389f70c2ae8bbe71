"""Reads a partition's checkpoint from the records of the state topic, and trusts it only if it is whole."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from coca_stream.clustering.engine import Engine
from coca_stream.clustering.state import Changes, Ints, StreamRows, starts_of
from coca_stream.errors import SettingsError, StateError
from coca_stream.partition.checkpoint.id_log import IdLog
from coca_stream.partition.checkpoint.merge import merge
from coca_stream.partition.checkpoint.model_log import ModelLog
from coca_stream.partition.checkpoint.soundness import check_page, check_segment
from coca_stream.partition.decider import Decider
from coca_stream.partition.routing import Routing
from coca_stream.partition.texts import end_to_end
from coca_stream.settings import ModelSettings, validate
from coca_stream.wire.checkpoint import (
    Head,
    IdPage,
    Segment,
    UnreadableState,
    ValuesByKey,
    segment_key,
    stored_keys,
)


@dataclass(frozen=True)
class Models:
    """The streams and centers of a checkpoint, and the settings that shaped them."""

    settings: ModelSettings
    names: list[str]
    dimensions: list[int]
    state: Changes

    @property
    def points(self) -> Ints:
        """For each stream, how many points it has taken."""
        return self.state.streams.counters["points"]


@dataclass(frozen=True)
class Saved:
    """A partition's checkpoint. `models` is None where nothing but the head has been written."""

    head: Head
    models: Models | None
    pages: list[IdPage]
    model_log: ModelLog
    id_log: IdLog

    @classmethod
    def empty(cls, head: Head) -> Self:
        return cls(head, None, [], ModelLog(head.next_segment), IdLog(head.next_id))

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
        models = _models(merge(segments)) if segments else None
        if (found := len(models.names) if models else 0) != head.streams:
            raise UnreadableState(f"it holds {found} of {head.streams} streams")
        return cls(head, models, pages, model_log, id_log)

    def decider(self, settings: ModelSettings, placement: Routing | None = None) -> Decider:
        """A decider that goes on from here. `check_settings` must have passed `settings`."""
        decider = Decider(settings, placement, first_center=self.head.next_center, empty=True)
        if models := self.models:
            for name, dimensions in zip(models.names, models.dimensions, strict=True):
                decider.add_stream(name, dimensions)
            unstarted = np.flatnonzero(models.points == 0).astype(np.int32)
            try:
                decider.engine.restore(
                    _started_anew(models, unstarted.tolist(), settings), self.head.next_center
                )
            except StateError as error:
                raise UnreadableState(str(error)) from None
            if settings != models.settings:
                decider.engine.touch(unstarted, np.zeros(0, np.int64))
        decider.ids.restore(self.head.first_page, self.pages, self.head.oldest_id)
        decider.open_presets(models.settings if models else None)
        return decider


def _models(whole: Segment) -> Models:
    try:
        settings = validate(ModelSettings, json.loads(whole.settings or "null"))
    except SettingsError as error:
        raise UnreadableState(f"its settings cannot be read ({error})") from None
    names = end_to_end(whole.names, whole.name_lengths).tolist()
    return Models(settings, names, whole.dimensions.tolist(), whole.changes)


def _started_anew(models: Models, slots: list[int], settings: ModelSettings) -> Changes:
    """The state, with each of these streams, which have presets but no point, under the new settings."""
    if not slots:
        return models.state
    streams, centers = models.state.streams, models.state.centers
    rows = np.split(streams.words, streams.starts[1:-1])
    for slot in slots:
        engine, name = Engine(), models.names[slot]
        engine.add_stream(name, settings.for_stream(name), models.dimensions[slot])
        for row in np.flatnonzero(centers.stream == slot).tolist():
            place = centers.coordinates[centers.starts[row] : centers.starts[row + 1]]
            engine.open_preset(0, place, int(centers.remaining[row]))
        rows[slot] = engine.take_changes().streams.words
    starts = starts_of(np.array([len(row) for row in rows]))
    return dataclasses.replace(models.state, streams=StreamRows(streams.stream, starts, np.concatenate(rows)))
