"""How `Clusterer` scales with centers, dimensions and time, with no Kafka: python -m benchmarks.engine

Each figure is a ratio of processor times in one run. Exits with 1 if one is past its limit.
"""

import argparse
import sys
import time
from collections.abc import Callable

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from coca_stream import Clusterer
from coca_stream.clustering.warm_up import warm_up

ROUNDS = 5
_BATCH = 50_000


def report(measure: str, figure: str, limit: str, met: bool) -> bool:
    print(f"{measure:<46} {figure:<40} {limit:<9} {'ok' if met else 'FAILED'}", flush=True)
    return met


def each_point(work: Callable[[np.ndarray], object], points: np.ndarray) -> float:
    """Microseconds for a point."""
    began = time.process_time()
    work(points)
    return (time.process_time() - began) / len(points) * 1e6


def with_room(centers: np.ndarray) -> Clusterer:
    """A model that has opened these centers from points, and can open no more."""
    model = Clusterer(algorithm="lib", k=len(centers) - 1, capacity=10**9, max_centers=len(centers))
    model.assign_many(centers)
    if model.totals.open_centers != len(centers):
        raise RuntimeError(f"{model.totals.open_centers} of {len(centers)} centers have room")
    return model


def compare(points: np.ndarray, *works: Callable[[np.ndarray], object]) -> tuple[float, str]:
    """The first one's median time ÷ the second's. They alternate."""
    times = np.array([[each_point(work, part) for work in works] for part in np.split(points, ROUNDS)])
    first, second = np.median(times, axis=0)
    return first / second, f"{first:.2f} ÷ {second:.2f} µs = {first / second:.2f}"


def centers() -> bool:
    random, met = np.random.default_rng(0), True
    for shape, draw in {"uniform": random.random, "normal": random.standard_normal}.items():
        many, few = with_room(draw((100_000, 2))), with_room(draw((1000, 2)))
        ratio, figure = compare(draw((2_500_000, 2)), many.assign_many, few.assign_many)
        met &= report(f"100,000 centers / 1,000; 2 dimensions, {shape}", figure, "<= 4", ratio <= 4)
    return met


def scan(sites: np.ndarray) -> Callable[[np.ndarray], list[int]]:
    """The numpy scan: for each point, the squared distance to every center."""

    def nearest(point: np.ndarray) -> int:
        gaps = sites - point
        return int(np.einsum("ij,ij->i", gaps, gaps).argmin())

    return lambda points: [nearest(point) for point in points]


def dimensions() -> bool:
    random, met = np.random.default_rng(0), True
    for count, rows in ((64, 20_000), (768, 5000)):  # normal data, in which no tree can prune
        sites, points = random.normal(size=(1000, count)), random.normal(size=(rows, count))
        model, plain = with_room(sites), scan(sites)
        if model.assign_many(points[:500]).center.tolist() != plain(points[:500]):
            raise RuntimeError("the scan and the engine disagree")
        ratio, figure = compare(points, plain, model.assign_many)
        met &= report(f"numpy scan / Clusterer; {count} dimensions", figure, ">= 5", ratio >= 5)
    return met


def endurance(points: int = 20_000_000) -> bool:
    """A twin stops after the first tenth, so that its second and the model's last can alternate."""
    random, process, batches = np.random.default_rng(0), psutil.Process(), points // 10 // _BATCH
    model, twin = Clusterer(k=10, capacity=100), Clusterer(k=10, capacity=100)
    times, megabytes = [], []
    for tenth in range(10):
        for _ in range(batches):
            batch = random.normal(size=(_BATCH, 6))
            takers = (model, twin) if tenth in (0, 9) else (model,)
            times.append([each_point(taker.assign_many, batch) for taker in takers])
        megabytes.append(process.memory_info().rss / 2**20)
    last, second = np.mean(times[-batches:], axis=0)
    ratio, growth = last / second, megabytes[-1] - megabytes[1]
    figure = f"{last:.3f} ÷ {second:.3f} µs = {ratio:.2f}"
    met = report(f"{points:,} points: last tenth / second", figure, "<= 1.3", ratio <= 1.3)
    figure = f"{growth:+.1f} MB, after {model.totals.centers:,} centers"
    return report(f"{points:,} points: memory, last less second", figure, "< 2 MB", growth < 2) and met


MEASURES = {"endurance": endurance, "centers": centers, "dimensions": dimensions}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=f"any of {', '.join(MEASURES)}")
    chosen = parser.parse_args().measures or list(MEASURES)
    if unknown := set(chosen) - set(MEASURES):
        parser.error(f"no such measure: {', '.join(sorted(unknown))}")
    warm_up()
    with threadpool_limits(1):  # idle threads spin, which counts as processor time
        met = [MEASURES[measure]() for measure in chosen]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
