"""The service from start to stop."""

import contextlib
import time

import structlog

from coca_stream.kafka.connection import Connection, KafkaUnavailable
from coca_stream.kafka.schema_sources import open_formats
from coca_stream.partition.warm_up import warm_up
from coca_stream.service.deployment import Deployment, TopicsChanged
from coca_stream.service.gc_tuning import Housekeeper
from coca_stream.service.monitoring.health import Vitals, serve
from coca_stream.service.monitoring.logs import Throttle
from coca_stream.service.monitoring.metrics import Metrics
from coca_stream.service.monitoring.monitor import Monitor
from coca_stream.service.monitoring.watchdog import Watchdog
from coca_stream.service.signals import on_stop
from coca_stream.service.worker import Worker
from coca_stream.settings import (
    ConnectionSettings,
    FormatSettings,
    ModelSettings,
    ServiceSettings,
    Sources,
    TopicSettings,
)
from coca_stream.wire.warm_up import warm_up_json

log = structlog.get_logger()


def run(settings: Sources, until_idle: float | None = None) -> None:
    """Run in the main thread until a signal comes, or until nothing has come for `until_idle` seconds."""
    model, service, topics = (
        settings.build(ModelSettings),
        settings.build(ServiceSettings),
        settings.build(TopicSettings),
    )
    connection = Connection(settings.build(ConnectionSettings))
    records = settings.build(FormatSettings)
    formats = open_formats(connection.settings, records, log.warning)
    vitals, metrics = Vitals(service.stuck_after), Metrics()
    metrics.ready.set_function(lambda: vitals.waiting_for is None and not vitals.stuck)
    watchdog = Watchdog(connection, vitals, metrics, service.stall_after)
    monitor = Monitor(metrics, watchdog)
    housekeeper: Housekeeper | None = None
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(watchdog.watching())
        cleanup.callback(setattr, connection, "closing", True)
        if service.http_port is not None:
            cleanup.enter_context(serve(service.http_host, service.http_port, vitals, metrics.registry))
        log.info(
            "starting",
            name=connection.settings.name,
            algorithm=model.algorithm,
            k=model.k,
            capacity=model.capacity,
        )
        while not vitals.stopping:
            on_stop(None)
            watchdog.turn = None
            deployment = _await_topics(connection, topics, model, vitals)
            with vitals.excused("the kernels to compile"):
                warm_up(changes=model.publishes_changes)
                if records.input_framing == "json":
                    warm_up_json()
            housekeeper = housekeeper or Housekeeper()
            on_stop(vitals.stop)
            monitor.begin()
            try:
                with Worker(deployment, formats, model, service, monitor, vitals) as worker:
                    while not vitals.stopping:
                        worker.turn()
                        housekeeper.tidy()
                        if (
                            until_idle is not None
                            and vitals.waiting_for is None
                            and worker.idle_seconds > until_idle
                        ):
                            vitals.stop()
            except TopicsChanged:
                log.warning("a topic has changed; checking all of them again")
    log.info("stopped")


def _await_topics(
    connection: Connection, settings: TopicSettings, model: ModelSettings, vitals: Vitals
) -> Deployment:
    lines, patience = Throttle(10), 2.0  # the first line comes soon
    while True:
        try:
            connection.reach(patience)
            return Deployment.open(connection, settings, model)
        except KafkaUnavailable as failure:
            vitals.keep_waiting()
            if lines.due():
                log.warning("waiting for Kafka", cause=str(failure))
            patience = connection.timeout
            time.sleep(0.2)
