"""How many centers, of what capacity, a load needs when each point is held for a time."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coca_stream.files.points import Points
from coca_stream.offline.occupancy import held_at_once
from coca_stream.settings import ModelSettings

Changes = dict[str, Any]

_USED = 0.8  # of the capacity at the peak, where the plan chooses the capacity
_SITE_MARGINS = (1, 1.25, 1.5, 2, 3, 5)


@dataclass(frozen=True)
class Demand:
    """The stream that would hold the most at once, if every row were assigned."""

    stream: str
    weight: int
    time: int
    heaviest: int  # of any point


def peak_demand(settings: ModelSettings, sample: Sequence[Points]) -> Demand | None:
    """None if no point of the sample leaves."""
    times = [points.times for points in sample if points.times is not None]
    if not settings.keeps_time or not times:
        return None
    clock = np.maximum.accumulate(np.concatenate(times))
    weights = np.concatenate([points.weights for points in sample]).clip(0)
    rows_of = defaultdict(list)
    for row, stream in enumerate(stream for points in sample for stream in points.streams):
        rows_of[stream].append(row)
    demands = []
    for stream, rows in rows_of.items():
        if hold := settings.for_stream(stream).hold_ms:
            held, _ = held_at_once(clock[rows], weights[rows], hold)
            top = int(held.argmax())
            demands.append(Demand(stream, max(int(held[top]), 1), int(clock[rows[top]]), int(weights.max())))
    return max(demands, key=lambda demand: demand.weight, default=None)


def usual_count(demand: Demand) -> int:
    """A number of centers to start from where nothing else is known: as many as each then holds points."""
    return rounded_up(math.sqrt(demand.weight / max(demand.heaviest, 1)))


def site_ladder(base: ModelSettings, given: Mapping[str, Any], demand: Demand) -> list[Changes]:
    """Capacities for centers that are all given, from the least that holds the peak."""
    least = max(demand.weight / len(base.centers), demand.heaviest)
    capacities = {rounded_up(margin * least) for margin in _SITE_MARGINS}
    capacities |= {base.capacity} if "capacity" in given else set()
    return [{"k": base.k, "capacity": capacity} for capacity in sorted(capacities)]


def count_ladder(base: ModelSettings, demand: Demand, middle: int) -> list[Changes]:
    """Several numbers of centers, each with a capacity that holds the peak with some to spare."""
    counts = {rounded_up(share * middle) for share in (0.25, 0.5, 2, 4)} | {middle}
    counts = {max(count, len(base.centers)) for count in counts}
    return [
        {
            "algorithm": "paced",
            "k": max(1, count // 2),
            "max_centers": count,
            # A center may be left with a scrap that the next point does not fit.
            "capacity": rounded_up(demand.weight / (_USED * count) + max(demand.heaviest - 1, 0)),
        }
        for count in sorted(counts)
    ]


def rounded_up(number: float) -> int:
    """To two digits, as a person would choose it."""
    whole = max(1, math.ceil(number))
    unit: int = 10 ** max(len(str(whole)) - 2, 0)
    return -(-whole // unit) * unit
