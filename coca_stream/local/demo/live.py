"""The demo's last part: the live page, over days that are replayed fast."""

import http.client
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

import numpy as np

from coca_stream.client.producer import PointProducer
from coca_stream.errors import CocaError
from coca_stream.local.demo import day
from coca_stream.local.demo.commands import FINISH_SECONDS, Commands
from coca_stream.local.demo.screen import Screen
from coca_stream.local.ports import HOST, free_port

NAME = "town"
DAYS = 6  # they lie in the past, and Kafka deletes records that are stamped over a week ago
FIRST_MINUTE = 11 * 60  # so that the rush at lunch is not long in coming
MINUTES_A_SECOND = 3


def watch(commands: Commands, address: str, screen: Screen) -> None:
    """It ends only by an interrupt or a failure."""
    where = ("--bootstrap-servers", address, "--name", NAME)
    settings, port = commands.folder / "town.toml", free_port()
    settings.write_text(day.settings())
    service = commands.start("run", *where, "--config", str(settings))
    page = commands.start(
        "serve", *where, "--port", str(port), "--index", str(commands.folder / "town.sqlite")
    )

    def check() -> None:
        service.require_running()
        page.require_running()

    with PointProducer(address, name=NAME, broker_timeout=60) as producer:
        minutes = replay(producer)
        with screen.step("Starting the live page") as step:
            example = f"order-{next(minutes)}"
            _await_order(port, example, check)
            step.done = f"coca-stream serve shows {len(day.DEPOTS)} depots as they fill and empty"
        screen.invite(f"http://{HOST}:{port}/", example, MINUTES_A_SECOND)
        for _ in minutes:
            check()
            time.sleep(1 / MINUTES_A_SECOND)
    screen.note(f"That was {DAYS} days. The page stays until Ctrl-C.")
    while True:
        check()
        time.sleep(1)


def replay(producer: PointProducer) -> Iterator[int]:
    """Each step sends a minute's orders, and gives the number of the last order so far."""
    minutes, places = day.orders()
    firsts = np.searchsorted(minutes, np.arange(day.MINUTES + 1))
    depot, pause, resume = day.BREAK
    start = datetime.now().replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=DAYS)
    sent = 0
    for days in range(DAYS):
        midnight = int(1000 * start.timestamp()) + days * day.MINUTES * 60_000
        for minute in range(0 if days else FIRST_MINUTE, day.MINUTES):
            if minute in (pause, resume):
                command = producer.pause_center if minute == pause else producer.resume_center
                command(depot, timestamp=midnight + 60_000 * minute)
            rows = slice(firsts[minute], firsts[minute + 1])
            if ids := [f"order-{sent + 1 + each}" for each in range(len(minutes[rows]))]:
                times = midnight + (60_000 * minutes[rows]).astype(np.int64)
                producer.send_many(ids, places[rows], timestamps=times)
            sent += len(ids)
            yield sent


def _await_order(port: int, order: str, check: Callable[[], None]) -> None:
    deadline = time.monotonic() + FINISH_SECONDS
    while time.monotonic() < deadline:
        check()
        # Not urllib, which would go through the shell's proxy.
        page = http.client.HTTPConnection(HOST, port, timeout=10)
        try:
            page.request("GET", f"/api/point?stream=default&id={order}")
            if page.getresponse().status == http.HTTPStatus.OK:
                return
        except OSError:
            pass  # it does not listen yet
        finally:
            page.close()
        time.sleep(0.2)
    raise CocaError(f"The page did not know {order} within {FINISH_SECONDS} seconds.")
