"""Finds where a `reset input` was, if the checkpoint that recorded it has been lost. No I/O.

An outcome is of an earlier input if the present one lacks its record, holds another there, or holds one that
was written after the outcome. Only outcomes that the present checkpoint did not count can be doubted.
"""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from coca_stream.admin.audit.cursors import hashes
from coca_stream.admin.audit.inputs import quotes
from coca_stream.admin.audit.records import Slice, Sources, read_assignments
from coca_stream.admin.audit.scope import Scope
from coca_stream.errors import InputError
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import EventDecoder, Rejected
from coca_stream.wire.points import PointDecoder

Point = tuple[int, int]  # the hashes of its id and its stream


class _Record(NamedTuple):
    offset: int
    time: int
    key: bytes | None
    value: bytes | None
    point: Point | None


class _Outcome(NamedTuple):
    offset: int
    time: int
    source: int
    answer: Point | Rejected


def with_origins(
    scope: Scope, sources: Sources, points: PointDecoder, events: EventDecoder, skew_ms: int
) -> Head:
    """The head, with the origins that the topics suggest. `sources` give all that is held, with its times.

    A producer's clock may be ahead of a worker's by `skew_ms`.
    """
    head, held = scope.head, scope.points or range(0)

    def records() -> Iterator[_Record]:
        return (record for each in sources.points() for record in _records(each, points))

    def assignments() -> Iterator[_Outcome]:
        for each in sources.assignments():
            rows, times = read_assignments(each, events)[0], _times(each)
            rows = rows[
                (rows["offset"] >= head.assignments_origin) & (rows["center"] < head.model_first_center)
            ]
            for offset, source, point_id, stream in rows[["offset", "source", "id", "stream"]].tolist():
                yield _Outcome(offset, times[offset], source, (point_id, stream))

    def all_rejections() -> Iterator[_Outcome]:
        return (outcome for each in sources.rejected() for outcome in _rejections(each, events))

    uncounted = max(sum(1 for _ in all_rejections()) - head.rejections, 0)

    def rejections() -> Iterator[_Outcome]:
        return (each for each in islice(all_rejections(), uncounted) if each.offset >= head.rejected_origin)

    def is_foreign(outcome: _Outcome, record: _Record | None) -> bool | None:
        if record is None:
            removed = outcome.source < held.start or (scope.input_compacted and outcome.source in held)
            return None if removed else True
        if record.time > outcome.time + skew_ms:
            return True
        if isinstance(outcome.answer, Rejected):
            return not quotes(outcome.answer, record.key, record.value)
        return record.point is not None and record.point != outcome.answer

    found = [_origin(outcomes, records, is_foreign) for outcomes in (assignments, rejections)]
    (assignments_origin, rejected_origin), input_origins = zip(*found, strict=True)
    return dataclasses.replace(
        head,
        assignments_origin=max(assignments_origin, head.assignments_origin),
        rejected_origin=max(rejected_origin, head.rejected_origin),
        input_origin=max(*input_origins, head.input_origin),
    )


def _origin(
    outcomes: Callable[[], Iterator[_Outcome]],
    records: Callable[[], Iterator[_Record]],
    is_foreign: Callable[[_Outcome, _Record | None], bool | None],
) -> tuple[int, int]:
    """The offset after a topic's last foreign outcome, and the input offset at which the inputs part.

    Input offsets rise within a run of outcomes. The last reset lies in the last run, or just before it.
    """
    runs, source = deque[range](maxlen=2), 0
    for outcome in outcomes():
        start = runs.pop().start if runs and outcome.source > source else outcome.offset
        runs.append(range(start, outcome.offset + 1))
        source = outcome.source
    for run in reversed(runs):
        found, shared, left = None, 0, records()
        record = next(left, None)
        for outcome in (each for each in outcomes() if each.offset in run):
            while record and record.offset < outcome.source:
                record = next(left, None)
            foreign = is_foreign(outcome, record if record and record.offset == outcome.source else None)
            # Where retention has removed the evidence, that the offsets start again has to do.
            if foreign or (foreign is None and run != runs[-1] and outcome.offset == run[-1]):
                found = outcome.offset + 1, shared
            elif foreign is False:
                shared = outcome.source + 1
        if found:
            return found
    return 0, 0


def _times(records: Slice) -> dict[int, int]:
    return dict(zip(records.offsets.tolist(), records.times, strict=True))


def _records(records: Slice, decoder: PointDecoder) -> Iterator[_Record]:
    points = decoder.decode(records.values, records.headers, keys=records.keys)
    valid = points.valid.nonzero()[0]
    names = zip(
        hashes(points.ids.take(valid)).tolist(), hashes(points.streams.take(valid)).tolist(), strict=True
    )
    known = dict(zip(valid.tolist(), names, strict=True))
    for row, (offset, time) in enumerate(_times(records).items()):
        yield _Record(offset, time, records.keys[row], records.values[row], known.get(row))


def _rejections(records: Slice, events: EventDecoder) -> Iterator[_Outcome]:
    for (offset, time), value in zip(_times(records).items(), records.values, strict=True):
        try:
            event = events.rejected(value)
        except InputError:  # which the audit reports
            continue
        yield _Outcome(offset, time, event.source_offset, event)
