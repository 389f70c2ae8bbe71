"""The demo, step by step."""

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from coca_stream.local import KAFKA_VERSION, LocalKafka
from coca_stream.local.demo import town
from coca_stream.local.demo.commands import Commands
from coca_stream.local.demo.screen import Screen
from coca_stream.settings import ModelSettings

SESSION_SECONDS = 2  # short, so that the killed service's partition moves on soon


def tour(settings: ModelSettings, count: int) -> None:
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
    screen.conclude()


def _serve(
    commands: Commands, address: str, settings: ModelSettings, points: NDArray[np.float64], screen: Screen
) -> None:
    # Not at the top: these load the compiler, which the first line on the screen need not wait for.
    from coca_stream.client.producer import PointProducer
    from coca_stream.local.demo.events import Events

    shown = f"--algorithm {settings.algorithm} --k {settings.k} --capacity {settings.capacity}"
    flags = [*shown.split(), "--bootstrap-servers", address, "--session-timeout", str(SESSION_SECONDS)]
    ids = [f"order-{number}" for number in range(1, len(points) + 1)]
    half = len(points) // 2
    service = commands.start("run", *flags)
    with PointProducer(address, broker_timeout=60) as producer, Events(address) as events:
        with screen.step("Starting the service and sending orders") as step:
            producer.send_many(ids[:half], points[:half])
            producer.flush()
            events.await_outcomes(half, service.require_running)
            step.done = f"coca-stream run {shown} decided {half:,} orders"
        screen.list_events(events.sample())

        with screen.step("Killing the service and starting it again") as step:
            producer.send_many(ids[half:], points[half:])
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
            producer.send("order-in-3d", [1.0, 2.0, 3.0])
            producer.send(again, points[-1])
            producer.flush()
            events.await_outcomes(len(points) + 2, service.require_running)
            step.done = f"Sent a point with three coordinates, and {again} again"
        screen.list_events([*events.rejected, events.assignments[-1]])
    service.process.terminate()
    screen.summarise(points, events.centers, events.assignments, len(events.rejected))
    service.finish()
