import subprocess
import sys

import psutil
import pytest

from coca_stream.local.guard import Guard
from tests.support.brokers import is_running
from tests.support.processes import wait_until

OWNER = """
import sys
from pathlib import Path
from coca_stream.local.guard import Guard

scratch = Path(sys.argv[1])
guard = Guard(scratch)
guard.spawn(["sh", "-c", "sleep 600 & touch $0/started; wait", scratch], scratch / "log")
input()
guard.close()
"""


@pytest.mark.parametrize("killed", [False, True])
def test_grandchildren_and_the_folder_go_too(tmp_path, killed):
    scratch = tmp_path / "scratch"
    with psutil.Popen([sys.executable, "-c", OWNER, scratch], stdin=subprocess.PIPE) as owner:
        wait_until((scratch / "started").exists, "the child")
        family = owner.children(recursive=True)
        assert len(family) >= 3
        if killed:
            owner.kill()
        owner.communicate(b"\n")
    assert killed or not scratch.exists()
    wait_until(lambda: not scratch.exists() and not any(map(is_running, family)), "the clean-up", 30)


def test_a_kill_just_as_the_folder_is_made_leaves_nothing(tmp_path):
    dying = "import os\nmake = os.mkdir\nos.mkdir = lambda *given: (make(*given), os.kill(os.getpid(), 9))\n"
    owner = subprocess.run([sys.executable, "-c", dying + OWNER, tmp_path / "scratch"], check=False)
    assert owner.returncode == -9
    wait_until(lambda: not list(tmp_path.iterdir()), "the clean-up", 30)


def test_a_folder_that_exists_is_never_taken_for_scratch(tmp_path):
    with pytest.raises(FileExistsError):
        Guard(tmp_path)
    assert tmp_path.exists()
