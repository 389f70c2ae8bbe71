"""Real data goes through a broker with a vendor's policy, which is killed and loses markers on the way."""

import contextlib

import numpy as np

from coca_stream import PointProducer
from tests.support.markers import lose_last_marker
from tests.support.service import Service
from tests.support.vendors import vendor_kafka

# By vendor: the file, its columns, the settings, and the topic that loses a marker.
RUNS = {
    "confluent": ("paper/adult.csv", None, {"capacity": 40}, "assignments"),
    "serverless": ("geo/uber.csv", (1, 2), {"algorithm": "paced", "metric": "haversine"}, "state"),
}


def produce(service, points, first):
    with PointProducer(bootstrap_servers=service.servers, name=service.name) as producer:
        producer.send_many(range(first, first + len(points)), points)


def test_it_finishes_unaided_with_the_librarys_decisions(data_dir, tmp_path):
    with contextlib.ExitStack() as stack:
        kafka, runs = stack.enter_context(vendor_kafka(tmp_path)), []
        for vendor, (file, columns, settings, role) in RUNS.items():
            service = stack.enter_context(Service(kafka.bootstrap_servers, vendor, tmp_path, **settings))
            points = np.loadtxt(data_dir / file, delimiter=",", skiprows=1, usecols=columns)
            produce(service, points[:20_000], 0)
            runs.append((service, service.start(), points, role))
        for service, *_ in runs:
            service.drain()
            service.await_markers()
        kafka.kill()
        for service, *_, role in runs:
            lose_last_marker(kafka, service.topic(role))
        kafka.start()
        for _, worker, *_ in runs:
            worker.wait_for("aborted a hanging transaction")
        for service, _, points, _ in runs:
            produce(service, points[20_000:], 20_000)
            service.drain()
            verify = service.command("verify")
            assert service.check()["points"] == len(points)
            verify.wait(0)
