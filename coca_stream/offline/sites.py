"""Plans sites from past points, and tests on the later ones whether that beats opening centers on the way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coca_stream.clustering.cap import Clustering, cap
from coca_stream.clustering.settings import MAX_K
from coca_stream.clustering.state import Floats
from coca_stream.errors import SettingsError
from coca_stream.offline.history import History
from coca_stream.offline.replay import Replay, ReplayTotals, as_batch
from coca_stream.settings import ModelSettings, validate
from coca_stream.settings.model import DEFAULT_STREAM
from coca_stream.settings.sites import PLANNING

_STARTS = 4
_SLACKS = (0.25, 0.5, 1)  # values of `k` for `paced`, as shares of the sites
_SOLVER_VALUES = 400_000  # coordinates that the solver takes, unless the sites need more
_POINTS_A_SITE = 20
_ANY_CAPACITY = 2**53
STEPS = 3 * _STARTS + 2 + len(_SLACKS)
"""How often `plan_sites` reports that it has got on."""


@dataclass(frozen=True)
class Backtest:
    """How the later half was placed. A cost is a point's mean cost under the objective."""

    points: int
    capacity: int
    offline_cost: float
    sites: ReplayTotals
    paced: ReplayTotals
    paced_k: int
    squared: bool

    def cost(self, totals: ReplayTotals) -> float:
        return _cost(totals, self.squared)

    @property
    def favours_sites(self) -> bool:
        """A rejected point outweighs any distance."""
        return (self.sites.rejected, self.cost(self.sites)) <= (self.paced.rejected, self.cost(self.paced))


@dataclass(frozen=True)
class SitePlan:
    """`test` is None for a history with too few points."""

    settings: ModelSettings  # with the number of sites as `k`, and their capacity
    sites: Floats
    demand: int
    fill: float  # the share of their capacity that the plan expects to be used
    test: Backtest | None


def sieve_settings(given: Mapping[str, Any]) -> ModelSettings:
    """Under which every sound point is assigned. Raises `SettingsError` for a fault in `given`."""
    if "k" not in given and "capacity" not in given:
        raise SettingsError(
            "k: is required, as the number of sites; or give capacity, and it follows from that"
        )
    tables = given.get("streams", {}).items()
    streams = {name: _own(table) if isinstance(table, dict) else table for name, table in tables}
    values = {"k": 1, "capacity": _ANY_CAPACITY, **_own(given), "streams": streams}
    validate(ModelSettings, values)
    roomy = {"k": 1, "capacity": _ANY_CAPACITY}
    streams = {name: table | roomy for name, table in streams.items()}
    return validate(
        ModelSettings, values | roomy | {"algorithm": "paced", "max_centers": 1, "streams": streams}
    )


def _own(given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in PLANNING if name in given}


def plan_sites(
    stream: str, history: History, given: Mapping[str, Any], step: Callable[[str], None]
) -> SitePlan:
    """It expects as much weight as the history has, up to `fill`; or just `fill`, where that is given."""
    own = _own(given) | _own(given.get("streams", {}).get(stream, {}))
    if own.get("metric") != "minkowski":
        own.pop("p", None)
    base = validate(ModelSettings, {"k": 1, "capacity": _ANY_CAPACITY} | own)
    demand, heaviest = history.demand(base.hold_ms), int(history.weights.max())
    if heaviest > base.capacity:
        raise SettingsError(f"capacity: {base.capacity:,} is less than the heaviest point, {heaviest:,}")
    count = base.k if "k" in own else math.ceil(demand / (base.capacity * base.fill))
    if count > MAX_K:
        raise SettingsError(
            f"capacity: the history needs {count:,} sites of {base.capacity:,}; the most is {MAX_K:,}"
        )
    count = min(count, len(history))
    capacity = base.capacity if "capacity" in own else _room(demand, count, base.fill, heaviest)
    settings = validate(ModelSettings, own | {"k": count, "capacity": capacity})
    fill = base.fill if "fill" in own else min(demand / (count * capacity), base.fill)
    test = _backtest(history, settings, fill, step) if len(history) >= 4 * count else None
    sites = _solve(history, settings, fill, lambda: step("planning on the whole history")).centers
    return SitePlan(settings, sites[np.lexsort(sites.T[::-1])], demand, fill, test)


def _room(demand: int, count: int, fill: float, heaviest: int) -> int:
    """A capacity that `demand` fills to `fill`, or more where a heavy point might otherwise fit nowhere."""
    return min(max(math.ceil(demand / (count * fill)), -(-demand // count) + heaviest - 1), _ANY_CAPACITY)


def _solve(history: History, settings: ModelSettings, fill: float, step: Callable[[], None]) -> Clustering:
    """The best of several starts, on a random part of a long history."""
    most = max(_SOLVER_VALUES // history.coordinates.shape[1], _POINTS_A_SITE * settings.k, 5000)
    if len(history) > most:
        random = np.random.default_rng(settings.seed % 2**64)
        history = history[np.sort(random.choice(len(history), most, replace=False))]
    capacity = _room(history.demand(0), settings.k, fill, int(history.weights.max()))
    geometry = settings.model_dump(include={"objective", "metric", "p"})
    found = []
    for start in range(_STARTS):
        step()
        seed = (settings.seed + start) % 2**64
        found.append(
            cap(history.coordinates, settings.k, capacity, weights=history.weights, seed=seed, **geometry)
        )
    return min(found, key=lambda clustering: clustering.cost)


def _backtest(
    history: History, settings: ModelSettings, fill: float, step: Callable[[str], None]
) -> Backtest:
    """Where points stay, the capacity is scaled so that half of the history fills the sites as far."""
    earlier, later = history[: len(history) // 2], history[len(history) // 2 :]
    count, squared = settings.k, settings.objective == "kmeans"
    capacity = _room(
        (history if settings.hold_for else later).demand(settings.hold_ms),
        count,
        fill,
        int(later.weights.max()),
    )
    points = later.points(DEFAULT_STREAM)
    batch = as_batch(points)
    shared = settings.model_dump(include=set(PLANNING), exclude_none=True)
    shared |= {"algorithm": "paced", "capacity": capacity, "max_centers": count, "remembered_ids": 0}

    def replay(words: str, **changes: Any) -> ReplayTotals:
        step(words)
        played = Replay(validate(ModelSettings, shared | changes))
        played.decide(points, batch)
        return played.summary()

    planned = _solve(earlier, settings, fill, lambda: step("planning on the earlier half")).centers
    sites = [{"id": str(number), "coordinates": place} for number, place in enumerate(planned.tolist())]
    on_sites = replay("testing the plan", centers=sites)
    ks = [max(1, round(count * share)) for share in (1 - fill, *_SLACKS)]
    cold = {k: replay("testing paced", k=k, fill=1) for k in ks}
    best = min(cold, key=lambda k: (cold[k].rejected, _cost(cold[k], squared)))
    offline = _solve(later, settings, fill, lambda: step("solving the later half with hindsight"))
    return Backtest(
        len(later), capacity, offline.cost / len(offline.labels), on_sites, cold[best], best, squared
    )


def _cost(totals: ReplayTotals, squared: bool) -> float:
    return totals.rms_distance**2 if squared else totals.mean_distance
