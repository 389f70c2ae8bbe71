"""The measure of placement when points leave, and a simple rule to compare `paced` with."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

FILL = 0.9


def leaves_before(rows, mean_stay):
    """For each row, the row just before which it is released.

    Stays are exponential. They come from multiples of the golden ratio, so no generator has a say in them.
    """
    row = np.arange(rows)
    return (row + 1 + np.floor(-mean_stay * np.log((row + 1) * 0.6180339887498949 % 1))).astype(int)


def moments(rows):
    """The last row of each tenth of the stream, from the third on."""
    return [rows * tenth // 10 - 1 for tenth in range(3, 11)]


class Outcome(NamedTuple):
    cost: float  # the squared distances of the points held, summed over the moments
    centers: float  # those not closed, over the budget; the mean of the moments


def replay(model, points, leaves, k, capacity):
    """Run a `Clusterer`, or a `SimpleRule`, over points of weight 1."""
    due, costs, shares, watched = defaultdict(list), np.zeros(len(points)), [], set(moments(len(points)))
    total = 0.0
    for row, (point, leaving) in enumerate(zip(points, leaves.tolist(), strict=True)):
        for center in due.pop(row, ()):
            model.release(center)
        center, _, distance = model.assign(point)
        due[leaving].append(center)
        costs[row] = distance**2
        if row in watched:
            held = leaves[: row + 1] > row
            total += costs[: row + 1][held].sum()
            shares.append(model.live_centers / (k + held.sum() / (capacity * FILL)))
    return Outcome(float(total), float(np.mean(shares)))


class SimpleRule:
    """The same budget. A center closes when it is empty, or with `closes=False` never, and none is retired.

    A point opens one if the last 256 points would have saved three times the usual amount by it. That price
    doubles with each 15% of the slack over the budget, and none opens by choice past 1.1 budgets.
    """

    WINDOW = 256

    def __init__(self, k, capacity, dimensions, closes=True):
        self.k, self.capacity, self.closes = k, capacity, closes
        self.places, self.loads = np.zeros((0, dimensions)), np.zeros(0, int)  # -1 in a slot that is closed
        self.recent, self.costs = np.zeros((self.WINDOW, dimensions)), np.zeros(self.WINDOW)
        self.live_centers = self.held = self.seen = 0
        self.usual = 0.0

    def assign(self, point):
        costs = ((self.places - point) ** 2).sum(axis=1)
        costs[(self.loads < 0) | (self.loads == self.capacity)] = math.inf
        cost = costs.min(initial=math.inf)
        opens = cost == math.inf or self._wants(point, cost)
        center = self._open(point) if opens else int(costs.argmin())
        self.loads[center] += 1
        self.held += 1
        return center, opens, 0.0 if opens else math.sqrt(cost)

    def release(self, center):
        self.loads[center] -= 1
        self.held -= 1
        if self.closes and not self.loads[center]:
            self.loads[center] = -1
            self.live_centers -= 1

    def _wants(self, point, cost):
        gaps = ((self.recent - point) ** 2).sum(axis=1)
        gain = cost + (self.costs - gaps).clip(0).sum()
        self.seen += 1
        self.usual += (gain - self.usual) / min(self.seen, self.WINDOW)
        budget = self.k + self.held / (self.capacity * FILL)
        excess = (self.live_centers - budget) / max(1, 0.15 * (budget - self.held / self.capacity))
        opens = cost > 0 and self.live_centers + 1 <= 1.1 * budget and gain > 3 * self.usual * 2**excess
        if opens:
            np.minimum(self.costs, gaps, out=self.costs)
        oldest = self.seen % self.WINDOW
        self.recent[oldest], self.costs[oldest] = point, 0 if opens else cost
        return opens

    def _open(self, point):
        if self.live_centers == len(self.loads):
            self.places, self.loads = np.r_[self.places, [point]], np.r_[self.loads, -1]
        center = int(self.loads.argmin())
        self.places[center], self.loads[center] = point, 0
        self.live_centers += 1
        return center
