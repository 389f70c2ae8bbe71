"""These tests need a container engine, and the ports 8080, 9092 and 9464.

COCA_TEST_IMAGE=built  use the image coca-stream as it is, and do not build it.
"""

import contextlib
import os

import pytest
from testcontainers.core.docker_client import DockerClient

from tests.support.brokers import engine_answers
from tests.support.manual import ROOT
from tests.support.user import call

BUILT = os.environ.get("COCA_TEST_IMAGE") == "built"


@pytest.fixture(scope="session")
def engine():
    assert engine_answers(), "No container engine answers. Start Docker, or set DOCKER_HOST."
    with contextlib.closing(DockerClient().client) as client:
        yield client


@pytest.fixture(scope="session")
def image(engine):
    if not BUILT:
        call("docker", "build", "-f", "deploy/Dockerfile", "-t", "coca-stream", ".", cwd=ROOT)
    return engine.images.get("coca-stream")
