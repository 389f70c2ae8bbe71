"""The Prometheus metrics. No label names a stream, so the series do not grow with them."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from coca_stream.clustering import commands
from coca_stream.clustering.problems import Problem
from coca_stream.partition.reasons import PartitionReason
from coca_stream.wire.reasons import Reason

REASONS = frozenset(
    map(str, (*Reason, *PartitionReason, *commands.CommandFault, *(problem.reason for problem in Problem)))
)
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    """Counters count what this worker has committed. Gauges with a partition are there for its own alone."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"coca_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"coca_{name}", meaning, labels, registry=registry)

        def seconds(name: str, meaning: str) -> Histogram:
            return Histogram(f"coca_{name}_seconds", meaning, buckets=_SECONDS, registry=registry)

        self.points = counter("points", "New points assigned.")
        self.repeats = counter("repeats", "Points sent again, and given their first answer.")
        self.id_collisions = counter("id_collisions", "Repeats with other coordinates than at first.")
        self.rejections = counter("rejections", "Records rejected.", "reason")
        for reason in sorted(REASONS):  # Prometheus sees no increase in a series that begins above zero
            self.rejections.labels(reason)
        self.releases = counter("releases", "Points that a release made leave.")
        self.expiries = counter("expiries", "Points that left as their time was up.")
        self.commands = counter("commands", "Commands on centers that were carried out.")
        self.centers_closed = counter("centers_closed", "Centers closed.")
        self.centers_opened = counter("centers_opened", "Centers opened.")
        self.distance = counter("distance", "Sum of the new points' distances to their centers.")
        self.failed_transactions = counter(
            "failed_transactions", "Transactions that were given up and redone."
        )
        self.registry_failures = counter(
            "registry_failures", "Times that the schema registry held up a batch."
        )
        self.commit_seconds = seconds("commit", "Time to write and commit a transaction.")
        self.restore_seconds = seconds("restore", "Time to restore a partition.")
        self.ready = gauge("ready", "1 while /readyz succeeds.")
        self.restoring = gauge("restoring_partitions", "Partitions being restored.")
        self.stalled = gauge("stalled", "1 for each stall, while it lasts.", "partition", "cause")
        self.lag = gauge("lag_records", "Input offsets that are not decided yet.", "partition")
        self.streams = gauge("streams", "Streams.", "partition")
        self.outgrown = gauge(
            "outgrown_streams", "Streams past k times capacity, under a rule of the paper.", "partition"
        )
        self.centers = gauge("centers", "Centers ever opened.", "partition")
        self.open_centers = gauge("open_centers", "Centers with room.", "partition")
        self.fill = gauge("fill_ratio", "Weight held, over that plus the free room.", "partition")
        self.mean_distance = gauge(
            "mean_distance", "Mean distance of all points to their centers.", "partition"
        )
        # Only where points can leave or centers can change.
        self.held_weight = gauge("held_weight", "Weight assigned, and not given back.", "partition")
        self.free_room = gauge("free_room", "Room in the centers that take points.", "partition")
        self.live_centers = gauge("live_centers", "Centers that are not closed.", "partition")
        self.held_points = gauge("held_points", "Points that can yet leave.", "partition")
        self.max_held = gauge("max_held_points", "The setting max_held.", "partition")
        self.running_out = gauge(
            "streams_running_out", "Streams with under a tenth of their room left.", "partition"
        )

    def forget(self, partition: int) -> None:
        models = (self.streams, self.outgrown, self.centers, self.open_centers, self.fill, self.mean_distance)
        loads = (self.held_weight, self.free_room, self.live_centers, self.running_out)
        for gauge in (self.lag, *models, *loads, self.held_points, self.max_held):
            gauge.remove(partition)
