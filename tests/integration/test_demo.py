"""`coca-stream demo`, which starts a Kafka of its own."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest

from coca_stream import Clusterer
from coca_stream.local.demo import day, town
from tests.support.brokers import is_running
from tests.support.processes import PATIENCE, wait_until
from tests.support.user import call

DEMO = (sys.executable, "-m", "coca_stream", "demo")


@pytest.fixture
def start(tmp_path):
    """Starts the demo with `tmp_path` for its temporary files."""
    started = []

    def start(*arguments, **variables):
        started.append(
            psutil.Popen(
                [*DEMO, *arguments],
                env=os.environ | {"TMPDIR": str(tmp_path), **variables},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                # A shell's `&` makes its job ignore Ctrl-C, and children inherit that.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return started[-1]

    yield start
    for demo in filter(is_running, started):
        demo.kill()
        demo.communicate()


def read_to(demo, words):
    lines = []
    for line in demo.stdout:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail(f"The demo ended before {words!r}:\n{''.join(lines)}")


def test_it_shows_the_real_decisions_whatever_the_shell_holds(start, tmp_path):
    shell = {"COCA_NAME": "other", "COCA_SEED": "5", "COCA_CONFIG": "none.toml", "PYTHONIOENCODING": "ascii"}
    demo = start("--points", "2000", "--k", "3", "--capacity", "20", **shell)
    shown = read_to(demo, "took over")
    children = demo.children(recursive=True)
    assert any("java" in command_of(child) for child in children)
    shown += demo.stdout.read()
    assert demo.wait() == 0, shown

    expected = Clusterer(k=3, capacity=20).assign_many(town.orders(2000))
    loads = np.bincount(expected.center)
    assert "2,000 assigned, 1 repeat, 1 rejected" in shown
    assert f"{len(loads)} opened, {sum(loads == 20)} full" in shown
    assert f"{expected.distance.mean():.2f} km on average" in shown
    assert shown.count(f"order-2000  -> center {expected.center[-1]},") == 2
    (center,) = re.findall(r"leaves center (\d+), released: room for 1\n", re.sub(" +\n", "\n", shown))
    assert f"order-next  -> center {center}, 0.00 km away, which is now full" in shown
    assert "so 1,000 expire" in shown
    assert f"order-1     leaves center {expected.center[0]}, expired" in shown
    assert "* coca-stream verify" in shown
    assert not any(map(is_running, children))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "moment"), [(signal.SIGINT, "java"), (signal.SIGTERM, "compile"), (signal.SIGKILL, "run")]
)
def test_a_signal_leaves_nothing_behind(start, tmp_path, number, moment):
    demo = start()

    def reached():
        assert demo.poll() is None, demo.stdout.read()
        children = demo.children(recursive=True)
        return any(moment in command_of(child) for child in children) and children

    children = wait_until(reached, f"the process {moment!r}")
    demo.send_signal(number)
    shown = demo.communicate(timeout=PATIENCE)[0]
    assert demo.returncode in (128 + number, -number), shown  # a shell shows both as the first
    assert "Traceback" not in shown
    wait_until(lambda: not any(map(is_running, children)), "the demo's processes to end", 30)
    wait_until(lambda: not list(tmp_path.iterdir()), "its files to go", 30)


@pytest.mark.slow
def test_it_ends_on_the_live_page_whose_depots_fill_until_ctrl_c(start, tmp_path):
    demo = start("--serve", "--points", "100")
    shown = read_to(demo, "Ctrl-C")
    ((port,), (order,)) = (
        re.findall(r"http://127.0.0.1:(\d+)/", shown),
        re.findall(r"search for +(\S+)", shown),
    )

    def ask(path):
        with closing(http.client.HTTPConnection("127.0.0.1", int(port), timeout=PATIENCE)) as page:
            page.request("GET", path)
            return json.load(page.getresponse())

    assert ask(f"/api/point?id={order}")["center"]["name"] in [name for name, *_ in day.DEPOTS]
    wait_until(lambda: ask("/api/stream")["stream"]["full"], "the rush to fill a depot")
    assert ask("/api/stream")["stream"]["left"] > 0
    children = demo.children(recursive=True)
    demo.send_signal(signal.SIGINT)
    shown = demo.communicate(timeout=PATIENCE)[0]
    assert demo.returncode == 128 + signal.SIGINT, shown
    assert "Traceback" not in shown
    assert not any(map(is_running, children))
    assert not list(tmp_path.iterdir())


def command_of(process):
    try:
        return [process.name(), *process.cmdline()]
    except psutil.Error:
        return []


def test_a_bad_setting_is_named_before_anything_starts():
    done = call(*DEMO, "--capacity", 0, status=2)
    assert (done.stdout, done.stderr.startswith("error: capacity")) == ("", True)


def test_the_map_has_north_at_the_top_and_leaves_out_what_is_outside():
    points = np.array([[1.0, 1.0], [35.0, 13.0], [-1.0, 1.0], [10.0, 99.0]])
    cells = town.draw(points, [((1.0, 13.0), False), ((35.0, 13.0), True)], 10)
    assert cells.tolist() == [
        [town.CENTER, *[town.EMPTY] * 8, town.FULL_CENTER],
        [town.ORDERS, *[town.EMPTY] * 9],
    ]
