"""How kernels are compiled and kept, on a small copy of the package."""

import os
import pty
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import coca_stream.compiled
from coca_stream import Clusterer, cap
from coca_stream.compiled import NOTICE

SOURCES = {
    "__init__.py": "",
    "constants.py": "STEP = 1",
    "unrelated.py": "",
    "deep/__init__.py": "",
    "deep/inner.py": """
from coca_stream.compiled import kernel
from ..constants import STEP
@kernel
def step(x):
    return x + STEP
""",
    "outer.py": """
from coca_stream.compiled import kernel
from coca_stream.deep import (
    inner,
)
@kernel
def twice(x):
    return inner.step(inner.step(x))
""",
}
PROBE = """
import gc
from coca_stream.compiled import announce_compiling
from coca_stream.outer import twice
announce_compiling()
print(twice(0), 'loaded' if twice.stats.cache_hits else 'compiled')
assert gc.isenabled()
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "coca_stream"
    (package / "deep").mkdir(parents=True)
    for name in ("compiled.py", "kernel_cache.py", "fingerprint.py"):
        shutil.copy(Path(coca_stream.compiled.__file__).with_name(name), package)
    for name, source in SOURCES.items():
        (package / name).write_text(source)
    return package


def probe(package, first="", stderr=subprocess.PIPE):
    """What a new process prints, and what it warns of."""
    command = [sys.executable, "-B", "-c", first + PROBE]
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        command,
        cwd=package.parent,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_a_kernel_is_compiled_again_when_and_only_when_something_that_it_imports_changes(package):
    assert probe(package) == ("2 compiled", "")
    (package / "unrelated.py").write_text("CHANGED = True")
    assert probe(package) == ("2 loaded", "")
    (package / "constants.py").write_text("STEP = 5")
    assert probe(package) == ("10 compiled", "")


@pytest.mark.parametrize(
    ("source", "reached"),
    [
        ("from coca_stream.constants import STEP", "constants.py"),
        ("from coca_stream import constants as c", "constants.py"),
        ("import coca_stream.constants", "constants.py"),
        ("import os, coca_stream.constants as c", "constants.py"),
        ("import coca_stream.deep.inner", "unrelated.py"),  # as coca_stream.unrelated
        ("from coca_stream import deep", "deep/inner.py"),
        ("from . import inner", "constants.py"),
        ("from . import NAME", "deep/__init__.py"),
        ("from .inner import *", "deep/inner.py"),
        ("from .. import *", "constants.py"),
        ("from .. import (\n    deep,  # (a comment)\n\n    constants,\n)", "constants.py"),
        ("from \\\n  ..constants import STEP", "constants.py"),
        ("x = 1; from ..constants import STEP", "constants.py"),
        ("try:\n    from ..constants import STEP\n\nfinally:\n    pass", "constants.py"),
        ("import os\n\n\ndef f():\n    from ..constants import STEP\n\n    return STEP", "constants.py"),
        ("import importlib", "constants.py"),
        ("from importlib import import_module", "constants.py"),
        ("c = __import__('coca_stream.constants')", "constants.py"),
    ],
)
def test_every_form_of_import_counts(package, source, reached):
    def fingerprint():
        return runpy.run_path(package / "fingerprint.py")["fingerprint"](package / "deep/user.py")

    (package / "deep/user.py").write_text(source)
    before = fingerprint()
    assert fingerprint() == before
    with (package / reached).open("a") as file:
        file.write("\nCHANGED = True")
    assert fingerprint() != before


@pytest.mark.parametrize(
    "change",
    [
        "del caching.InTreeCacheLocator",
        "caching.Cache.__init__ = lambda self, function: None",  # so its index is not where it was
        "del caching.Cache._load_overload, caching.Cache._save_overload",
    ],
)
def test_kernels_are_compiled_plainly_if_numbas_cache_changes(package, change):
    printed, warned = probe(package, f"from numba.core import caching\n{change}")
    assert printed == "2 compiled"
    assert warned.count("RuntimeWarning: coca-stream compiles its kernels at every start") == 1


def test_a_damaged_cache_is_replaced(package):
    probe(package)
    (index,) = package.rglob("*.nbi")  # and the kernel that only another calls has none
    index.write_bytes(index.read_bytes()[:-9])
    assert [probe(package), probe(package)] == [("2 compiled", ""), ("2 loaded", "")]


def test_compiling_is_announced_once_on_a_terminal(package):
    """The other tests see that a pipe gets nothing."""
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", 0) as shown, os.fdopen(terminal, "wb", 0) as stderr:
        assert [probe(package, stderr=stderr)[0] for _ in range(2)] == ["2 compiled", "2 loaded"]
        stderr.write(b"end\n")
        assert [line.decode().strip() for line in iter(shown.readline, b"end\r\n")] == [NOTICE]


@pytest.mark.parametrize("use", [lambda: Clusterer(k=1, capacity=1), lambda: cap([[0]], 1)])
def test_the_library_asks_for_the_announcement(use, monkeypatch):
    monkeypatch.setattr(coca_stream.compiled._watcher, "wanted", False)
    use()
    assert coca_stream.compiled._watcher.wanted
