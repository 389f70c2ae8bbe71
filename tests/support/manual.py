"""The examples in the manual, so that tests run the very text that users copy."""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def blocks(page, language, heading=None):
    """The fenced blocks in docs/`page`, or in its section `## heading`."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    if heading is not None:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    found = re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    assert found, f"{page} has no {language} example"
    return found


def shell(script, folder, **variables):
    """Runs the script with this environment's commands first on the path. Any failure fails the test."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "LC_ALL": "C.UTF-8", **variables}
    command = ["bash", "-euo", "pipefail", "-c", script]
    result = subprocess.run(
        command, cwd=folder, env=environment, input="", capture_output=True, encoding="utf-8", check=False
    )
    assert result.returncode == 0, f"{script}\n{result.stdout}{result.stderr}"
    return result


def aimed(example, bootstrap_servers, name):
    """An example that names the default broker, turned to a test's broker and deployment."""
    assert "localhost:9092" in example
    return re.sub(r'\bcoca(?=[."])', name, example).replace("localhost:9092", bootstrap_servers)
