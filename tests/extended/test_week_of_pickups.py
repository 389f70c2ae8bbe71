"""A real week of pickups, at 40 depots that could hold a sixty-fifth of them if none ever left."""

import csv
from datetime import UTC, datetime

import numpy as np

from coca_stream import cap
from tests.support.offline import command, point, release
from tests.support.operator import ask
from tests.support.processes import wait_until
from tests.support.serve import start_serve
from tests.support.serve_oracle import Truth
from tests.support.service import Service

DEPOTS, CAPACITY, EARLY = 40, 50, 100  # an early release comes so many pickups after its own


def week(data_dir):
    with (data_dir / "geo" / "uber.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    times = [1000 * int(datetime.fromisoformat(row["time"]).replace(tzinfo=UTC).timestamp()) for row in rows]
    return times, np.array([(row["lat"], row["lon"]) for row in rows], float)


def serve_agrees(api, truth):
    """Every load, and every point as its center lists it. Look-ups, at a request each, are a sample."""
    truth.check_centers(api)
    listed = {
        each["id"]: (center, each["status"], each["distance"])
        for center in truth.centers
        for each in api.pages("/api/center/points", "points", center_id=center, status="any", limit=1000)
    }
    assert listed == {
        id: (each["center_id"], each["status"], each["distance"]) for (_, id), each in truth.points.items()
    }
    truth.check_points(api, every=101)
    assert api.ok("/api/map")["projection"] == "geographic"
    assert api.index()["complete"]


def test_a_week_of_pickups_that_each_leave_after_half_an_hour(kafka, name, tmp_path, data_dir):
    times, places = week(data_dir)
    sample = places[:: len(places) // 1500]
    sites = cap(sample, DEPOTS, CAPACITY, metric="haversine").centers
    depots = [{"id": f"depot-{n}", "coordinates": site} for n, site in enumerate(np.asarray(sites).tolist())]
    assert len(depots) == DEPOTS
    commands = {
        20_000: command("pause", name="depot-3"),
        50_000: command("resize", name="depot-7", capacity=20),
        80_000: command("add", name="airport", coordinates=(40.6413, -73.7781)),
    }
    records = []
    for row, (time, place) in enumerate(zip(times, places.tolist(), strict=True)):
        values = [
            point(row, place),
            commands.get(row),
            row % 5 == 0 and row >= EARLY and release(row - EARLY),
        ]
        records += [(0, "default", value, time) for value in values if value]

    settings = {"centers": depots, "max_centers": DEPOTS, "capacity": CAPACITY, "metric": "haversine"}
    settings |= {"hold_for": "30m", "center_commands": True, "session_timeout": 2, "batch_size": 2000}
    with Service(kafka.bootstrap_servers, name, tmp_path, **settings) as service:
        service.create("points", retention_ms=-1)  # or the broker would soon delete records of 2014
        serve, api = start_serve(service)
        for number, part in enumerate(np.array_split(np.arange(len(records)), 4)):
            worker = service.start()
            worker.wait_for("partition ready")
            service.drain()
            service.write(records[part[0] : part[-1] + 1])
            wait_until(lambda part=part: service.committed()[0] > part[0], "the first of these to be decided")
            worker.kill()
            if number % 2:  # while it has this part to read
                serve.kill()
                serve, api = start_serve(service)
        service.run()

        counts, report = service.check(), ask(service, "verify")
        reasons = {event["reason"] for event in service.events("rejected")}
        serve_agrees(api.caught_up(), Truth.of(service))

    assert (counts["points"], counts["centers"]) == (len(places), DEPOTS + 1)
    assert reasons <= {"not_held"}  # releases that came after the half hour
    assert (counts["paused"], counts["resized"], counts["added"]) == (1, 1, 1)
    assert counts["released"] > len(places) // 10
    assert counts["expired"] > len(places) // 2
    assert (report["ok"], report["unchecked"], report["records"]) == (True, [], len(records))
