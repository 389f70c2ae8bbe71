"""An image is read-only, so whatever `warm_up` leaves out is compiled again at every start, mid-batch."""

import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

from coca_stream import Clusterer
from coca_stream.clustering import assign
from coca_stream.clustering.cap import cap
from coca_stream.clustering.engine import Engine
from coca_stream.clustering.nearest import shortlist
from coca_stream.clustering.rules import RULES
from coca_stream.clustering.warm_up import warm_up, warm_up_lifecycle
from tests.clustering.cases import METRICS, Case, draw_points, settings_for


def machine_code():
    modules = [module for name, module in sys.modules.items() if name.startswith("coca_stream.")]
    kernels = (each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher))
    return {(kernel.__qualname__, str(signature)) for kernel in kernels for signature in kernel.signatures}


def use_everything():
    random = np.random.default_rng(0)
    for algorithm, metric, objective in itertools.product(RULES, METRICS[:4], ["kmeans", "kmedian"]):
        points = draw_points("normal", random, 1500, 3, metric["metric"])
        site = {"id": "site", "coordinates": points[0].tolist()}
        given = settings_for(algorithm, k=60, capacity=9, objective=objective, centers=[site], **metric)
        model = Clusterer(given)
        model.assign_many(np.asfortranarray(points, np.float32))
        pickle.loads(pickle.dumps(model)).assign(points[1].tolist(), np.int16(2))
        cap(np.asfortranarray(points[:40]), 3, objective=objective, **metric)

    # Estimates from blocks, one axis, and so many axes that a matrix product shortlists.
    for algorithm, k, dimensions in [("coca", 300, 1), ("coch", 1500, 2), ("lib", 300, 40)]:
        case = Case(settings_for(algorithm, k=k, capacity=50), random.normal(size=(2500, dimensions)))
        engine, _ = case.run()
        engine.touch([0], [0, 1])
        engine.remaining([0], [1])
        engine.take_changes()
        case.add_to(Engine()).restore(engine.snapshot(), engine.next_center)
    assert shortlist.gains(engine._pool.streams)[0]

    engine = Engine()
    for name in range(500):
        engine.add_stream(str(name), settings_for("coca", k=2, capacity=9), 1)
    engine.assign(random.integers(0, 500, 9000), np.arange(9001), random.random(9000), np.ones(9000, int))


def use_the_lifecycle():
    for algorithm in RULES:
        model = Clusterer(settings_for(algorithm, k=2, capacity=3, releases=True, max_distance=1))
        model.release(model.assign_many(np.random.default_rng(0).random((40, 2))).center[0], np.int16(1))
        model.resize_center(center := model.add_center([0, 0]), 9)
        pickle.loads(pickle.dumps(model)).retire_center(center)


def test_nothing_is_compiled_or_loaded_after_it():
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-m", "tests.clustering.test_warm_up"], cwd=root, check=True)


def test_a_small_model_under_the_papers_rules_needs_only_the_short_loop(monkeypatch):
    forms, assign_rows = [], assign.assign_rows
    monkeypatch.setattr(assign, "assign_rows", lambda *given: forms.append(given[2]) or assign_rows(*given))
    for algorithm in RULES:
        model = Clusterer(settings_for(algorithm, k=2, capacity=9))
        model.assign([0, 0])
        model.assign_many(np.random.default_rng(0).random((50, 2)))
        assert {listed is None for listed in forms} == {algorithm != "paced"}
        forms.clear()


if __name__ == "__main__":  # a new process, in which no other test has called a kernel
    warm_up()
    ready = machine_code()
    use_everything()
    assert ready
    assert machine_code() == ready, machine_code() - ready
    assert not any("staying" in signature for _, signature in ready), "code for releases was loaded"

    warm_up_lifecycle()
    ready = machine_code()
    use_the_lifecycle()
    assert machine_code() == ready, machine_code() - ready
