"""The engine in plain Python, to read beside the paper. Tests require the compiled one to agree exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coca_stream.clustering.chance import stream_key
from coca_stream.clustering.distances import EARTH_RADIUS, MAX_DISTANCE
from coca_stream.clustering.rules import RULES
from coca_stream.clustering.rules.base import FREE, MUST_JOIN, MUST_OPEN
from coca_stream.clustering.rules.rounds import MAX_OPENING_COST
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import NO_CENTER, Opening

Point = Sequence[float]


def chance(key: int, position: int) -> float:
    bits = (key + (position + 1) * 0x9E3779B97F4A7C15) % 2**64
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
    return ((bits ^ bits >> 31) >> 11) / 2**53


def locate(settings: ClusterSettings, point: Point) -> Point:
    """The point in search coordinates."""
    if settings.metric != "haversine":
        return point
    north = math.radians(point[0])
    east = math.radians(point[1] if -180 <= point[1] < 180 else (point[1] + 180) % 360 - 180)
    radius = 0 if abs(point[0]) == 90 else math.cos(north)
    return radius * math.cos(east), radius * math.sin(east), math.sin(north)


def measure(settings: ClusterSettings, a: Point, b: Point) -> tuple[float, float, float]:
    """The key that the search compares, the distance, and the cost."""
    p = 1 if settings.metric == "manhattan" else settings.p or 2
    gaps = [abs(x - y) for x, y in zip(a, b, strict=True)]
    widest, key = max(gaps), 0.0
    for gap in gaps:  # not sum(), which rounds differently from one Python to the next
        key += gap if p == 1 else gap * gap if p == 2 else (gap / widest) ** p if gap else 0
    if p not in (1, 2):
        key = min(widest * key ** (1 / p), MAX_DISTANCE)
    distance = math.sqrt(key) if p == 2 else key
    if settings.metric == "haversine":
        distance = 2 * EARTH_RADIUS * math.asin(min(1, distance / 2))
    square = key if p == 2 and settings.metric != "haversine" else distance * distance
    return key, distance, square if settings.objective == "kmeans" else distance


@dataclass
class Center:
    number: int
    point: Point
    capacity: int
    initial: bool = False
    by_rule: bool = False
    load: int = 0
    staying: int = 0  # the part of the load that came without `releases`
    paused: bool = False
    retired: bool = False
    added: bool = False


class Reference:
    """One stream under one of the paper's rules. Another rule overrides `start`, `decide` and `tidy`.

    It takes only releases and commands that can apply.
    """

    def __init__(self, settings: ClusterSettings, stream: str = "default", keep_full: bool = False) -> None:
        self.settings, self.key, self.keep_full = settings, stream_key(settings.seed, stream), keep_full
        self.centers = [
            Center(number, locate(settings, preset.coordinates), settings.capacity_of(preset))
            for number, preset in enumerate(settings.centers)
        ]
        self.opened = len(self.centers)  # ever; `centers` holds those that are not closed
        self.t = self.closed_presets = 0
        self.initial = self.initial_left = RULES[settings.algorithm].initial_centers(settings)
        self.spare = RULES[settings.algorithm].spare_centers(settings, self.initial)

    @property
    def held(self) -> int:
        return sum(center.load for center in self.centers)

    def room(self, center: Center) -> int:
        room = center.capacity - center.load
        return room if room >= self.settings.min_weight else 0

    def vacant(self, weight: int = 1) -> list[Center]:
        return [c for c in self.centers if self.room(c) >= weight and not c.paused and not c.retired]

    def assign(self, given: Point, weight: int = 1) -> tuple[int, int, float, int]:
        """The center, why it opened (or 0), the distance, and the center's room afterwards.

        A point that is too far has no center, and the distance to the nearest one with room.
        """
        settings, point, starting = self.settings, locate(self.settings, given), self.initial_left > 0
        vacant = self.vacant(weight)
        nearest = min(vacant, key=lambda center: measure(settings, point, center.point)[0], default=None)
        key, distance, cost = measure(settings, point, nearest.point) if nearest else (math.inf,) * 3
        counted = len(self.centers) + self.closed_presets
        may_open = counted < (settings.max_centers or math.inf) and weight <= settings.capacity

        too_far = nearest is not None and distance > (settings.max_distance or math.inf)
        if too_far:
            nearest, cost = None, math.inf
        if nearest is None and not may_open:
            return NO_CENTER, 0, distance if too_far else math.nan, 0
        choice = MUST_JOIN if key == 0 or not may_open else FREE if nearest else MUST_OPEN
        wanted = starting or self.decide(point, nearest, weight, cost, chance(self.key, self.t), choice)
        self.t += 1

        if nearest and (choice == MUST_JOIN or not wanted):
            center, opened = nearest, 0
        else:
            center, distance = self._open(point), 0.0
            opened = Opening.INITIAL if starting else Opening.SAMPLED if nearest else Opening.FORCED
        center.load += weight
        center.staying += 0 if settings.releases else weight
        if starting and self.t >= self.initial and self.initial_left <= self.spare:
            self.initial_left = 0
            self.start([center.point for center in self.centers if center.initial])
        return center.number, opened, distance, self.room(center)

    def release(self, center: Center, weight: int) -> None:
        center.load -= weight
        if center.by_rule and not center.retired and not center.staying:
            self.tidy(center)
        self._close_if_done(center)

    def add(self, given: Point, capacity: int) -> Center:
        return self._append(Center(self.opened, locate(self.settings, given), capacity, added=True))

    def retire(self, center: Center) -> None:
        """The other commands only set `capacity` or `paused`."""
        center.retired = True
        self._close_if_done(center)

    def _close_if_done(self, center: Center) -> None:
        if center.retired and center.load == 0:
            self.centers.remove(center)
            self.closed_presets += not (center.by_rule or center.added)
            self.initial_left += center.initial and self.initial_left > 0  # the estimate needs another

    def _append(self, center: Center) -> Center:
        self.centers.append(center)
        self.opened += 1
        return center

    def _open(self, point: Point) -> Center:
        keeps = self.keep_full or self.settings.releases
        known = (center.point for center in self.centers if keeps or self.room(center) or center.initial)
        initial = self.initial_left > 0 and all(measure(self.settings, point, other)[0] for other in known)
        self.initial_left -= initial
        return self._append(Center(self.opened, point, self.settings.capacity, initial, by_rule=True))

    def tidy(self, center: Center) -> None:
        """Weight has left a center that the rule opened, and may now retire. The paper's rules never do."""

    def start(self, points: list[Point]) -> None:
        self.f, self.q, self.n = RULES[self.settings.algorithm].start(self.settings, np.array(points, float))

    def decide(
        self, point: Point, nearest: Center | None, weight: int, cost: float, draw: float, choice: int
    ) -> bool:
        rule, k = self.settings.algorithm, self.settings.k
        opens = choice == MUST_OPEN or (choice == FREE and draw * self.f < cost)
        if rule in ("coca", "csca"):
            length, growth = 3 * k / self.settings.alpha * (1 + math.log(self.n)), 2
        elif rule == "lib":
            length, growth = 3 * k * (1 + math.log(self.t + 1)), 2
        else:
            length, growth = k, 10
        self.q += opens
        if self.q >= length:
            self.q, self.f = 0, min(self.f * growth, MAX_OPENING_COST)
        while rule == "coca" and self.t + 1 >= self.n:
            self.n *= 2
        return opens
