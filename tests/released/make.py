"""Writes this folder's samples. Run it once for a release, in a checkout of that release: python make.py"""

import ast
import pickle
from pathlib import Path

import numpy as np

import coca_stream

HERE = Path(__file__).parent
POINTS = np.random.default_rng(0).normal(size=(400, 2))
RULES = ("coca", "coch", "lib-h", "paced")


def names():
    """A line for each module, and for each of its classes, functions and methods, with the parameters."""
    root = Path(coca_stream.__file__).parent
    for file in sorted(root.rglob("*.py")):
        module = ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        if not module.endswith("__main__"):
            yield module
            yield from (f"{module}:{line}" for line in definitions(ast.parse(file.read_text())))


def definitions(parent):
    for node in parent.body:
        if not isinstance(node, ast.ClassDef | ast.FunctionDef):
            continue
        if node.name.startswith("_") and node.name != "__init__":
            continue
        if isinstance(node, ast.ClassDef):
            yield node.name
            yield from (f"{node.name}.{line}" for line in definitions(node))
        else:
            parameters = [each.arg for each in (*node.args.args, *node.args.kwonlyargs)]
            yield " ".join([node.name, *(each for each in parameters if each not in ("self", "cls"))])


def models():
    """Each rule's model halfway through the points, and the centers that it gives the rest."""
    for rule in RULES:
        model = coca_stream.Clusterer(k=3, capacity=20, algorithm=rule)
        for point in POINTS[:200]:
            model.assign(point)
        yield pickle.dumps(model), [model.assign(point).center for point in POINTS[200:]]


if __name__ == "__main__":
    (HERE / "names.txt").write_text("".join(f"{line}\n" for line in dict.fromkeys(names())))
    (HERE / "models.pickle").write_bytes(pickle.dumps(list(models())))
