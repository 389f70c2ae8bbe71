import subprocess
import sys

import psutil
import pytest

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
    with psutil.Popen([sys.executable, "-c", OWNER, tmp_path], stdin=subprocess.PIPE) as owner:
        wait_until((tmp_path / "started").exists, "the child")
        family = owner.children(recursive=True)
        assert len(family) >= 3
        if killed:
            owner.kill()
        owner.communicate(b"\n")
    assert killed or not tmp_path.exists()
    wait_until(lambda: not tmp_path.exists() and not any(map(is_running, family)), "the clean-up", 30)
