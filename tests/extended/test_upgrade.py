"""The released commit and this one take turns on one deployment. It needs git, and the project's history."""

import io
import os
import subprocess
import sys
import tarfile

import pytest

from coca_stream.settings import FormatSettings
from coca_stream.wire.events import EventDecoder
from tests.support.manual import ROOT
from tests.support.offline import command, point, release
from tests.support.processes import PATIENCE, wait_until
from tests.support.service import Service, flags

RELEASED = "68dd5e5"
EVENTS = EventDecoder(FormatSettings())
DEPOT = {"id": "depot", "coordinates": [500, 500], "capacity": 7}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")

    def run(service):
        where = {"bootstrap_servers": service.servers, "name": service.name, "until_idle": 0.1}
        return subprocess.run(
            [sys.executable, "-m", "coca_stream", "run", *flags(service.settings | where)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder)},
            capture_output=True,
            text=True,
            timeout=3 * PATIENCE,  # it compiles first
            check=False,
        )

    return run


def test_upgrade_rollback_migration_and_refusal(released, kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, centers=[DEPOT]) as service:
        service.write([(0, None, point("old", [500, 500], weight=2))])
        for is_released in (True, False, True):  # with nothing turned on, either goes on after the other
            sent = service.send(300, streams=3)
            if is_released:
                assert (done := released(service)).returncode == 0, done.stderr
            else:
                service.run()
        assert service.check()["points"] == 901
        assert not service.exists("changes")

        # Killed once the first records of format 2 are in the topic, committed or not.
        new, (end,) = {"releases": True, "center_commands": True}, service.ends("state")
        worker = service.start(**new)
        wait_until(lambda: service.ends("state") != [end], "the migration's first record")
        worker.kill()
        resize = command("resize", name="depot", capacity=9)
        later = [release("old"), point("new", [500, 500]), release("new"), resize]
        service.write([*sent, *((0, None, value) for value in later)])
        service.run(**new)

        assert sum(event["repeat"] for event in service.events("assignments")) == 300
        assert [event["reason"] for event in service.events("rejected")] == ["not_held"]
        changes = [EVENTS.change(message.value()) for message in service.records("changes")]
        assert [(each.kind, each.center_id, each.remaining) for each in changes] == [
            ("released", 0, 5),
            ("resized", 0, 7),
        ]

        written = service.ends("state")
        refusal = released(service)
        assert refusal.returncode == 3
        assert "has format 2" in refusal.stdout + refusal.stderr
        assert "Traceback" not in refusal.stdout + refusal.stderr
        assert service.ends("state") == written
