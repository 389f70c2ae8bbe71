"""`paced` in plain Python. A test requires the compiled rule to make the same decisions."""

import math
from collections import defaultdict
from dataclasses import dataclass

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.reference import Center, Point, Reference, chance
from coca_stream.clustering.rules import paced
from coca_stream.clustering.rules.base import FREE, MUST_OPEN
from coca_stream.clustering.rules.paced import budget, sample, traffic
from coca_stream.clustering.rules.paced.logarithm import log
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


def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class PacedReference(Reference):
    def __init__(self, settings: ClusterSettings, stream: str = "default", keep_full: bool = False) -> None:
        super().__init__(settings, stream, keep_full)
        self.weight = self.earned = self.needed = self.discount = 0.0
        self.typical = self.costs = self.interval = self.recency = 0.0
        self.reserve = budget.FIRST_RESERVE
        self.ring: list[Sampled] = []
        self.entered = 0
        self.tallies: dict[int, float] = defaultdict(float)

    @property
    def busy(self) -> float:
        return max(1, min(len(self.vacant()), self.interval))

    def tidy(self, center: Center) -> None:
        center.retired = center.load == 0

    def decide(
        self, point: Point, nearest: Center | None, weight: int, cost: float, draw: float, choice: int
    ) -> bool:
        settings, count = self.settings, len(self.centers)
        if settings.releases:
            self.needed = self.held / settings.capacity
            self.earned = self.needed / settings.fill
        allowed = min(settings.k + self.earned, settings.max_centers or math.inf)
        slack, limit = max(1, allowed - self.needed), (1 + budget.OVERDRAFT) * allowed
        self.weight += weight
        self.needed += weight / settings.capacity
        self.earned += weight / settings.capacity / settings.fill

        opens, lag = choice == MUST_OPEN, 0.0
        if nearest:
            lag = self.t - self.tallies[nearest.number]
            dearness = self._dearness(cost, slack) if cost else -math.inf
            slowness = self._slowness(lag / traffic.SPAN)
            place, gap = fold(point), squared_gap(point, nearest.point)
            crowd = self._crowd(place, gap, sample.SPAN * min(slack, self.busy) + sample.LEAST_SPAN)
            price = paced.BASE + self._steer((count - allowed) / slack, slack)
            price += paced.ROOM_PREMIUM * min(1, self.room(nearest) / settings.capacity)
            if choice == FREE and count + 1 <= limit:
                leeway = min(1, (limit - count) / (budget.OVERDRAFT * allowed))
                opens = dearness + log(crowd * leeway**1.5 / slowness**0.5) > price
            for other in self.ring if opens else ():
                other.gap = min(other.gap, squared_gap(place, other.place))
            self._offer(place, 0 if opens else gap, dearness, draw)

        if opens:
            usual = traffic.USUAL * traffic.SPAN * self.busy
            self.tallies[self.opened] = self.t - traffic.INHERITED * lag - usual
        elif nearest:
            self.tallies[nearest.number] += lag / traffic.SPAN
        return opens

    def _dearness(self, cost: float, slack: float) -> float:
        dearness = log(cost) - self.typical if self.costs else 0
        self.costs = min(self.costs + 1, paced.TYPICAL_SPAN * slack)
        self.typical += (log(cost) - self.typical) / self.costs
        return dearness

    def _slowness(self, interval: float) -> float:
        usual = max(self.interval, 1)
        step = min(interval, traffic.LONGEST * usual) - usual
        self.interval = usual + step / min(self.t + 1, traffic.MEAN_SPAN)
        return interval / self.busy + traffic.LEAST_SLOWNESS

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

    def _steer(self, over: float, slack: float) -> float:
        steady, drifting = budget.STEADY_RECENCY, budget.DRIFTING_RECENCY
        drift = clamp((self.recency - steady) / (drifting - steady), 0, 1)
        load = self.settings.capacity / self.weight * (self.t + 1)
        wanted = budget.DRIFT_RESERVE * drift + budget.LOAD_RESERVE * load / (load + budget.HALFWAY_LOAD)
        span = clamp(budget.RESERVE_SHARE * slack * load, 1, budget.RESERVE_SPAN)
        self.reserve += (wanted - self.reserve) / span
        excess = over + self.reserve
        self.discount -= budget.DISCOUNT_RATE * excess / (slack * load)
        self.discount = clamp(self.discount, 0, budget.MAX_DISCOUNT)
        slope = budget.STEADY_SLOPE + (budget.DRIFTING_SLOPE - budget.STEADY_SLOPE) * drift
        heaviness = log(min(load, budget.HIGHEST_LOAD) / budget.USUAL_LOAD)
        premium = budget.DRIFT_PREMIUM + budget.LOAD_PREMIUM * heaviness
        premium -= budget.HOARDING * min(excess, 0) ** 2
        return slope * excess + premium * drift - self.discount

    def _offer(self, place: Point, gap: float, dearness: float, draw: float) -> None:
        entry = clamp(1 + sample.ENTRY_SLOPE * dearness, sample.LEAST_ENTRY, 1)
        if draw < entry:
            position = self.entered % (LANES * most_pages(len(place)))
            self.ring[position : position + 1] = [Sampled(place, 1 / entry, gap, self.entered)]
            self.entered += 1
