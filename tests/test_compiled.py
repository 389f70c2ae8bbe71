"""The kernels' cache, on a small copy of the package."""

import shutil
import subprocess
import sys
from pathlib import Path

import coca_stream.compiled

SOURCES = {
    "__init__.py": "",
    "constants.py": "STEP = 1",
    "unrelated.py": "",
    "deep/__init__.py": "",
    "deep/inner.py": """
from coca_stream.compiled import kernel
from coca_stream.constants import STEP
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
PROBE = (
    "from coca_stream.outer import twice as f; print(f(0), 'loaded' if f.stats.cache_hits else 'compiled')"
)


def test_a_kernel_is_compiled_again_when_and_only_when_something_that_it_imports_changes(tmp_path):
    package = tmp_path / "coca_stream"
    (package / "deep").mkdir(parents=True)
    shutil.copy(Path(coca_stream.compiled.__file__), package)
    for name, source in SOURCES.items():
        (package / name).write_text(source)

    def probe():
        return subprocess.check_output([sys.executable, "-B", "-c", PROBE], cwd=tmp_path, text=True).strip()

    assert probe() == "2 compiled"
    (package / "unrelated.py").write_text("CHANGED = True")
    assert probe() == "2 loaded"
    (package / "constants.py").write_text("STEP = 5")
    assert probe() == "10 compiled"
