"""docker-compose.yml, used from the host with no flag for the broker."""

import shutil
import subprocess
import sys
import uuid

import pytest

from coca_stream import Subscriber
from tests.support.manual import ROOT
from tests.support.processes import wait_until
from tests.support.user import call, check_events, generated, write_parts


class Stack:
    """A project with a name of its own, so that its volume is not that of the user's `docker compose up`."""

    def __init__(self, engine, folder):
        self._folder = folder  # which has no .env
        self._engine, self._name = engine, f"coca-test-{uuid.uuid4().hex[:8]}"
        asked = shutil.which("docker") and subprocess.run(
            ["docker", "compose", "version"], capture_output=True, check=False
        )
        self._program = ["docker", "compose"] if asked and asked.returncode == 0 else ["docker-compose"]

    def __call__(self, *arguments):
        files = ("--file", ROOT / "docker-compose.yml", "--project-directory", self._folder)
        return call(*self._program, *files, "--project-name", self._name, *arguments)

    def container(self, service):
        return self._engine.containers.get(self("ps", "-q", service).stdout.strip())

    def up(self):
        self("up", "--detach", "--no-build")
        service = self.container("coca-stream")

        def healthy():
            service.reload()
            return service.attrs["State"]["Health"]["Status"] == "healthy"

        wait_until(healthy, "the service's health check")
        return service


@pytest.fixture
def stack(engine, image, tmp_path):
    compose = Stack(engine, tmp_path)
    yield compose
    try:
        print(compose("logs", "--tail", 15, "--no-color").stdout)
    finally:
        compose("down", "--volumes", "--timeout", 0)


def coca(*arguments):
    return call(sys.executable, "-m", "coca_stream", *arguments)


def await_assignment(point):
    with Subscriber("assignments", from_beginning=True) as events:
        wait_until(lambda: any(event.point_id == str(point) for event in events.poll()), f"point {point}")


def test_decisions_survive_a_killed_service_and_new_containers(stack, tmp_path):
    points = generated(30_000, 4)
    first, second, third = write_parts(points, tmp_path, 3)
    service = stack.up()
    coca("produce", first, "--id-column", "id")
    await_assignment(0)
    service.kill()
    coca("produce", second, "--id-column", "id")
    service = stack.up()
    await_assignment(19_999)

    stack("stop", "coca-stream")
    service.reload()
    assert service.attrs["State"]["ExitCode"] == 0
    assert b'"event": "stopped"' in service.logs()

    stack("down")  # the volume alone stays
    stack.up()
    coca("produce", third, "--id-column", "id")
    await_assignment(29_999)
    # The image's kernels are not built for this processor's model, and the oracle's are.
    check_events(coca, points, k=10, capacity=100)
    coca("verify")
