"""docker-compose.yml, used from the host with no flag for the broker."""

import http.client
import json
import shutil
import subprocess
import sys
import uuid
from contextlib import closing

import pytest

from coca_stream import Clusterer, Subscriber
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
        return self.healthy("coca-stream")

    def healthy(self, service):
        container = self.container(service)

        def passes():
            container.reload()
            return container.attrs["State"]["Health"]["Status"] == "healthy"

        wait_until(passes, f"the health check of {service}")
        return container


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


def from_the_page(path):
    """The body of a success, or None."""
    with closing(http.client.HTTPConnection("localhost", 8080, timeout=30)) as page:
        page.request("GET", path)
        answer = page.getresponse()
        return answer.read() if answer.status == 200 else None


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

    stack("down")  # the volumes alone stay
    stack.up()
    coca("produce", third, "--id-column", "id")
    await_assignment(29_999)
    # The image's kernels are not built for this processor's model, and the oracle's are.
    check_events(coca, points, k=10, capacity=100)
    coca("verify")

    stack.healthy("serve")
    found = wait_until(lambda: from_the_page("/api/point?id=29999"), "the last point's look-up")
    assert json.loads(found)["center_id"] == Clusterer(k=10, capacity=100).assign_many(points).center[-1]
    assert b"static/main.js" in from_the_page("/")
    assert b"plotly.js v" in from_the_page("/static/plotly.min.js")[:100]
