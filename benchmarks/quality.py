"""How well `paced` places points: python -m benchmarks.quality [PART ...]

Needs COCA_DATA_DIR. Prints Markdown, and exits with 1 if a figure is past its limit.
Nothing here is a timing.
"""

import argparse
import os
import sys
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.data_sets import GEOGRAPHIC, euclidean, read_points
from benchmarks.quality_leaving import leaving, leaving_held_out
from benchmarks.quality_streams import GENERATED, random_opening
from benchmarks.quality_tables import check, read_rows, table
from coca_stream import Clusterer

# Limits, past which a change has made placement worse.
MOST_MEAN = 3.9  # the geometric mean of the ratios to the offline cost
MOST_TIMES_BASELINE, MOST_TIMES_BUDGET = 1.2, 1.1

HELD_OUT_SETTINGS = [(40, 50, 0.9), (200, 20, 0.9), (5, 10, 0.7), (30, 500, 0.95)]  # k, capacity, fill
HELD_OUT_POINTS = 10_000


def run(points, weights=None, **settings):
    """The cost, the count of centers, and the highest share of its budget that the stream ever used."""
    model = Clusterer(algorithm="paced", **settings)
    opened = model.assign_many(points, weights).opened
    weight = np.cumsum(np.ones(len(points)) if weights is None else weights)
    budget = model.settings.k + weight / (model.settings.capacity * model.settings.fill)
    return model.totals.cost_sum, model.totals.centers, (np.cumsum(opened) / budget).max()


def order(count, seed, shuffled):
    return np.random.default_rng(seed).permutation(count) if shuffled else np.arange(count)


def offline_cost(rows, centers):
    """Log cost is linear in log centers, between the data set's rows and past them."""
    counts, costs = np.log([[float(row["centers"]), float(row["offline_cost"])] for row in rows]).T
    at = np.clip(np.searchsorted(counts, np.log(centers)), 1, len(rows) - 1)
    slope = (costs[at] - costs[at - 1]) / (counts[at] - counts[at - 1])
    return np.exp(costs[at] + slope * (np.log(centers) - counts[at]))


def offline(folder, seeds):
    """Cost ÷ that of an offline solution with as many centers; in brackets, the random-opening baseline's."""
    rows, lines, ratios, baseline, ends, peaks = read_rows(folder / "offline_costs.csv"), [], [], [], [], []
    data = {name: read_points(folder, name) for name in {row["dataset"] for row in rows}}
    for row in rows:
        name, k, capacity = row["dataset"], int(row["k"]), int(row["capacity"])
        points, known = data[name][: int(row["rows"])], [each for each in rows if each["dataset"] == name]
        metric = "haversine" if name in GEOGRAPHIC else "euclidean"
        settings = {"k": k, "capacity": capacity, "fill": 0.95, "metric": metric}
        lines.append([name, capacity, k, row["centers"]])
        for shuffled in (False, True):
            streams = {seed: points[order(len(points), seed, shuffled)] for seed in seeds}
            runs = [run(stream, seed=seed, **settings) for seed, stream in streams.items()]
            simple = [
                random_opening(euclidean(name, streams[seed]), k, capacity, 0.95, seed) for seed in seeds
            ]
            ratios.append(fmean(cost / offline_cost(known, centers) for cost, centers, _ in runs))
            baseline.append(fmean(cost / offline_cost(known, centers) for cost, centers in simple))
            ends += [centers / int(row["centers"]) for _, centers, _ in runs]
            peaks += [peak for *_, peak in runs]
            lines[-1] += [f"{ratios[-1]:.2f} ({baseline[-1]:.2f})", f"{fmean(each[1] for each in runs):.0f}"]
    table(["data", "capacity", "k", "budget", "file order", "centers", "shuffled", "centers"], lines)
    mean, worst = geometric_mean(ratios), max(np.divide(ratios, baseline))
    print(f"- geometric mean {mean:.2f}; the baseline's is {geometric_mean(baseline):.2f}")
    print(f"- runs end at {min(ends):.3f} to {max(ends):.3f} of their budget, {fmean(ends):.3f} on average")
    return all(
        [
            check(f"the geometric mean is at most {MOST_MEAN}", mean <= MOST_MEAN),
            check(f"the worst figure is {worst:.2f} of the baseline's", worst <= MOST_TIMES_BASELINE),
            check(f"no run ever passes {max(peaks):.3f} of its budget", max(peaks) <= MOST_TIMES_BUDGET),
        ]
    )


