"""Writes constraints.txt: the newest versions that pyproject.toml allows. `make constraints` runs it."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
HEADER = "# The versions that CI and the image install. `make constraints` renews them; see CONTRIBUTING.md."


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    # hatchling asks for editables only once it runs.
    wanted = [".[test,lint,extended]", *project["build-system"]["requires"], "editables"]
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    resolve = [*pip, "install", "--dry-run", "--ignore-installed", "--report", "-", *wanted]
    unpinned = {name: value for name, value in os.environ.items() if not re.match("PIP_.*CONSTRAINT", name)}
    report = json.loads(subprocess.check_output(resolve, cwd=ROOT, env=unpinned))
    found = [each["metadata"] for each in report["install"] if not each["is_direct"]]
    versions = {re.sub("[-_.]+", "-", each["name"].lower()): each["version"] for each in found}
    lines = [HEADER, *(f"{name}=={versions[name]}" for name in sorted(versions))]
    (ROOT / "constraints.txt").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
