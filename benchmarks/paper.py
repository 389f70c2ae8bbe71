"""Tables 1 to 4 and Figure 1 of the COCA paper, beside the paper's own figures: python -m benchmarks.paper

Needs COCA_DATA_DIR. Prints Markdown, and exits with 1 if a count is outside its tolerance.
Nothing here is a timing.
"""

import argparse
import csv
import math
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks.paper_runs import GENERATED, REAL, Experiments, Variant
from coca_stream.offline.plots.figures import figure

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "paper.png"

LIB, LIB_H = Variant("lib", capacitated=False), Variant("lib-h", capacitated=False)
COCA, COCA_N, COCH = Variant("coca"), Variant("coca", knows_n=True), Variant("coch")
FREE_COCA = Variant("coca", knows_n=True, capacitated=False)
CAPACITATED = {"`lib`": LIB, "`coca`, n given": COCA_N, "`coca`": COCA, "`lib-h`": LIB_H, "`coch`": COCH}
UNCAPACITATED = {
    "`lib`": LIB,
    "`coca`, n given": FREE_COCA,
    "`coca`, α = k": Variant("coca", capacitated=False, alpha_is_k=True),
    "`lib-h`": LIB_H,
    "`coch`": Variant("coch", capacitated=False),
}
TABLE_KS, UNCAPACITATED_K, FIGURE_KS = (2, 10, 30), 20, (2, 5, 10, 20, 30)

# The values of k that it covers, and the gap that it allows: a share, or so many of the paper's deviations.
TOLERANCES = {
    "`coca`, n given": ((10, 30), 0.15, 0),
    "`coch`": ((10, 30), 0.25, 2),
    "`lib`": (TABLE_KS, 0.25, 2),
    "`lib-h`": (TABLE_KS, 0.25, 2),
}

Published = dict[
    tuple[str, str, int], tuple[float, float]
]  # mean and deviation, by algorithm, data set and k


def read_published(path: Path) -> Published:
    with path.open(newline="") as file:
        return {
            (row["algorithm"], row["dataset"], int(row["k"])): (
                float(row["centers_mean"]),
                float(row["centers_std"]),
            )
            for row in csv.DictReader(file)
        }


def print_table(title: str, head: list[str], rows: Iterable[list[str]]) -> None:
    print(f"### {title}\n")
    for row in [head, ["---"] * len(head), *rows]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def print_centers(runs: Experiments, published: Published) -> None:
    def cell(variant: Variant, name: str, k: int) -> str:
        ours, (mean, deviation) = runs.online(variant, name, k), published[variant.algorithm, name, k]
        return f"**{ours.centers:,.1f}** ± {ours.deviation:,.1f} ({mean:,.1f} ± {deviation:,.1f})"

    tables = [(k, CAPACITATED, REAL + GENERATED) for k in TABLE_KS] + [(UNCAPACITATED_K, UNCAPACITATED, REAL)]
    for number, (k, variants, names) in enumerate(tables, 1):
        rows = ([name, *(cell(variant, name, k) for variant in variants.values())] for name in names)
        title = f"Table {number}: k = {k}" + (", no capacity" if variants is UNCAPACITATED else "")
        print_table(title, ["data", *variants], rows)


def print_costs(runs: Experiments) -> None:
    def cell(variant: Variant, name: str) -> str:
        ratios = (runs.cost_ratio(variant, name, k) for k in TABLE_KS)
        return " / ".join("–" if math.isnan(ratio) else f"{ratio:,.1f}" for ratio in ratios)

    rows = ([name, *(cell(variant, name) for variant in CAPACITATED.values())] for name in REAL + GENERATED)
    print_table(f"Cost ÷ CAP's, at k = {' / '.join(map(str, TABLE_KS))}", ["data", *CAPACITATED], rows)


def print_agreement(runs: Experiments, published: Published) -> bool:
    rows, agrees = [], True
    for title, (ks, share, deviations) in TOLERANCES.items():
        variant, gaps, missed = CAPACITATED[title], {}, []
        for name, k in ((name, k) for name in REAL for k in ks):
            mean, deviation = published[variant.algorithm, name, k]
            gap = runs.online(variant, name, k).centers - mean
            gaps[where := f"{gap / mean:+.1%} on {name}, k = {k}"] = abs(gap / mean)
            if abs(gap) > max(share * mean, deviations * deviation):
                missed.append(where)
        tolerance = f"{share:.0%}" + (f" or {deviations} deviations" if deviations else "")
        result = f"OUTSIDE: {'; '.join(missed)}" if missed else f"all {len(gaps)}"
        rows.append([title, ", ".join(map(str, ks)), tolerance, max(gaps, key=gaps.get), result])
        agrees &= not missed
    print_table(
        "Agreement, on the real data sets", ["rule", "k", "tolerance", "largest gap", "cells within it"], rows
    )
    return agrees


def draw(runs: Experiments, path: Path) -> None:
    panels: dict[str, Callable[[str, int], float]] = {
        "(a) coca ÷ CAP": lambda name, k: runs.cost_ratio(COCA_N, name, k),
        "(b) coch ÷ CAP": lambda name, k: runs.cost_ratio(COCH, name, k),
        "(c) lib ÷ coca, no capacity": lambda name, k: (
            runs.online(LIB, name, k).typical_cost / runs.online(FREE_COCA, name, k).typical_cost
        ),
    }
    with figure(path, 11, 3.9) as drawn:
        for axes, (title, ratio) in zip(drawn.subplots(1, 3), panels.items(), strict=True):
            for name in REAL + GENERATED:
                style = (
                    {"marker": "o"} if name in REAL else {"marker": ".", "linestyle": "--", "linewidth": 1}
                )
                axes.plot(FIGURE_KS, [ratio(name, k) or math.nan for k in FIGURE_KS], label=name, **style)
            axes.axhline(1, color="#8a909c", linewidth=0.8)
            axes.set(title=title, xlabel="k", ylabel="ratio of costs", xticks=FIGURE_KS, yscale="log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
        for axes in drawn.axes[:2]:
            axes.set(yticks=(1, 2, 3, 5, 10), ylim=drawn.axes[0].get_ylim())
        drawn.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=PICTURE, help="where Figure 1 goes")
    arguments = parser.parse_args()
    if not (data := os.environ.get("COCA_DATA_DIR")):
        print("Skipped: set COCA_DATA_DIR to a folder with paper/{adult,bank,diabetes,tables}.csv.")
        return
    runs, published = Experiments(Path(data)), read_published(Path(data) / "paper/tables.csv")
    agrees = print_agreement(runs, published)
    print_centers(runs, published)
    print_costs(runs)
    draw(runs, arguments.picture)
    sys.exit(not agrees)


if __name__ == "__main__":
    main()
