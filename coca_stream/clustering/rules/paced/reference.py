"""`paced` in plain Python. A test requires the compiled rule to make the same decisions."""

import math
from collections import defaultdict
from dataclasses import dataclass

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.reference import Center, Point, Reference, chance, measure
from coca_stream.clustering.rules import paced
from coca_stream.clustering.rules.base import FREE, MUST_OPEN
from coca_stream.clustering.rules.paced import budget, leaving, rent, sample, traffic
from coca_stream.clustering.rules.paced.logarithm import exp, log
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
        self.typical = self.costs = self.interval = self.recency = self.level = self.clock = 0.0
        self.reserve = budget.FIRST_RESERVE
        self.ring: list[Sampled] = []
        self.entered = 0
        self.tallies: dict[int, float] = defaultdict(float)

    @property
    def busy(self) -> float:
        return max(1, min(len(self.vacant()), self.interval))

    @property
    def charges_rent(self) -> bool:
        return 2 * len(self.centers) <= (self.settings.max_centers or math.inf)

    def tidy(self, center: Center) -> None:
        center.retired = center.load == 0
        if center.load and self.charges_rent:
            usual = self.weight / self.t
            grace = rent.DRAIN * log(max(1.0, center.load / usual)) + rent.PATIENCE * self._time_of(usual)
            center.retired = self.clock - max(self.tallies[center.number], 0) > grace

    def decide(
        self, point: Point, nearest: Center | None, weight: int, cost: float, draw: float, choice: int
    ) -> bool:
        settings, count = self.settings, len(self.centers)
        if self.held < self.weight:
            opens = self._decide_leaving(point, nearest, cost, draw, choice)
            if opens:
                self.tallies[self.opened] = self.clock + rent.ADVANCE
            elif nearest:
                self.tallies[nearest.number] = self._paid(point, nearest, weight, cost)
            self.weight += weight
            return opens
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
            dearness = self._dearness(cost, paced.TYPICAL_SPAN * slack)
            slowness = self._slowness(lag / traffic.SPAN)
            place, gap = fold(point), squared_gap(point, nearest.point)
            busy = min(slack, self.busy)
            crowd = sample.ALONE + self._crowd(place, gap, busy, sample.OWN_SHARE, sample.NEW_SHARE)
            price = paced.BASE + self._steer((count - allowed) / slack, slack)
            price += paced.ROOM_PREMIUM * min(1, self.room(nearest) / settings.capacity)
            if choice == FREE and count + 1 <= limit:
                leeway = min(1, (limit - count) / (budget.OVERDRAFT * allowed))
                opens = dearness + log(crowd * leeway**1.5 / slowness**0.5) > price
            self._offer(place, gap, opens, dearness, draw)

        if opens:
            usual = traffic.USUAL * traffic.SPAN * self.busy
            self.tallies[self.opened] = self.t - traffic.INHERITED * lag - usual
        elif nearest:
            self.tallies[nearest.number] += lag / traffic.SPAN
        return opens

    def _decide_leaving(
        self, point: Point, nearest: Center | None, cost: float, draw: float, choice: int
    ) -> bool:
        settings, live, most = self.settings, len(self.centers), self.settings.max_centers or math.inf
        needed, overdrawn = self.held / settings.capacity, 1 + budget.OVERDRAFT
        allowed = min(settings.k + needed / settings.fill, most / overdrawn)
        aim = min(leaving.AIM * allowed, leaving.LEAST_AIM * allowed + leaving.AIM_SHARE * needed)
        limit = min(overdrawn * allowed + leaving.BURST * needed, most)
        excess = (live - aim) / max(1, overdrawn * allowed - needed)
        stay = max(leaving.LEAST_STAY, self.held / self.weight * self.t)
        self.level += leaving.LEVEL_RATE * excess / stay
        self.level = clamp(self.level, -leaving.MOST_LEVEL, leaving.MOST_LEVEL)
        self.clock += (1 - self.held / self.weight) / stay
        if not nearest:
            return True

        dearness = self._dearness(cost, leaving.TYPICAL_STAYS * stay)
        place, gap = fold(point), squared_gap(point, nearest.point)
        busy = min(max(1, allowed - needed), len(self.vacant()))
        crowd = leaving.ALONE + self._crowd(place, gap, busy, leaving.OWN_SHARE, leaving.NEW_SHARE)
        opens = False
        if choice == FREE and live + 1 <= limit:
            barrier = leaving.BARRIER * log(min(1.0, (limit - live) / (limit - aim)))
            opens = dearness + log(crowd) > leaving.BASE + leaving.SLOPE * excess + self.level - barrier
        self._offer(place, gap, opens, dearness, draw)
        return opens

    def _paid(self, point: Point, nearest: Center, weight: int, cost: float) -> float:
        others = [measure(self.settings, point, c.point) for c in self.vacant(weight) if c is not nearest]
        in_advance = self.clock + rent.ADVANCE
        if not (others and self.costs and self.charges_rent):
            return in_advance
        _, distance, next_cost = min(others)
        if distance > (self.settings.max_distance or math.inf):
            return in_advance
        rents = float(cost == 0 or log(cost) < self.typical)
        if next_cost > cost:
            rents += exp(log(next_cost - cost) - self.typical - rent.RENT)
        return min(max(self.tallies[nearest.number], 0) + rents * self._time_of(weight), in_advance)

    def _time_of(self, weight: float) -> float:
        return weight * len(self.centers) / max(self.held, weight * len(self.centers))

    def _dearness(self, cost: float, span: float) -> float:
        if cost == 0:
            return -math.inf
        dearness = log(cost) - self.typical if self.costs else 0
        self.costs = min(self.costs + 1, span)
        self.typical += (log(cost) - self.typical) / self.costs
        return dearness

    def _slowness(self, interval: float) -> float:
        usual = max(self.interval, 1)
        step = min(interval, traffic.LONGEST * usual) - usual
        self.interval = usual + step / min(self.t + 1, traffic.MEAN_SPAN)
        return interval / self.busy + traffic.LEAST_SLOWNESS

    def _crowd(self, place: Point, gap: float, busy: float, own_share: float, new_share: float) -> float:
        saved, span = 0.0, sample.SPAN * busy + sample.LEAST_SPAN
        for other in self.ring:
            other.weight *= 1 - 1 / span
            today = other.gap * own_share + new_share * gap
            saved += other.weight * max(today - squared_gap(place, other.place), 0)
        if self.ring:
            closest = min(self.ring, key=lambda other: squared_gap(place, other.place))
            newer = sum(other.number > closest.number for other in self.ring)
            recency = 1 - (2 * newer + 1) / len(self.ring)
            self.recency += (recency - self.recency) / min(self.t + sample.FIRST_RECENCY, sample.RECENCY_SPAN)
        return min(saved / gap, sample.MAX_CROWD) if gap else 0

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

    def _offer(self, place: Point, gap: float, opens: bool, dearness: float, draw: float) -> None:
        for other in self.ring if opens else ():
            other.gap = min(other.gap, squared_gap(place, other.place))
        entry = clamp(1 + sample.ENTRY_SLOPE * dearness, sample.LEAST_ENTRY, 1)
        if draw < entry:
            position = self.entered % (LANES * most_pages(len(place)))
            self.ring[position : position + 1] = [
                Sampled(place, 1 / entry, 0 if opens else gap, self.entered)
            ]
            self.entered += 1
