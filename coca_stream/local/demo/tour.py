"""The demo, step by step."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from coca_stream.local import KAFKA_VERSION, LocalKafka
from coca_stream.local.demo import town
from coca_stream.local.demo.commands import Commands
from coca_stream.local.demo.day import HOLD_MINUTES
from coca_stream.local.demo.screen import Screen
from coca_stream.settings import ModelSettings

if TYPE_CHECKING:
    from coca_stream.client.producer import PointProducer
    from coca_stream.local.demo.events import Events

SESSION_SECONDS = 2  # short, so that the killed service's partition moves on soon


def tour(settings: ModelSettings, count: int, *, live: bool = False) -> None:
    screen = Screen()
    screen.introduce(count, settings.capacity)
    points = town.orders(count)
    with ExitStack() as stack:
        commands = stack.enter_context(Commands())
        compiling = commands.start("compile")
        with screen.step("Starting Apache Kafka") as step:
            quick = {"group.min.session.timeout.ms": 1000 * SESSION_SECONDS}
            address = stack.enter_context(LocalKafka(properties=quick, notify=screen.note)).bootstrap_servers
            step.done = f"Apache Kafka {KAFKA_VERSION} is running at {address}"
        with screen.step("Compiling the kernels, which only the first run has to do") as step:
            compiling.finish()
            step.done = "The kernels are compiled"
        _serve(commands, address, settings, points, screen)
        with screen.step("Auditing the topics") as step:
            audit = commands.start("verify", "--bootstrap-servers", address).finish()
            step.done = "coca-stream verify"
        screen.quote(audit)
        if live:
            from coca_stream.local.demo.live import watch

            watch(commands, address, screen)
    screen.conclude()


def _serve(
    commands: Commands, address: str, settings: ModelSettings, points: NDArray[np.float64], screen: Screen
) -> None:
    # Not at the top: these load the compiler, which the first line on the screen need not wait for.
    from coca_stream.client.producer import PointProducer
    from coca_stream.local.demo.events import Events

    shown = f"--algorithm {settings.algorithm} --k {settings.k} --capacity {settings.capacity}"
    shown += f" --hold-for {HOLD_MINUTES}m"
    # Time is that of the records, so orders that are stamped in the past expire with no wait.
    now = int(1000 * time.time())
    early, later = (now - 60_000 * minutes for minutes in (HOLD_MINUTES, HOLD_MINUTES // 2))
    flags = [*shown.split(), "--bootstrap-servers", address, "--session-timeout", str(SESSION_SECONDS)]
    ids = [f"order-{number}" for number in range(1, len(points) + 1)]
    half = len(points) // 2
    service = commands.start("run", *flags)
    with PointProducer(address, broker_timeout=60) as producer, Events(address) as events:
        with screen.step("Starting the service and sending orders") as step:
            producer.send_many(ids[:half], points[:half], timestamps=early)
            producer.flush()
            events.await_outcomes(half, service.require_running)
            step.done = f"coca-stream run {shown} decided {half:,} orders"
        screen.list_events(events.sample())

        with screen.step("Killing the service and starting it again") as step:
            producer.send_many(ids[half:], points[half:], timestamps=later)
            service.kill()
            service = commands.start("run", *flags)
            producer.flush()
            events.await_outcomes(len(points), service.require_running)
            step.done = (
                f"Killed it (SIGKILL) with {len(points) - half:,} more on their way; a new one took over"
            )
        screen.list_events(events.assignments[-2:])

        with screen.step("Sending a repeat and a bad point") as step:
            again = events.assignments[-1].point_id
            producer.send("order-in-3d", [1.0, 2.0, 3.0], timestamp=later)
            producer.send(again, points[-1], timestamp=later)
            producer.flush()
            events.await_outcomes(len(points) + 2, service.require_running)
            step.done = f"Sent a point with three coordinates, and {again} again"
        screen.list_events([*events.rejected, events.assignments[-1]])
        screen.summarise(points, events.centers, events.assignments, len(events.rejected))
        _leave(producer, events, service.require_running, screen, (later, now), half)
    service.process.terminate()
    service.finish()


def _leave(
    producer: "PointProducer",
    events: "Events",
    check: Callable[[], None],
    screen: Screen,
    times: tuple[int, int],
    oldest: int,
) -> None:
    """Release an order, and then move time on until the `oldest` are due."""
    orders = [event for event in events.assignments if not event.repeat]
    delivered = min(reversed(orders[oldest:]), key=lambda event: event.remaining)
    (center,) = [event for event in events.centers if event.center_id == delivered.center_id]
    answered = len(events.assignments) + len(events.rejected)
    with screen.step("Releasing an order") as step:
        producer.release(delivered.point_id, timestamp=times[0])
        producer.send("order-next", center.coordinates, timestamp=times[0])
        producer.flush()
        events.await_departures(1, check)
        events.await_outcomes(answered + 1, check)
        step.done = f"{delivered.point_id} is delivered and released, and the next order takes its place"
    screen.list_events([events.changes[0], events.assignments[-1]])

    with screen.step("Letting time pass") as step:
        producer.send("order-late", center.coordinates, timestamp=times[1])
        producer.flush()
        events.await_departures(1 + oldest, check)
        events.await_outcomes(answered + 2, check)
        expired = [change for change in events.changes if change.kind == "expired"]
        step.done = f"An order is stamped {HOLD_MINUTES} minutes after the first, so {len(expired):,} expire"
    screen.list_events([*expired[:2], events.assignments[-1]])
