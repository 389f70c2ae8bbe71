"""Generated streams to which no constant of `paced` was fitted, and the baseline to compare it with."""

import math

import numpy as np


def _mixture(random, count, dimensions, clusters, spread):
    means = random.normal(size=(clusters, dimensions)) * spread
    return means[random.integers(clusters, size=count)] + random.normal(size=(count, dimensions))


def orbit(count, seed):
    """A cloud that goes round a circle three times."""
    angles = np.linspace(0, 6 * np.pi, count)
    return 8 * np.c_[np.cos(angles), np.sin(angles)] + np.random.default_rng(seed).normal(size=(count, 2))


def march(count, seed):
    """Three clusters that move off for good."""
    return _mixture(np.random.default_rng(seed), count, 3, 3, 5) + np.linspace(0, 12, count)[:, None]


def spreading(count, seed):
    """A cloud that grows thirty times as wide."""
    return np.random.default_rng(seed).normal(size=(count, 2)) * np.geomspace(1, 30, count)[:, None]


def shrinking(count, seed):
    return spreading(count, seed)[::-1]


def hot_spots(count, seed):
    """An even background, and bursts of any length in which two points in three come from one spot."""
    random = np.random.default_rng(seed)
    points = random.uniform(-20, 20, (count, 2))
    for first in random.integers(count, size=count // 500):
        burst = points[first : first + int(random.exponential(250))]
        inside = random.random(len(burst)) < 2 / 3
        burst[inside] = random.uniform(-30, 30, 2) + random.normal(size=(inside.sum(), 2)) / 2
    return points


def shifts(count, seed):
    """Two mixtures that alternate, as day and night do."""
    random = np.random.default_rng(seed)
    day, night = (_mixture(random, count, 4, 6, 4) for _ in range(2))
    return np.where((np.arange(count) // 700 % 2 == 0)[:, None], day, night)


def heavy_tails(count, seed):
    """Distances from the origin that are log-normal."""
    random = np.random.default_rng(seed)
    return random.normal(size=(count, 3)) * random.lognormal(0, 1, (count, 1))


def embeddings(count, seed):
    """Unit vectors of 128 dimensions, on 20 topics."""
    points = _mixture(np.random.default_rng(seed), count, 128, 20, 1)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


GENERATED = {
    make.__name__.replace("_", " "): make
    for make in (orbit, march, spreading, shrinking, hot_spots, shifts, heavy_tails, embeddings)
}


def random_opening(points, k, capacity, fill, seed):
    """The sum of squared distances and the count of centers under the random-opening baseline.

    It opens with probability cost / f, as COCA does, and steers f by `paced`'s budget.
    """
    places, room = np.empty_like(points), np.empty(len(points), int)
    vacant = centers = seen = 0
    scale = total = 0.0
    chances = np.random.default_rng(seed).random(len(points)).tolist()
    for time, (point, chance) in enumerate(zip(points, chances, strict=True)):
        budget = k + time / (capacity * fill)
        excess = (centers - budget) / max(1, 0.15 * (budget - time / capacity))
        opening_cost = scale * capacity * 2 ** min(max(excess, -60), 60)
        cost = math.inf
        if vacant:
            gaps = places[:vacant] - point
            costs = np.einsum("ij,ij->i", gaps, gaps)
            cost = float(costs[chosen := costs.argmin()])
            if cost or scale:
                seen = min(seen + 1, 5 * capacity)
                scale += ((min(cost, opening_cost) if scale else cost) - scale) / seen
        if chance * opening_cost < cost:
            chosen, vacant, centers = vacant, vacant + 1, centers + 1
            places[chosen], room[chosen] = point, capacity
        else:
            total += cost
        room[chosen] -= 1
        if not room[chosen]:
            vacant -= 1
            places[chosen], room[chosen] = places[vacant], room[vacant]
    return total, centers
