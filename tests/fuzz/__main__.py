"""Fuzzes the decoders with atheris:  python -m tests.fuzz [--seconds N] [TARGET ...]

An input that fails, takes over 5 s or needs over 1 GB is written to tests/fuzz/finds/, where the tests
replay it. Kernels are compiled with bounds checks, into a cache of their own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
FINDS = Path(__file__).parent / "finds"
TARGET_NAMES = ("records", "schemas", "shapes", "requests", "events", "checkpoints", "sealed")
TARGET_NAMES += ("json", "keys", "geometries")
WORDS = """null boolean int long float double bytes string record enum fixed array map type name namespace
fields items values symbols size logicalType decimal uuid scale id coordinates stream weight before after op
__deleted coca_stream.Release coca_stream.CenterCommand action center_id capacity schema payload wkb srid"""


def fuzz(target, seconds, folder):
    import atheris

    # Kernels must stay as they are written; the plain reader's branches guide the search for both.
    sources = (path for path in (ROOT / "coca_stream").rglob("*.py") if b"@kernel" in path.read_bytes())
    compiled = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__") for path in sources
    ]
    with atheris.instrument_imports(include=["coca_stream"], exclude=["coca_stream.clustering", *compiled]):
        from tests.fuzz.checks import TARGETS

    check, seeds = TARGETS[target]
    corpus = folder / target
    corpus.mkdir()
    for index, seed in enumerate(seeds()):
        check(seed)  # compiles, before anything is timed
        (corpus / str(index)).write_bytes(seed)
    (folder / "words").write_text("".join(f'"\\"{word}\\""\n' for word in WORDS.split()))
    FINDS.mkdir(exist_ok=True)
    limits = [f"-max_total_time={seconds}", "-timeout=5", "-rss_limit_mb=1024", "-print_final_stats=1"]
    files = [f"-dict={folder / 'words'}", f"-artifact_prefix={FINDS / target}-", str(corpus)]
    atheris.Setup([sys.argv[0], *limits, *files], check)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGET_NAMES))
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(TARGET_NAMES):
        parser.error(f"no such target: {', '.join(unknown)}")
    if arguments.folder:
        return fuzz(arguments.targets[0], arguments.seconds, arguments.folder)

    # libFuzzer ends its process, so each target gets one.
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": folder}
        for target in arguments.targets or TARGET_NAMES:
            options = [target, f"--seconds={arguments.seconds}", f"--folder={folder}"]
            if subprocess.call([sys.executable, "-m", "tests.fuzz", *options], env=environment):
                failed.append(target)
    return f"failed: {', '.join(failed)}" if failed else None


if __name__ == "__main__":
    sys.exit(main())
