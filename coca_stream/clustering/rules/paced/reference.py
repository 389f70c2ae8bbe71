"""`paced` in plain Python. A test requires the compiled rule to make the same decisions."""

import math
from dataclasses import dataclass

from coca_stream.clustering.reference import Center, Point, Reference, chance
from coca_stream.clustering.rules import paced
from coca_stream.clustering.rules.base import FREE, MUST_OPEN
from coca_stream.clustering.rules.paced import budget, sample, traffic
from coca_stream.clustering.rules.paced.memory import MAX_WIDTH, most_pages
from coca_stream.clustering.settings import ClusterSettings


@dataclass
class Sampled:
    place: Point
    weight: float
    gap: float
    number: int  # in the order of entry


def squared_gap(a: Point, b: Point) -> float:
    gap = 0.0
    for x, y in zip(a, b, strict=True):
        gap += (x - y) * (x - y)
    return gap


def fold(point: Point) -> Point:
    folded = list(point[:MAX_WIDTH])
    for axis in range(MAX_WIDTH, len(point)):
        folded[axis % MAX_WIDTH] += point[axis] if chance(0, axis) < 0.5 else -point[axis]
    return folded


class PacedReference(Reference):
    def __init__(self, settings: ClusterSettings, stream: str = "default") -> None:
        super().__init__(settings, stream)
        self.earned = self.needed = self.typical = self.costs = self.recency = 0.0
        self.reserve = budget.FIRST_RESERVE
        self.ring: list[Sampled] = []
        self.position = self.entered = 0
        self.tallies = dict.fromkeys(range(len(self.centers)), 0.0)

    @property
    def drift(self) -> float:
        low, high = budget.STEADY_RECENCY, budget.DRIFTING_RECENCY
        return min(max((self.recency - low) / (high - low), 0), 1)

    def decide(
        self, point: Point, nearest: Center | None, weight: int, cost: float, draw: float, choice: int
    ) -> bool:
        settings = self.settings
        allowed = min(settings.k + self.earned, settings.max_centers or math.inf)
        slack = max(1, allowed - self.needed)
        self.needed += weight / settings.capacity
        self.earned += weight / settings.capacity / settings.fill
        release = budget.RELEASE_SPAN * slack + budget.LEAST_RELEASE
        self.reserve += (budget.DRIFTING_RESERVE * self.drift - self.reserve) / release

        with_room = sum(center.remaining > 0 for center in self.centers)
        lag = self.t - self.tallies[nearest.number] if nearest else 0
        opens = choice == MUST_OPEN
        if nearest:
            dearness = self._dearness(cost, slack) if cost else -math.inf
            place, gap = fold(point), squared_gap(point, nearest.point)
            span = sample.SPAN * slack + sample.LEAST_SPAN
            crowd = self._crowd(place, gap, span)
            slowness = lag / (traffic.SPAN * with_room) + traffic.LEAST_SLOWNESS
            opens = choice == FREE and self._is_worth(dearness, crowd, slowness, nearest, allowed, slack)
            for other in self.ring if opens else ():
                other.gap = min(other.gap, squared_gap(place, other.place))
            self._offer(place, 0 if opens else gap, dearness, span, draw)

        if opens:
            even = traffic.EVEN * traffic.SPAN * with_room
            self.tallies[len(self.centers)] = self.t - traffic.INHERITED * lag - even
        elif nearest:
            self.tallies[nearest.number] += lag / traffic.SPAN
        return opens

    def _is_worth(
        self, dearness: float, crowd: float, slowness: float, nearest: Center, allowed: float, slack: float
    ) -> bool:
        count, limit = len(self.centers), (1 + budget.OVERDRAFT) * allowed
        if count + 1 > limit:
            return False
        leeway = min(1, (limit - count) / (budget.OVERDRAFT * allowed))
        slope = budget.STEADY_SLOPE + (budget.DRIFTING_SLOPE - budget.STEADY_SLOPE) * self.drift
        price = paced.BASE + slope * ((count - allowed) / slack + self.reserve)
        price += paced.ROOM_PREMIUM * min(1, nearest.remaining / self.settings.capacity)
        return dearness + paced.log(crowd * leeway**1.5 / slowness**0.5) > price

    def _dearness(self, cost: float, slack: float) -> float:
        size = paced.log(cost)
        dearness = size - self.typical if self.costs else 0
        self.costs = min(self.costs + 1, paced.TYPICAL_SPAN * slack)
        self.typical += (size - self.typical) / self.costs
        return dearness

    def _crowd(self, place: Point, gap: float, span: float) -> float:
        saved = 0.0
        for other in self.ring:
            other.weight *= 1 - 1 / span
            today = other.gap * sample.OWN_SHARE + sample.NEW_SHARE * gap
            saved += other.weight * max(today - squared_gap(place, other.place), 0)
        if self.ring:
            closest = min(self.ring, key=lambda other: squared_gap(place, other.place))
            newer = sum(other.number > closest.number for other in self.ring)
            recency = 1 - (2 * newer + 1) / len(self.ring)
            self.recency += (recency - self.recency) / min(self.t + sample.FIRST_RECENCY, sample.RECENCY_SPAN)
        return sample.ALONE + (min(saved / gap, sample.MAX_CROWD) if gap else 0)

    def _offer(self, place: Point, gap: float, dearness: float, span: float, draw: float) -> None:
        most = min(16 * most_pages(len(place)), span)
        entry = max(1 + sample.ENTRY_SLOPE * dearness, sample.LEAST_ENTRY)
        entry *= min(1, most / (sample.COVER * span))
        if draw < entry:
            if self.position == len(self.ring) >= 16 * math.ceil(most / 16):
                self.position = 0
            self.ring[self.position : self.position + 1] = [
                Sampled(place, 1 / min(entry, 1), gap, self.entered)
            ]
            self.position, self.entered = self.position + 1, self.entered + 1
