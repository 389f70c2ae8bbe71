"""The columns that `cluster` writes: a row for each row of the input, skipped ones too."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coca_stream.clustering.state import NO_CENTER
from coca_stream.files.points import Points
from coca_stream.offline.cells import Column, distinct_names
from coca_stream.offline.output import HEADER
from coca_stream.partition.decider import Outcomes

BAD_ROW = "bad_row"
DETAILS = ("center_name", "repeat", "reason", "cause")


def decisions(points: Points, outcomes: Outcomes) -> dict[str, Column]:
    decided = points.ids, points.streams, outcomes.center, outcomes.opened > 0, outcomes.distance
    skipped = [(it.id, it.stream, NO_CENTER, False, np.nan) for it in points.skipped]
    return dict(zip(HEADER, _merged(points, decided, skipped), strict=True))


def details(
    points: Points, outcomes: Outcomes, center_names: Mapping[int, str], column_names: Sequence[str]
) -> dict[str, Column]:
    """What spares a join: the center's name, why there is no center, and the input's own columns."""
    reasons: list[str | None] = [None] * len(points)
    causes = reasons.copy()
    for row, rejection in outcomes.rejections.items():
        reasons[row], causes[row] = rejection.reason, rejection.message
    decided = list(map(center_names.get, outcomes.center.tolist())), outcomes.repeat, reasons, causes
    skipped = [(None, False, BAD_ROW, it.cause) for it in points.skipped]
    cells = list(zip(*points.cells, strict=True)) if points.cells else [()] * len(column_names)
    names = *DETAILS, *distinct_names(column_names, HEADER + DETAILS)
    return dict(zip(names, [*_merged(points, decided, skipped), *cells], strict=True))


def _merged(points: Points, decided: Sequence[Column], skipped: Sequence[Sequence[Any]]) -> Sequence[Column]:
    """The columns, with each skipped row's values in its place."""
    if not skipped:
        return decided
    before = [it.position - number for number, it in enumerate(points.skipped)]
    return [
        np.insert(column, before, values)
        if isinstance(column, np.ndarray)
        else np.insert(np.array(column, object), before, np.array(values, object)).tolist()
        for column, values in zip(decided, zip(*skipped, strict=True), strict=True)
    ]
