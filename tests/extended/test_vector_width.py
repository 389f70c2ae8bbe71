"""A partition may move to a worker with another processor. This compiles the engine anew, so it is slow."""

import hashlib
import itertools
import os
import subprocess
import sys

import numpy as np

from coca_stream.clustering.rules import RULES
from tests.clustering.cases import METRICS, Case, draw_points, settings_for
from tests.support.manual import ROOT


def digests():
    for algorithm, metric, dimensions in itertools.product(RULES, METRICS[:4], (3, 40)):
        points = draw_points("normal", np.random.default_rng(0), 1500, dimensions, metric["metric"])
        engine, decisions = Case(settings_for(algorithm, k=60, capacity=30, **metric), points).run()
        parts = decisions.center, decisions.distance, engine.snapshot().streams.words
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
        yield f"{algorithm} {metric} {dimensions} {digest}"


def test_the_plainest_processor_decides_and_saves_the_same(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.extended.test_vector_width"]
    plain = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    assert any(tmp_path.rglob("*assign_rows*"))
    assert plain.splitlines() == list(digests())


if __name__ == "__main__":
    print(*digests(), sep="\n")
