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
    remaining: int
    initial: bool = False


class Reference:
    """One stream under one of the paper's rules. Another rule overrides `start` and `decide`."""

    def __init__(self, settings: ClusterSettings, stream: str = "default") -> None:
        self.settings, self.key = settings, stream_key(settings.seed, stream)
        self.centers = [
            Center(number, locate(settings, preset.coordinates), settings.capacity_of(preset))
            for number, preset in enumerate(settings.centers)
        ]
        self.t = 0
        self.initial = self.initial_left = RULES[settings.algorithm].initial_centers(settings)
        self.spare = RULES[settings.algorithm].spare_centers(settings, self.initial)

    def assign(self, given: Point, weight: int = 1) -> tuple[int, int, float, int]:
        """The center, why it opened (or 0), the distance, and the center's room afterwards."""
        settings, point, starting = self.settings, locate(self.settings, given), self.initial_left > 0
        vacant = [center for center in self.centers if center.remaining >= weight]
        nearest = min(vacant, key=lambda center: measure(settings, point, center.point)[0], default=None)
        key, distance, cost = measure(settings, point, nearest.point) if nearest else (math.inf,) * 3
        may_open = len(self.centers) < (settings.max_centers or math.inf) and weight <= settings.capacity

        if nearest is None and not may_open:
            return NO_CENTER, 0, math.nan, 0
        choice = MUST_JOIN if key == 0 or not may_open else FREE if nearest else MUST_OPEN
        wanted = starting or self.decide(point, nearest, weight, cost, chance(self.key, self.t), choice)
        self.t += 1

        if nearest and (choice == MUST_JOIN or not wanted):
            center, opened = nearest, 0
        else:
            center, distance = self._open(point), 0.0
            opened = Opening.INITIAL if starting else Opening.SAMPLED if nearest else Opening.FORCED
        center.remaining -= weight
        if center.remaining < settings.min_weight:
            center.remaining = 0
        if starting and self.t >= self.initial and self.initial_left <= self.spare:
            self.initial_left = 0
            self.start([center.point for center in self.centers if center.initial])
        return center.number, opened, distance, center.remaining

    def _open(self, point: Point) -> Center:
        known = (center.point for center in self.centers if center.remaining or center.initial)
        initial = self.initial_left > 0 and all(measure(self.settings, point, other)[0] for other in known)
        self.initial_left -= initial
        self.centers.append(Center(len(self.centers), point, self.settings.capacity, initial))
        return self.centers[-1]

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
