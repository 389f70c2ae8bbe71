"""The live page in Chromium, with 100,000 centers: python -m benchmarks.page

Every point opens a center, so the number in the map's caption tells which points it has drawn. A point's
delay runs from its sending, through the service and `serve`, to the frame after that drawing. It is taken for
single points, and under a steady stream, during which the map is then zoomed and moved.
The browser draws without a GPU.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

from benchmarks.browser import chromium
from benchmarks.rig import Rig, wait_for
from coca_stream import PointProducer
from coca_stream.local import SERVER_JVM, LocalKafka
from coca_stream.local.demo import town
from coca_stream.local.ports import free_port, is_listening

SETTINGS = {"k": 10, "capacity": 4, "max_distance": 1e-9}
RATE = 1000  # points a second
MOST_SECONDS = 1.0
KEYS = ["+"] * 5 + ["ArrowLeft", "ArrowUp", "ArrowRight", "ArrowDown"] + ["-"] * 5

WATCH = """() => {
  window.drawings = [];
  window.pauses = [0];
  const caption = document.getElementById("map-caption");
  new MutationObserver(() => {
    const centers = parseInt(caption.textContent.replaceAll(",", ""));
    requestAnimationFrame(() => setTimeout(() => drawings.push([Date.now() / 1000, centers])));
  }).observe(caption, { characterData: true, subtree: true });
  new PerformanceObserver((tasks) => pauses.push(...tasks.getEntries().map((task) => task.duration / 1000)))
    .observe({ type: "longtask" });
}"""


class Sender:
    def __init__(self, producer: PointProducer) -> None:
        self._producer, self._random = producer, np.random.default_rng(0)
        self.sent = 0

    def send(self, count: int) -> None:
        """Each at a place of its own, and with a weight that fills its center more or less."""
        places = self._random.normal(self._random.choice(town.orders(2000), count), 0.5)
        ids = range(self.sent, self.sent + count)
        self._producer.send_many(ids, places, weights=self._random.integers(1, 5, count))
        self.sent += count

    @contextlib.contextmanager
    def steadily(self, count: int, gap: float) -> Iterator[list[tuple[float, int]]]:
        """Gives the time of each sending, and how many had then been sent."""
        log, done = [], threading.Event()

        def work() -> None:
            while not done.wait(gap):
                log.append((time.time(), self.sent + count))
                self.send(count)

        thread = threading.Thread(target=work)
        thread.start()
        try:
            yield log
        finally:
            done.set()
            thread.join()


@contextlib.contextmanager
def serving(servers: str, name: str) -> Iterator[str]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        flags = {"bootstrap-servers": servers, "name": name, "port": port, "index": Path(folder, "index")}
        arguments = [f"--{flag}={value}" for flag, value in flags.items()]
        with subprocess.Popen([sys.executable, "-m", "coca_stream", "serve", *arguments]) as server:
            try:
                while server.poll() is None and not is_listening(port):
                    time.sleep(0.1)
                yield f"http://127.0.0.1:{port}/"
            finally:
                server.terminate()


def await_centers(page: Page, centers: int) -> None:
    page.locator("#map-caption", has_text=f"{centers:,} centers").wait_for()


def delays(page: Page, sender: Sender, count: int, gap: float, seconds: float) -> list[float]:
    with sender.steadily(count, gap) as log:
        page.wait_for_timeout(1000 * seconds)
    page.wait_for_function("(sent) => drawings.at(-1)?.[1] === sent", arg=sender.sent)
    drawings = page.evaluate("drawings")
    return [next(at for at, drawn in drawings if drawn >= sent) - began for began, sent in log]


def moves(page: Page) -> Iterator[float]:
    """From a key to the map of the new area. Until then the old picture is shown, shifted and scaled."""
    page.locator("#map").focus()
    for key in KEYS:
        began = time.monotonic()
        page.keyboard.press(key)
        page.wait_for_function("() => !document.getElementById('sheet').style.transform")
        yield time.monotonic() - began


def report(what: str, seconds: list[float]) -> bool:
    median, high = np.percentile(seconds, [50, 95])
    print(f"{what:44} median {median:.2f} s, 95% {high:.2f} s, longest {max(seconds):.2f} s")
    return high < MOST_SECONDS


def measure(page: Page, sender: Sender, url: str, seconds: float) -> bool:
    page.set_default_timeout(300_000)
    page.goto(url)
    await_centers(page, sender.sent)  # the index has caught up
    began = time.monotonic()
    page.reload()
    await_centers(page, sender.sent)
    print(f"The page with {sender.sent:,} centers loads again in {time.monotonic() - began:.2f} s.")
    page.evaluate(WATCH)
    met = [
        report("a single point reaches the map", delays(page, sender, 1, 1.3, seconds)),
        report(
            f"a point among {RATE:,} a second reaches it", delays(page, sender, RATE // 20, 0.05, seconds)
        ),
    ]
    with sender.steadily(RATE // 20, 0.05):
        met.append(report("a zoom or a move is drawn anew, meanwhile", list(moves(page))))
    print(f"The page did not answer to input for {max(page.evaluate('pauses')):.2f} s at most.")
    return all(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--centers", type=int, default=100_000)
    parser.add_argument("--seconds", type=float, default=20, help="for each kind of delay")
    parser.add_argument("--bootstrap-servers", help="a broker to use; by default it starts one")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        keep = stack.enter_context
        servers = arguments.bootstrap_servers or keep(LocalKafka(jvm_options=SERVER_JVM)).bootstrap_servers
        rig = Rig(servers)
        connection = keep(rig.deployment())
        service = keep(rig.start(connection, SETTINGS))
        sender = Sender(keep(PointProducer(servers, name=connection.settings.name)))
        sender.send(arguments.centers)
        wait_for(connection, sender.sent, [service])
        url = keep(serving(servers, connection.settings.name))
        page = keep(chromium()).new_page(viewport={"width": 1440, "height": 900}, locale="en-US")
        met = measure(page, sender, url, arguments.seconds)
    print(f"95% of each {'are' if met else 'are NOT'} under {MOST_SECONDS:g} s.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
