"""Fixtures for all tests.

COCA_TEST_KAFKA  local, container, or the HOST:PORT of a broker to use. By default, a container
                 where an engine answers, and otherwise the local Kafka.
COCA_DATA_DIR    the folder of real data sets; tests that need them are skipped without it.
"""

import os
import re
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.brokers import fast_kafka, open_broker
from tests.support.proxy import proxied_listener

KAFKA_CHOICE = os.environ.get("COCA_TEST_KAFKA", "")
DATA_DIR = Path(os.environ["COCA_DATA_DIR"]).resolve() if os.environ.get("COCA_DATA_DIR") else None
LONGEST = ("faults/test_soak", "faults/test_lost_markers", "faults/", "integration/", "local/")

# No deadline: the first example may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    with pytest.MonkeyPatch.context() as patch:
        for variable in [each for each in os.environ if each.upper().startswith("COCA_")]:
            patch.delenv(variable)
        yield


@pytest.fixture(scope="session")
def proxied_kafka():
    """A local broker that tests share, and its listeners, of which one is for a `Proxy`."""
    listeners = proxied_listener()
    with fast_kafka(listeners=listeners) as broker:
        yield broker, listeners


@pytest.fixture(scope="session")
def kafka(request):
    """A real broker that tests share, with `.bootstrap_servers`. To kill one, use `fast_kafka`."""
    with open_broker(KAFKA_CHOICE, lambda: request.getfixturevalue("proxied_kafka")[0]) as broker:
        yield broker


@pytest.fixture(scope="session")
def data_dir():
    if DATA_DIR is None:
        pytest.skip("needs the real data sets: set COCA_DATA_DIR")
    if not DATA_DIR.is_dir():
        pytest.fail(f"COCA_DATA_DIR is not a folder: {DATA_DIR}")
    return DATA_DIR


@pytest.fixture
def name(request):
    """A deployment's name that no other test has used."""
    test = re.sub("[^a-z0-9]+", "-", request.node.name.lower().removeprefix("test_"))[:24].strip("-")
    return f"{test}-{uuid.uuid4().hex[:8]}"


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Parallel workers take whole files in this order, so no long one is left for the end."""
    starts = [*(f"tests/{start}" for start in LONGEST), ""]
    items.sort(key=lambda item: [item.nodeid.startswith(start) for start in starts].index(True))


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Turns `slow_except` into `slow`. Here all of a test's variants are seen, whichever are selected."""
    variants = yield
    if isinstance(variants, list) and variants and (quick := variants[0].get_closest_marker("slow_except")):
        by_id = {each.callspec.id: each for each in variants}
        if unknown := set(quick.args) - by_id.keys():
            pytest.fail(f"{variants[0].originalname} has no variant {unknown}, only {list(by_id)}")
        for key in by_id.keys() - set(quick.args):
            by_id[key].add_marker("slow")
    return variants


def pytest_itemcollected(item):
    if "kafka" in getattr(item, "fixturenames", ()):
        item.add_marker("shared_kafka")


def pytest_runtest_call(item):
    # A report's properties reach the summary from parallel workers too.
    if broker := getattr(item, "funcargs", {}).get("kafka"):
        item.user_properties.append(("kafka", broker.description))


def pytest_terminal_summary(terminalreporter):
    reports = [report for outcome in ("passed", "failed") for report in terminalreporter.getreports(outcome)]
    used = {dict(getattr(report, "user_properties", ())).get("kafka") for report in reports}
    for description in sorted(used - {None}):
        terminalreporter.write_line(f"Kafka: {description}")
