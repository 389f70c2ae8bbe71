"""`status` on a real broker, against what the events say."""

import pytest
from confluent_kafka.admin import NewPartitions

from tests.support.offline import point
from tests.support.operator import ask, remove_records, replace_topic
from tests.support.processes import wait_until
from tests.support.service import Service, results


@pytest.fixture
def service(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, k=3, capacity=20) as service:
        yield service


def test_the_figures_are_those_of_the_events(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, k=3, capacity=20, partitions=2) as service:
        sent = service.send(600, streams=3, heaviest=3)
        new = ask(service, "status")
        assert (len(new["missing_topics"]), new["workers"], new["problems"]) == (4, 0, [])
        assert [(each["state"], each["lag"]) for each in new["partitions"]] == [
            ("new", end) for end in service.ends()
        ]
        service.write([*[record for record in sent if record[0] == 0][:7], (1, None, b"?")])
        worker = service.start()
        service.drain()
        running = ask(service, "status")
        assert running["workers"] == 1
        assert all(each["worker"] and each["lag"] == 0 for each in running["partitions"])
        worker.stop()
        service.send(25)

        partitions = ask(service, "status")["partitions"]
        figures = [(each["lag"], each["repeats"], each["rejections"], each["worker"]) for each in partitions]
        assert figures == [(25, 7, 0, None), (0, 0, 1, None)]
        assert [len(each["streams"]) for each in partitions] == [2, 1]
        for number, partition in enumerate(partitions):
            assigned = [each for each in service.events("assignments", number) if not each["repeat"]]
            centers = len(list(service.events("centers", number)))
            fill = sum(each["weight"] for each in assigned) / (20 * centers)
            assert (partition["points"], partition["centers"], partition["fill"]) == (
                len(assigned),
                centers,
                fill,
            )
            for stream in partition["streams"]:
                own = [each for each in assigned if each["stream"] == stream["name"]]
                rooms = {each["center_id"]: each["remaining"] for each in own}
                weight = sum(each["weight"] for each in own)
                assert stream == {
                    "name": stream["name"],
                    "algorithm": "coca",
                    "points": len(own),
                    "centers": len(rooms),
                    "open_centers": sum(map(bool, rooms.values())),
                    "weight": weight,
                    "capacity": 20 * len(rooms),
                    "fill": weight / (20 * len(rooms)),
                    "mean_distance": pytest.approx(sum(each["distance"] for each in own) / len(own)),
                    "outgrown": True,
                }


def test_many_streams_stay_readable_and_names_stay_text(service):
    hostile = "\x1b]0;title\x07[bold]\u202e\n"
    service.write((0, None, point(row, [row], f"s{row}")) for row in range(2000))
    service.write((0, None, point(row, [row], hostile)) for row in range(3))
    service.run()
    secret = ("-X", "sasl.password=hunter2")
    lines = service.command("status", *secret).wait().splitlines()
    assert len(lines) < 30
    assert all(line.isprintable() and "hunter2" not in line for line in lines)
    assert lines[6].startswith(r"\x1b]0;title\x07[bold]\u202e\n ")
    assert lines[-1].startswith("and 1,981 other streams")
    assert service.command("status", "--top=0").wait().count(" coca\n") == 2001
    chosen = service.command("status", "--stream=s7", "--stream=nowhere").wait()
    assert (chosen.count(" coca\n"), "no stream named nowhere" in chosen) == (1, True)
    assert ask(service, "status")["partitions"][0]["streams"][-1]["name"] == hostile


def test_it_reads_up_to_a_dead_workers_transaction_and_does_not_abort_it(service):
    service.send(50)
    service.run()
    dead = service.begin_transaction("writer-0")
    for role in ("assignments", "state"):
        dead.produce(service.topic(role), b"not committed", b"head", 0)
    dead.flush()
    (partition,) = ask(service, "status", status=4, stall_after=1)["partitions"]
    assert (partition["state"], partition["points"]) == ("stalled", 50)
    dead.commit_transaction()  # which fails once it is fenced


def damage_the_head(service):
    service.write([(0, b"head", b"\x02damaged")], "state")


def delete_the_state(service):
    service.delete("state")
    wait_until(lambda: not service.exists("state"), "the topic to go")


def rewind_the_state(service):
    earlier = {record.key(): record.value() for record in service.records("state")}
    service.send(10)
    service.run()
    service.write([(0, key, value) for key, value in earlier.items()], "state")


def lose_undecided_input(service):
    service.send(10)
    remove_records(service, "points", 55)


def replace_the_input(service):
    replace_topic(service, "points")


def add_partitions(service):
    results(service.admin.create_partitions([NewPartitions(service.topic("points"), 2)]))
    topic = service.topic("points")
    wait_until(
        lambda: len(service.admin.list_topics(topic, 30).topics[topic].partitions) == 2, "the partition"
    )


@pytest.mark.parametrize(
    ("damage", "points"),
    [
        (damage_the_head, None),
        (delete_the_state, None),
        (rewind_the_state, 50),
        (lose_undecided_input, 50),
        (replace_the_input, 50),
        (add_partitions, 50),
    ],
)
def test_it_gives_the_refusal_that_the_service_would(service, damage, points):
    service.send(50)
    service.run()
    damage(service)
    status = ask(service, "status", status=3)
    assert (status["partitions"][0]["state"], status["partitions"][0]["points"]) == ("refused", points)
    assert status["problems"][0] == service.run(status=3).lines("stopping")[0]["cause"]
