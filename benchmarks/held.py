"""What held points cost, with no broker: python -m benchmarks.held

First, points pass through one partition that holds 100,000 at a time, as they drift, under `paced`. One in
10,000 of the first million never leaves. Memory, the live records of the state, and the time to restore
must be the same after 20 million points as after 2 million. Then 5 million points are held at once.

Each run has a process of its own. Ids have 24 bytes. Memory is the growth of the peak resident size from the
moment when the kernels are loaded, so it includes a batch and every peak while the arrays grow.
"""

import argparse
import dataclasses
import multiprocessing
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.rig import peak_megabytes
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.processor import Input, Output, Processor
from coca_stream.partition.routing import Routing
from coca_stream.partition.warm_up import warm_up
from coca_stream.settings import ModelSettings, validate
from coca_stream.wire.batch import PointBatch, Texts
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.events import EventEncoder, Prefixes

BATCH = 10_000
ID_BYTES = 24
GROWTH = 10
MOST_GROWTH = 1.25
MOST_BYTES = 200
HERE = Routing(0, 1, lambda *_: 0)


class Costs(NamedTuple):
    """The state's size rises and falls as its logs are cleaned, so it is taken at its late peak."""

    megabytes: float
    state_megabytes: float
    restore_seconds: float


def processor_of(saved: Saved, hold_ms: int) -> Processor:
    streams = {"stays": {"hold_for": "none"}}
    given = {"k": 100, "capacity": 100, "algorithm": "paced", "hold_for": f"{hold_ms}ms", "streams": streams}
    return Processor(saved, validate(ModelSettings, given), HERE, EventEncoder(Prefixes()))


def outputs(points: int, hold_ms: int) -> Iterator[Output]:
    """A point comes each millisecond."""
    processor, random = processor_of(Saved.empty(Head(0, 1, "", 0, 0, 0)), hold_ms), np.random.default_rng(0)
    names, ones = Texts.of(["default", "stays"]), np.ones(BATCH, np.int64)
    for first in range(0, points, BATCH):
        numbers = np.arange(first, first + BATCH)
        ids = Texts.of(f"{number:0{ID_BYTES}}" for number in numbers.tolist())
        stays = (numbers % BATCH == 0) & (numbers < 1_000_000)
        places = random.normal(size=(BATCH, 2)) + numbers[:, None] / 200_000
        starts, streams = 2 * np.arange(BATCH + 1), names.take(stays.astype(np.int64))
        batch = PointBatch(ids, streams, starts, places.ravel(), ones, ones > 0, {})
        timed = dataclasses.replace(batch, times=numbers)
        yield processor.process(Input(timed, numbers, lambda _: (None, None), first + BATCH))


def passing(points: int, held: int) -> Costs:
    before = loaded()
    state: dict[bytes, bytes] = {}  # as compaction leaves it
    largest, most = state, 0
    for output in outputs(points, held):
        for key, value in zip(output.state.keys, output.state.values, strict=True):
            if value is None:
                del state[key or b""]
            else:
                state[key or b""] = value
        if output.next_offset > points / 2 and (size := sum(map(len, state.values()))) > most:
            largest, most = dict(state), size
    memory, seconds = peak_megabytes(psutil.Process()) - before, []
    for _ in range(5):
        began = time.process_time()
        processor_of(Saved.read(largest), held)
        seconds.append(time.process_time() - began)
    return Costs(memory, most / 2**20, min(seconds))


def bytes_for_each(points: int) -> float:
    before = loaded()
    held = sum(output.tally.points - output.tally.changes["expired"] for output in outputs(points, 10**9))
    return (peak_megabytes(psutil.Process()) - before) * 2**20 / held


def loaded() -> float:
    """Megabytes that are resident with the kernels loaded."""
    warm_up(changes=True)
    return float(psutil.Process().memory_info().rss / 2**20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--points", type=int, default=2_000_000, help="in the smaller run")
    parser.add_argument("--held", type=int, default=100_000, help="at a time, in both runs")
    parser.add_argument("--most", type=int, default=5_000_000, help="points held at once in the last run")
    arguments = parser.parse_args()
    warm_up(changes=True)  # compiling would raise a run's peak
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        print(f"{arguments.held:,} held\n{'points':>12} {'memory MB':>10} {'state MB':>10} {'restore s':>10}")
        runs = []
        for points in (arguments.points, GROWTH * arguments.points):
            runs.append(pool.submit(passing, points, arguments.held).result())
            print(f"{points:>12,}", *(f"{each:>10.3f}" for each in runs[-1]), flush=True)
        ratios = [large / small for small, large in zip(*runs, strict=True)]
        print(f"{'ratio':>12}", *(f"{each:>10.2f}" for each in ratios), f"  at most {MOST_GROWTH}")
        each = pool.submit(bytes_for_each, arguments.most).result()
    print(f"{arguments.most:,} held: {each:.0f} bytes for each, at most {MOST_BYTES}")
    sys.exit(max(ratios) > MOST_GROWTH or each > MOST_BYTES)


if __name__ == "__main__":
    main()
