import contextlib

import pytest

from tests.support.proxy import Proxy
from tests.support.service import Service

QUICK = {"session_timeout": 2}


@pytest.fixture
def deploy(kafka, name, tmp_path):
    """Makes a deployment on the shared broker."""
    return lambda **settings: Service(kafka.bootstrap_servers, name, tmp_path, **settings)


@pytest.fixture
def proxy(proxied_kafka):
    """A worker goes through it if started with `bootstrap_servers=proxy.address`."""
    with contextlib.closing(Proxy(*proxied_kafka)) as proxy:
        yield proxy


@pytest.fixture
def deploy_proxied(proxied_kafka, name, tmp_path):
    """Makes a deployment on the broker behind `proxy`, whose dead workers are soon replaced."""
    servers = proxied_kafka[0].bootstrap_servers
    unwatched = {"stall_after": 3600}  # or the watchdog's requests would spring the traps
    return lambda **settings: Service(servers, name, tmp_path, **QUICK | unwatched | settings)


@pytest.fixture
def twin_of():
    """Makes a second deployment on the input of a first."""

    def twin(service, **changes):
        settings = service.settings | {"points_topic": service.topic("points")} | changes
        return Service(service.servers, f"{service.name}-twin", service.folder, **settings)

    return twin
