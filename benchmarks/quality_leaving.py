"""The parts of benchmarks/quality.py in which points leave."""

from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.data_sets import GEOGRAPHIC, euclidean, read_points
from benchmarks.leaving_rules import FILL, SimpleRule, leaves_before, replay
from benchmarks.quality_streams import GENERATED
from benchmarks.quality_tables import check, read_rows, table
from coca_stream import Clusterer

# Limits, past which a change has made placement worse.
MOST_MEAN = 3.5  # the geometric mean of the ratios to the offline cost
MOST_TIMES_SIMPLE, MOST_TIMES_BUDGET = 1.15, 1.1

OTHER_POINTS = 6000
# k, capacity, how many mean stays the stream lasts, and whether every point stays equally long.
OTHER_SETTINGS = [(8, 15, 20, False), (30, 10, 20, False), (12, 20, 20, True), (15, 40, 8, False)]


def paced(points, leaves, k, capacity, **settings):
    model = Clusterer(algorithm="paced", k=k, capacity=capacity, fill=FILL, releases=True, **settings)
    return replay(model, points, leaves, k, capacity)


def simple(points, leaves, k, capacity):
    return replay(SimpleRule(k, capacity, points.shape[1]), points, leaves, k, capacity)


def leaving(folder, seeds):
    """Cost ÷ that of an offline solution for the points held, and live centers ÷ the budget."""
    lines, ratios, baseline, shares = [], [], [], []
    for row in read_rows(folder / "leaving_costs.csv"):
        name, k, capacity = row["dataset"], int(row["k"]), int(row["capacity"])
        points, best = read_points(folder, name)[: int(row["rows"])], float(row["offline_cost"])
        given = leaves_before(len(points), int(row["mean_stay"])), k, capacity
        metric = "haversine" if name in GEOGRAPHIC else "euclidean"
        costs, centers = np.transpose([paced(points, *given, metric=metric, seed=seed) for seed in seeds[:5]])
        other = simple(euclidean(name, points), *given)
        ratios.append(costs / best)
        baseline.append(other.cost / best)
        shares += list(centers)
        figures = fmean(ratios[-1]), fmean(centers), baseline[-1], other.centers
        lines.append([name, row["mean_stay"], capacity, k, *(f"{figure:.2f}" for figure in figures)])
    table(["data", "mean stay", "capacity", "k", "`paced`", "centers", "simple rule", "centers"], lines)
    means = np.mean(ratios, axis=1)
    mean, worst = geometric_mean(means), max(means / baseline)
    print(f"- geometric mean {mean:.2f}; the simple rule's is {geometric_mean(baseline):.2f}")
    print("- by seed:", ", ".join(f"{geometric_mean(each):.2f}" for each in np.transpose(ratios)))
    return all(
        [
            check(f"the geometric mean is at most {MOST_MEAN}", mean <= MOST_MEAN),
            check(f"the worst figure is {worst:.2f} of the simple rule's", worst <= MOST_TIMES_SIMPLE),
            check(f"no run averages more than {max(shares):.3f} budgets", max(shares) <= MOST_TIMES_BUDGET),
        ]
    )


def leaving_held_out(folder, seeds):
    """Cost ÷ the simple rule's, on streams to which no constant was fitted; in brackets, centers ÷ budget."""
    adult, bank, uber = (euclidean(name, read_points(folder, name)) for name in ("adult", "bank", "uber"))
    streams = {
        "uber, from row 90,000": uber[90_000:],
        "adult, last rows": adult[-OTHER_POINTS:],
        "bank, from row 26,000": bank[26_000::2],
        "bank, shuffled": np.random.default_rng(0).permutation(bank),
        "diabetes": read_points(folder, "diabetes")[::16],
        "optdigits": read_points(folder, "optdigits"),
    } | {name: make(OTHER_POINTS, 7) for name, make in GENERATED.items()}
    lines, figures = [], []
    for name, stream in streams.items():
        points = stream[:OTHER_POINTS]
        lines.append([name])
        for k, capacity, stays, fixed in OTHER_SETTINGS:
            rows, stay = len(points), len(points) // stays
            given = points, np.arange(rows) + stay if fixed else leaves_before(rows, stay), k, capacity
            cost, centers = paced(*given)
            figures.append((cost / simple(*given).cost, centers))
            lines[-1].append("{:.2f} ({:.2f})".format(*figures[-1]))
    heads = (f"k {k}, capacity {c}, {n}{' equal' * fixed} stays" for k, c, n, fixed in OTHER_SETTINGS)
    table(["stream", *heads], lines)
    ratios, shares = np.transpose(figures)
    mean, worse, over = geometric_mean(ratios), sum(ratios.round(2) > 1), sum(shares > MOST_TIMES_BUDGET)
    print(f"- worse than the simple rule in {worse} of {len(ratios)}, at most {max(ratios):.2f} times")
    print(f"- centers average {fmean(shares):.2f} budgets, and more than {MOST_TIMES_BUDGET} in {over}")
    return check(f"the geometric mean, {mean:.2f}, is at most 1", mean <= 1)
