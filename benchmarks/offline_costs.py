"""The offline costs that placement is measured against, as CSV: python -m benchmarks.offline_costs

Each is the sum of squared distances under capacitated k-means: free centroids, assignment by minimum-cost
flow, and the best of several starts. That is a heuristic, and not the optimum.
Needs COCA_DATA_DIR and the `bench` extra.
"""

import argparse
import math
import os
from pathlib import Path

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from benchmarks.data_sets import euclidean, read_points
from benchmarks.leaving_rules import leaves_before, moments

# Rows, capacity, and the numbers of centers.
STAYING = {
    "adult": (20_000, 100, (250, 300, 400)),
    "uber": (20_000, 100, (250, 300, 400)),
    "walmart": (2992, 30, (125, 150, 200)),
    "bank": (20_000, 100, (250, 300, 400)),
}
# Rows, the mean stay in rows, capacity, and the values of k.
LEAVING = {
    "uber": (20_000, 1000, 25, (10, 40)),
    "adult": (20_000, 1000, 25, (10, 40)),
    "bank": (20_000, 1000, 25, (10, 40)),
    "walmart": (2992, 149, 10, (5, 15)),
}
STAYING_FILL, LEAVING_FILL = 0.95, 0.9

_CANDIDATES = 24  # a point's nearest centers that the flow may use; an arc to each center is far slower
_MOST_ROUNDS, _LEAST_GAIN = 100, 1e-4
_LARGEST_ARC = 10**9  # the solver takes whole costs


def assign(costs, capacity, before=None):
    """Each point's center in the cheapest assignment to its nearest centers, or to its center `before`."""
    count, centers = costs.shape
    if count > centers * capacity:
        raise ValueError(f"{centers} centers of capacity {capacity} cannot hold {count} points")
    ranks, width = costs.argsort(axis=1), _CANDIDATES
    while True:
        choices = ranks[:, :width] if before is None else np.c_[ranks[:, :width], before]
        points, ends = np.arange(count).repeat(choices.shape[1]), choices.ravel()
        prices = costs[points, ends]
        prices = np.rint(prices / (prices.max() or 1) * _LARGEST_ARC).astype(np.int64)
        flow = SimpleMinCostFlow()
        arcs = flow.add_arcs_with_capacity_and_unit_cost(points, count + ends, np.ones_like(ends), prices)
        flow.set_nodes_supplies(np.arange(count + centers), np.repeat([1, -capacity], [count, centers]))
        if (status := flow.solve_max_flow_with_min_cost()) != flow.OPTIMAL:
            raise RuntimeError(f"the flow solver ended with {status}")
        if flow.maximum_flow() == count:
            return ends[flow.flows(arcs) > 0]
        width *= 2


def squared_distances(points, centers):
    return ((points**2).sum(axis=1)[:, None] - 2 * points @ centers.T + (centers**2).sum(axis=1)).clip(0)


def first_centers(points, count, random):
    """Greedy k-means++: each is the best of a few points, drawn in proportion to their cost."""
    chosen = [random.integers(len(points))]
    nearest = squared_distances(points, points[chosen])[:, 0]
    while len(chosen) < count:
        shares = nearest / nearest.sum() if nearest.any() else None
        drawn = random.choice(len(points), 2 + int(math.log(count)), p=shares)
        after = np.minimum(nearest[:, None], squared_distances(points, points[drawn]))
        best = after.sum(axis=0).argmin()
        chosen.append(drawn[best])
        nearest = after[:, best]
    return points[chosen]


def descend(points, centers, capacity):
    """Assign, and move each center to its points' mean, until the cost stops falling."""
    labels, cost = None, math.inf
    for _ in range(_MOST_ROUNDS):
        labels = assign(squared_distances(points, centers), capacity, labels)
        for center in np.unique(labels):
            centers[center] = points[labels == center].mean(axis=0)
        last, cost = cost, ((points - centers[labels]) ** 2).sum()
        if cost >= last * (1 - _LEAST_GAIN):
            break
    return cost


def offline_cost(points, centers, capacity, starts=2):
    points = points - points.mean(axis=0)  # or the squared lengths would swamp small distances
    randoms = map(np.random.default_rng, range(starts))
    return min(descend(points, first_centers(points, centers, random), capacity) for random in randoms)


def held_rows(rows, mean_stay):
    """The rows that are present at each moment of the measure."""
    row, leaves = np.arange(rows), leaves_before(rows, mean_stay)
    return [row[(row <= moment) & (leaves > moment)] for moment in moments(rows)]


def staying(name, points, starts):
    """`k` gives `paced` a budget of that many centers at the last row."""
    rows, capacity, counts = STAYING[name]
    for centers in counts:
        cost = offline_cost(points[:rows], centers, capacity, starts)
        yield name, rows, capacity, centers, f"{cost:.6g}", round(centers - rows / (capacity * STAYING_FILL))


def leaving(name, points, starts):
    """The sum over the moments, each with the centers that `paced` budgets for the points then held."""
    rows, mean_stay, capacity, ks = LEAVING[name]
    for k in ks:
        cost = sum(
            offline_cost(points[held], round(k + len(held) / (capacity * LEAVING_FILL)), capacity, starts)
            for held in held_rows(rows, mean_stay)
        )
        yield name, rows, mean_stay, capacity, k, f"{cost:.6g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DATA", help=f"of {', '.join(STAYING)}; all by default")
    parser.add_argument("--leaving", action="store_true", help="of the points held, where each stays a while")
    parser.add_argument("--starts", type=int, default=2, help="for each cost; the best counts")
    options = parser.parse_args()
    if not (folder := os.environ.get("COCA_DATA_DIR")):
        parser.error("set COCA_DATA_DIR to the folder of the data sets; see docs/data.md")
    if options.starts < 1 or not set(options.names) <= set(STAYING):
        parser.error(f"the data sets are {', '.join(STAYING)}, and --starts is at least 1")
    if options.leaving:
        names, compute, head = LEAVING, leaving, "dataset,rows,mean_stay,capacity,k,offline_cost"
    else:
        names, compute, head = STAYING, staying, "dataset,rows,capacity,centers,offline_cost,k"
    print(head)
    for name in options.names or names:
        for row in compute(name, euclidean(name, read_points(Path(folder), name)), options.starts):
            print(*row, sep=",", flush=True)


if __name__ == "__main__":
    main()