def held_out(folder, seeds):
    """Cost and centers ÷ the random-opening baseline's, on streams to which no constant was fitted."""
    uber = read_points(folder, "uber")[-HELD_OUT_POINTS:]
    real = {
        "uber, last rows": uber * [1, np.cos(np.radians(uber[:, 0].mean()))],
        "diabetes": read_points(folder, "diabetes")[:: 101_763 // HELD_OUT_POINTS],
        "optdigits": read_points(folder, "optdigits"),
    }
    lines, ratios = [], []
    for name in (*real, *GENERATED):
        lines.append([name])
        for k, capacity, fill in HELD_OUT_SETTINGS:
            sums = np.zeros((2, 2))
            for seed in seeds[:3]:
                points = real[name] if name in real else GENERATED[name](HELD_OUT_POINTS, seed)
                sums[0] += run(points, k=k, capacity=capacity, fill=fill, seed=seed)[:2]
                sums[1] += random_opening(points, k, capacity, fill, seed)
            cost, centers = sums[0] / sums[1]
            ratios.append(cost)
            lines[-1].append(f"{cost:.2f} ({centers:.2f})")
    table(["stream", *("k {}, capacity {}, fill {}".format(*each) for each in HELD_OUT_SETTINGS)], lines)
    print(f"- geometric mean {geometric_mean(ratios):.2f}")
    worse = sum(round(ratio, 2) > 1 for ratio in ratios)
    print(f"- worse than the baseline in {worse} of {len(ratios)}, by a factor of {max(ratios):.2f} at most")
    return True


def cpmp(folder, seeds):
    """The cost of `kmedian` with weights ÷ the best known, with a budget of the instance's p centers."""
    lines, ratios = [], ([], [])
    for row in read_rows(folder / "cpmp" / "best_known.csv"):
        sites = np.loadtxt(folder / "cpmp" / f"{row['instance']}.csv", delimiter=",", skiprows=1)
        p, capacity = int(row["p"]), int(row["capacity"])
        k = round(p - int(row["total_demand"]) / capacity)
        settings = {"k": k, "capacity": capacity, "fill": 1, "objective": "kmedian"}
        lines.append([row["instance"], len(sites), p])
        for shuffled in (False, True):
            streams = (sites[order(len(sites), seed, shuffled)] for seed in seeds)
            runs = [
                run(each[:, :2], each[:, 2].astype(int), seed=seed, **settings)
                for seed, each in zip(seeds, streams, strict=True)
            ]
            cost, centers, _ = np.mean(runs, axis=0)
            ratios[shuffled].append(cost / float(row["best_known_cost"]))
            lines[-1] += [f"{ratios[shuffled][-1]:.2f}", f"{centers:.0f}"]
    table(["instance", "points", "p", "file order", "centers", "shuffled", "centers"], lines)
    print("- geometric mean {:.2f} in file order, {:.2f} shuffled".format(*map(geometric_mean, ratios)))
    return True


PARTS = {
    "offline": offline,
    "held-out": held_out,
    "cpmp": cpmp,
    "leaving": leaving,
    "leaving-held-out": leaving_held_out,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seeds", type=int, default=10, help="runs for each figure; some parts take fewer")
    options = parser.parse_args()
    folder = Path(os.environ.get("COCA_DATA_DIR", ""))
    if not os.environ.get("COCA_DATA_DIR"):
        parser.error("set COCA_DATA_DIR to the folder of the data sets; see docs/data.md")
    for part, flag in (("offline", ""), ("leaving", " --leaving")):
        if part in (options.parts or PARTS) and not (costs := folder / f"{part}_costs.csv").is_file():
            parser.error(f"first run: python -m benchmarks.offline_costs{flag} > {costs}")
    if options.seeds < 1 or not set(options.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}, and --seeds is at least 1")
    passed = True
    for name in options.parts or PARTS:
        print(f"\n## {name}\n\n{PARTS[name].__doc__}")
        passed &= PARTS[name](folder, range(options.seeds))
    sys.exit(not passed)


if __name__ == "__main__":
    main()
