"""CAP, the offline baseline: assign each point to the nearest center with room, move the centers, repeat.

Mulvey and Beck, "Solving capacitated clustering problems", European Journal of Operational Research, 1984.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coca_stream.clustering.chance import chance_at, stream_key
from coca_stream.clustering.distances import (
    HAVERSINE,
    cost_between,
    cost_of,
    distance_of,
    geometry,
    to_sphere,
)
from coca_stream.clustering.inputs import as_points, as_weights, parse_settings
from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import CENTER, HEAP_START, LEAN, LINK, MAX_HEIGHT, TOP, Struct, Structs
from coca_stream.clustering.nearest.packing import select
from coca_stream.clustering.nearest.search import nearest
from coca_stream.clustering.nearest.tree import insert, largest_page, lower_room
from coca_stream.clustering.problems import find_problem
from coca_stream.clustering.settings import MAX_MAGNITUDE, ClusterSettings, Metric, Objective
from coca_stream.clustering.state import Floats, Ints
from coca_stream.compiled import announce_compiling, kernel
from coca_stream.errors import InputError, SettingsError


@dataclass(frozen=True)
class Clustering:
    """What `cap` found.

    Attributes:
        centers: The coordinates of the k centers, with a row for each.
        labels: For each point, the row of its center.
        cost: The sum of the points' costs, which is not weighted.

    >>> found = cap([[0], [2], [10], [12]], k=2)
    >>> found.centers[found.labels].tolist(), found.cost
    ([[1.0], [1.0], [11.0], [11.0]], 4.0)
    """

    centers: Floats
    labels: Ints
    cost: float


@kernel(**LEAN)
def _seed(stream: Struct, points: Floats, means: Floats, costs: Floats) -> None:
    """k-means++: draw each center from the points, in proportion to its cost from those drawn before.

    Shapes: points (n, axes); means (k, axes); costs (n,).
    """
    total = float(len(points))
    for row in range(len(points)):
        costs[row] = 1.0
    for center in range(len(means)):
        chosen, left = 0, chance_at(stream.key, center) * total - costs[0]
        while left >= 0 and chosen < len(points) - 1:
            chosen += 1
            left -= costs[chosen]
        for axis in range(stream.axes):
            means[center, axis] = points[chosen, axis]
        total = 0.0
        for row in range(len(points)):
            cost = cost_between(stream, points[row], means[center])
            costs[row] = min(costs[row], cost) if center else cost
            total += costs[row]


@kernel(**LEAN)
def _assign(
    stream: Struct, heap: Floats, centers: Structs, points: Floats, weights: Ints, means: Floats, labels: Ints
) -> float:
    """The total cost, or infinity if a point found no room.

    Shapes: heap (floats,); centers (k,); points (n, axes); weights (n,); means (k, axes); labels (n,).
    """
    heap[TOP], stream.root = HEAP_START, 0
    for slot in range(len(means)):
        centers[slot].id, centers[slot].remaining = slot, stream.capacity
        insert(stream, heap, centers, slot, means[slot])
    total = 0.0
    for row in range(len(points)):
        place, key = nearest(stream, heap, points[row], float(weights[row]))
        labels[row] = int(heap[place + LINK]) if place else -1
        total += cost_of(stream, key, distance_of(stream, key)) if place else math.inf
        if place:
            centers[labels[row]].remaining -= weights[row]
            lower_room(heap, place, float(centers[labels[row]].remaining))
    return total


@kernel(**LEAN)
def _move(stream: Struct, points: Floats, members: Ints, mean: Floats) -> bool:
    """Put a center at the mean of its points, or at their median on each axis. Returns whether it moved.

    Shapes: points (n, axes); members (1 to n,); mean (axes,).
    """
    moved, length = False, 0.0
    for axis in range(stream.axes):
        value = 0.0
        if stream.squared:
            for row in range(len(members)):
                value += points[members[row], axis]
            value /= len(members)
        else:
            for rank in ((len(members) - 1) // 2, len(members) // 2):
                select(points, axis, members, rank)
                value += points[members[rank], axis] / 2
        moved |= value != mean[axis]
        mean[axis], length = value, length + value * value
    if stream.metric == HAVERSINE:
        for axis in range(stream.axes):
            mean[axis] = mean[axis] / math.sqrt(length) if length > 1e-20 else points[members[0], axis]
    return moved


@kernel(**LEAN)
def _move_all(stream: Struct, points: Floats, labels: Ints, means: Floats, links: Ints, group: Ints) -> bool:
    """Move each center that has points. Returns whether any moved.

    Shapes: points (n, axes); labels (n,); means (k, axes); links (k + n,); group (n,).
    """
    # The first len(means) links lead to each center's first point, and the others from a point to the next.
    for center in range(len(means)):
        links[center] = -1
    for row in range(len(points) - 1, -1, -1):
        if labels[row] >= 0:
            links[len(means) + row], links[labels[row]] = links[labels[row]], row
    moved = False
    for center in range(len(means)):
        count, row = 0, links[center]
        while row >= 0:
            group[count], count, row = row, count + 1, links[len(means) + row]
        if count:
            moved |= _move(stream, points, group[:count], means[center])
    return moved


@kernel
def _iterate(
    streams: Structs, points: Floats, weights: Ints, k: int, heap_size: int, rounds: int
) -> tuple[Floats, Ints, float]:
    """The centers, the labels and the cost of the best round.

    Shapes: streams (1,); points (n, axes); weights (n,); result (k, axes) and (n,).
    """
    stream, count = streams[0], len(points)
    heap, centers = np.empty(heap_size), np.empty(k, CENTER)
    means, best_means = np.empty((k, stream.axes)), np.empty((k, stream.axes))
    labels, best_labels = np.empty(count, np.int64), np.empty(count, np.int64)
    links, group = np.empty(k + count, np.int64), np.empty(count, np.int64)
    _seed(stream, points, means, np.empty(count))
    best = math.inf
    for _ in range(rounds):
        cost = _assign(stream, heap, centers, points, weights, means, labels)
        if cost < best:  # under a capacity, a round can make things worse
            best = cost
            for row in range(count):
                best_labels[row] = labels[row]
            for center in range(k):
                for axis in range(stream.axes):
                    best_means[center, axis] = means[center, axis]
        if not _move_all(stream, points, labels, means, links, group):
            break
    return best_means, best_labels, best


def solve(
    settings: ClusterSettings, points: Floats, weights: Ints, k: int, capacity: int, rounds: int
) -> Clustering:
    """CAP on valid points in search coordinates. The settings give the metric, the objective and the seed."""
    axes = points.shape[1]
    template = geometry(settings.metric, settings.p, settings.objective, axes)
    streams = template.take([0])  # copy() is far slower
    stream = streams[0]
    stream["stored"], stream["capacity"], stream["key"] = axes, capacity, stream_key(settings.seed, "")
    heap_size = HEAP_START + (3 * k // LANES + MAX_HEIGHT) * largest_page(axes)
    return Clustering(*_iterate(streams, np.ascontiguousarray(points), weights, k, heap_size, rounds))


def cap(
    points: ArrayLike,
    k: int,
    capacity: int | None = None,
    *,
    weights: ArrayLike | None = None,
    objective: Objective = "kmeans",
    metric: Metric = "euclidean",
    p: float | None = None,
    rounds: int = 30,
    seed: int = 0,
) -> Clustering:
    """Cluster all points at once around k centers, and return the best of `rounds` rounds. A heuristic.

    Args:
        points: A table with a row for each point and at least k rows, such as an array or a frame.
        k: The number of centers.
        capacity: The most weight that one center holds. By default, an equal share of the total, rounded up.
        weights: A whole number for each point; 1 by default. The heaviest points are placed first.
        objective: A point's cost: its distance squared under "kmeans", or its distance under "kmedian".
        metric: "euclidean", "manhattan", "minkowski", or "haversine", which takes a latitude and a longitude
            in degrees and gives km.
        p: The exponent of "minkowski", which may be fractional.
        rounds: How often, at most, the points are assigned and the centers moved.
        seed: Seeds the choice of the first centers.

    Returns:
        The centers, each point's center, and the total cost.

    Raises:
        SettingsError: A setting is bad. It is a ValueError.
        InputError: A point or a weight is bad, or no round fitted all the weight. It is a ValueError.

    >>> cap([[0], [1], [10], [11]], k=2).cost
    1.0
    """
    if rounds < 1:
        raise SettingsError(f"rounds: {rounds} is less than 1")
    rows = as_points(points)
    loads = as_weights(weights, len(rows))
    given = {"k": k, "objective": objective, "metric": metric, "p": p, "seed": seed}
    k = parse_settings({**given, "capacity": 1}).k
    total = sum(loads.tolist())
    settings = parse_settings({**given, "capacity": max(1, -(-total // k)) if capacity is None else capacity})
    if len(rows) < k:
        raise InputError(f"{k} centers need at least as many points, not {len(rows)}")
    _check(settings, rows, loads)
    announce_compiling()
    order = np.argsort(-loads, kind="stable")
    located = _on_sphere(rows[order]) if metric == "haversine" else rows[order]
    found = solve(settings, located, loads[order], k, settings.capacity, rounds)
    if found.cost == math.inf:
        raise InputError(f"found no way to fit a weight of {total} into {k} centers of {settings.capacity}")
    centers = _as_places(found.centers) if metric == "haversine" else found.centers
    return Clustering(centers, found.labels[np.argsort(order)], found.cost)


def _check(settings: ClusterSettings, points: Floats, weights: Ints) -> None:
    suspect = ~(np.abs(points) <= MAX_MAGNITUDE).all(axis=1) | (weights < 1) | (weights > settings.capacity)
    if settings.metric == "haversine":
        suspect |= (np.abs(points[:, :1]) > 90).any(axis=1)
    for row in (0, int(suspect.argmax())):
        if problem := find_problem(settings, None, points[row], int(weights[row])):
            raise InputError(f"row {row}: {problem[1]}")


def _on_sphere(places: Floats) -> Floats:
    located = np.empty((len(places), 5))
    for (latitude, longitude), out in zip(places.tolist(), located, strict=True):
        to_sphere(latitude, longitude, out)
    return located[:, :3].copy()


def _as_places(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.column_stack([np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))])
