"""What a program could import from the released commit, and the models that it pickled, still work."""

import functools
import importlib
import inspect
import pickle
import re

import coca_stream
from coca_stream._released import MOVED
from tests.released.make import HERE, POINTS, RULES
from tests.support.manual import ROOT

# Compiled loops over the engine's private arrays, which take them in groups; and two merged into their twins.
OTHER_PARAMETERS = {"assign_rows", "insert_rows", "drop_full", "plain", "spread"}


def test_every_module_class_and_function_is_there_with_its_parameters():
    missing = []
    for line in (HERE / "names.txt").read_text().splitlines():
        (module, _, name), *parameters = line.split()[0].partition(":"), *line.split()[1:]
        try:
            found = functools.reduce(getattr, filter(None, name.split(".")), importlib.import_module(module))
        except (ImportError, AttributeError):
            missing.append(line)
            continue
        function = getattr(found, "py_func", found)
        if parameters and name not in OTHER_PARAMETERS and inspect.isroutine(function):
            now = [each for each in inspect.signature(function).parameters if each in parameters]
            missing += [line] if now != parameters else []
    assert not missing, "\n".join(missing)


def test_an_old_path_gives_the_same_module_and_a_renamed_field_both_names():
    old = importlib.import_module("coca_stream.service.state.saved")
    assert old is importlib.import_module("coca_stream.partition.checkpoint.saved")
    outcomes = importlib.import_module("coca_stream.service.decider").Outcomes(*[None] * 7, refusals={1: 2})
    assert outcomes.refusals == outcomes.rejections == {1: 2}


def test_pickled_models_go_on_as_they_would_have():
    for _, (model, centers) in zip(RULES, pickle.loads((HERE / "models.pickle").read_bytes()), strict=True):
        loaded = pickle.loads(model)
        assert [loaded.assign(point).center for point in POINTS[200:]] == centers


def test_nothing_in_the_project_uses_an_old_path():
    old = re.compile("|".join(rf"coca_stream\.{re.escape(each)}\b" for each in MOVED if ":" not in each))
    folders = "coca_stream", "tests", "benchmarks", "docs"
    files = [file for each in folders for file in (ROOT / each).rglob("*") if file.suffix in (".py", ".md")]
    assert [file for file in files if file.parent != HERE and old.search(file.read_text("utf-8"))] == []


def test_dir_lists_the_public_names():
    assert {"Clusterer", "PointProducer", "__version__"} <= set(dir(coca_stream))
    assert all(getattr(coca_stream, name) for name in dir(coca_stream))
