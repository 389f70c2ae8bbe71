"""What the library and the kernels say of themselves."""

import doctest
import importlib
import inspect
import pkgutil
import re
import typing

import pytest
from numba.core.dispatcher import Dispatcher

from coca_stream import clustering
from coca_stream.clustering.assign import Nearest
from coca_stream.clustering.cap import Clustering, cap
from coca_stream.clustering.clusterer import Clusterer, Placement, Placements, Summary
from coca_stream.clustering.layout import Struct
from coca_stream.clustering.settings import ClusterSettings

MEMBERS = [getattr(each, "fget", each) for name, each in vars(Clusterer).items() if not name.startswith("_")]
PUBLIC = [Clusterer, *MEMBERS, Placement, Placements, Summary, cap, Clustering]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)
def test_it_describes_every_parameter_and_its_example_runs(public):
    names = [name for name in inspect.signature(public).parameters if name not in ("self", "keywords")]
    names += ClusterSettings.model_fields if public is Clusterer else ()
    assert re.findall(r"^    ([a-z_]+): ", inspect.getdoc(public), re.MULTILINE) == names

    (example,) = doctest.DocTestFinder(recurse=False).find(public)
    result = doctest.DocTestRunner().run(example)
    assert (result.failed, result.attempted > 0) == (0, True)


def test_the_keywords_that_an_editor_completes_are_the_settings():
    (declared,) = typing.get_args(typing.get_type_hints(Clusterer.__init__)["keywords"])
    keywords, settings = typing.get_type_hints(declared), typing.get_type_hints(ClusterSettings)
    assert list(keywords) == list(ClusterSettings.model_fields)
    # Those two take any sequence, and keep a tuple.
    assert {name for name in keywords if keywords[name] != settings[name]} == {
        "centers",
        "cluster_probabilities",
    }


def test_each_kernel_gives_the_shape_of_each_array():
    found = pkgutil.walk_packages(clustering.__path__, f"{clustering.__name__}.")
    modules = [importlib.import_module(module.name) for module in found]
    kernels = {
        each.py_func for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)
    }
    assert len(kernels) > 50
    missing = []
    for function in kernels:
        source, shapes = inspect.getsource(function), (function.__doc__ or "").partition("Shapes:")[2]
        for name, kind in typing.get_type_hints(function).items():
            # `Struct` and `Structs` are both `Any`, so only the source tells them apart.
            single = kind in (int, float, bool, Nearest, Struct) and f"{name}: Structs" not in source
            if name != "return" and not single and not re.search(rf"\b{name} (\(|see|five)", shapes):
                missing.append((function.__module__, function.__name__, name))
    assert not missing
