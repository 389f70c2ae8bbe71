"""`verify` on a real broker: it finds what is planted in the topics, and raises no false alarm."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time

import fastavro
import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions

from coca_stream.admin import observer
from coca_stream.admin.audit import live
from coca_stream.kafka.connection import Connection
from coca_stream.kafka.schema_sources import open_formats
from coca_stream.settings import ConnectionSettings, FormatSettings
from coca_stream.wire.schemas import single_object_prefix
from tests.admin.audit.history import ROLES, Events, mixed_input
from tests.admin.audit.plants import PLANTS
from tests.support.manual import blocks, shell
from tests.support.mix import LIFECYCLE
from tests.support.operator import ask, remove_records, replace_topic
from tests.support.processes import PATIENCE, wait_until
from tests.support.service import Service, results

SITES = [{"id": "a", "coordinates": [0, 0], "capacity": 90}, {"id": "b", "coordinates": [40, 40]}]


@pytest.fixture
def service(kafka, name, tmp_path):
    with Service(kafka.bootstrap_servers, name, tmp_path, k=3, capacity=12) as service:
        yield service


def send_mixed(service, seed=0, count=200):
    values = mixed_input(count, seed)
    service.write((number, b"key", value) for number in range(service.partitions) for value in values)


def passes(service, *gaps, **settings):
    report = ask(service, "verify", **settings)
    assert (report["ok"], report["violations"]) == (True, [])
    assert {each["kind"] for each in report["unchecked"]} == set(gaps)
    return report


def in_process(service):
    settings = ConnectionSettings(bootstrap_servers=service.servers, name=service.name)
    return live.audit(Connection(settings), open_formats(settings, FormatSettings()))


def test_each_kind_of_violation_is_found_in_its_own_partition(kafka, name, tmp_path):
    by_kind = {kind: falsify for falsify, kind, _ in reversed(PLANTS.values())}
    kinds = [None, "bad_checkpoint", *by_kind]
    with Service(kafka.bootstrap_servers, name, tmp_path, k=3, capacity=12, partitions=len(kinds)) as service:
        send_mixed(service, count=300)
        service.run()
        forged = []
        for partition, kind in enumerate(kinds):
            forged.append(Events(*(list(service.events(role, partition)) for role in ROLES)))
            by_kind.get(kind, lambda _: None)(forged[-1])
        # Kafka changes no record in place, so the forgeries go to topics of their own.
        for role in ROLES:
            service.create(f"forged-{role}")
            for partition, events in enumerate(forged):
                service.write(((partition, *record) for record in events.records(role)), f"forged-{role}")
        service.write([(1, b"head", b"\x02damaged")], "state")
        topics = {f"{role}_topic": service.topic(f"forged-{role}") for role in ROLES}
        report = ask(service, "verify", status=1, **topics)

    found = {(each["partition"], each["kind"]) for each in report["violations"]}
    assert found >= set(enumerate(kinds)) - {(0, None)}
    assert min(found)[0] == 1
    assert not report["ok"]


def test_the_text_names_the_record_and_stays_text(service):
    service.send(50)
    service.run()
    assert service.command("verify").wait().endswith("in 1 partition.\nNo violations.\n")
    first = next(service.records("assignments"))
    service.write([(0, first.key(), first.value()), (0, b"\x1b[2J", b"\x1b[2J")], "assignments")
    text = service.command("verify").wait(1)
    assert "VIOLATION second_outcome in partition 0" in text
    assert f"the assignment at offset {service.ends('assignments')[0] - 2} (input offset 0)" in text
    assert text.endswith("Found 2 violations.\n")
    assert "\x1b" not in text


@pytest.mark.slow
def test_a_running_service_passes_and_is_not_disturbed(kafka, name, tmp_path):
    streams = {"stream-1": {"metric": "haversine"}, "stream-2": {"metric": "minkowski", "p": 0.7}}
    settings = {
        "partitions": 2,
        "streams": streams,
        "output_framing": "raw",
        "centers": SITES,
        "partition": 0,
    }
    with Service(kafka.bootstrap_servers, name, tmp_path, **settings) as service:
        with service.load(streams=3, heaviest=3):
            worker = service.start()
            service.drain()
            seen = [passes(service)["records"] for _ in range(3)]
            assert ask(service, "status")["problems"] == []
        service.drain()
        assert 0 < seen[0] < seen[2] <= service.sent == passes(service)["records"]
        worker.stop()
        assert len(worker.lines("partition ready")) == 2
        assert not worker.lines("failed")


def test_undecided_input_and_aborted_or_open_transactions_pass(service, monkeypatch):
    send_mixed(service)
    assert passes(service)["undecided"] == 200
    service.run()
    stranger = service.begin_transaction("stranger")
    for role in ("points", *ROLES, "state"):
        stranger.produce(service.topic(role), b"never committed", b"head", 0)
    stranger.flush()
    monkeypatch.setattr(observer, "SETTLE_SECONDS", 0.1)
    (found,) = in_process(service)
    assert (found.obscured, found.violations, found.checked["records"]) == (True, {}, 200)
    stranger.abort_transaction()
    send_mixed(service, seed=1)
    service.run(capacity=20)
    service.send(30)
    report = passes(service)
    assert (report["records"], report["undecided"]) == (400, 30)
    assert report["assignments"] + report["rejections"] == 400


def test_it_says_what_retention_removed_even_during_the_audit(service, monkeypatch):
    send_mixed(service)
    service.run()
    remove_records(service, "points", 20)
    assert passes(service, "input_removed")["unchecked"][0]["count"] == 20
    audit_partition = live.audit_partition

    def overtaken_by_retention(*arguments):
        remove_records(service, "assignments", 100)
        audit_partition(*arguments)

    monkeypatch.setattr(live, "audit_partition", overtaken_by_retention)
    (found,) = in_process(service)
    assert not found.violations
    assert found.gaps.keys() == {"input_removed", "outcomes_removed", "loads_removed", "first_answer_gone"}
    assert service.command("verify").wait().endswith("No violations in what could be checked.\n")


def test_real_compaction_of_the_centers_and_of_the_input_passes(service):
    quickly = {"cleanup_policy": "compact", "segment_ms": 100, "min_cleanable_dirty_ratio": 0.001}
    service.create("points", **quickly)
    service.create("centers", **quickly)
    stranger = service.begin_transaction("stranger")
    stranger.produce(service.topic("centers"), b"never committed", b"0", 0)
    stranger.flush()
    stranger.abort_transaction()
    worker = service.start()
    worker.wait_for("partition ready")

    def compacted():
        service.send(20)  # all with one key; they also roll the segments
        service.drain()
        oldest = next(service.records("centers", isolation="read_uncommitted"))
        return oldest.offset() > 0 and next(service.records("points")).offset() > 0

    wait_until(compacted, "compaction")
    worker.stop()
    assert passes(service, "input_removed")["assignments"] > 0


@pytest.mark.slow
def test_each_kind_of_reset_passes(service):
    service.settings |= {"centers": SITES, "partition": 0, "metric": "manhattan"}
    send_mixed(service)
    service.run()

    replace_topic(service, "state", cleanup_policy="compact")
    assert [each["kind"] for each in ask(service, "verify", status=1)["violations"]] == ["bad_checkpoint"]
    service.command("reset", "models", "--yes").wait()
    passes(service, "old_settings")
    send_mixed(service)
    service.run()
    passes(service, "old_window")

    replace_topic(service, "points")
    send_mixed(service, seed=1, count=120)
    passes(service, "old_window", "input_replaced")
    service.command("reset", "input", "--yes").wait()
    service.run()
    assert passes(service, "old_window", "input_replaced")["records"] == 120

    results(service.admin.create_partitions([NewPartitions(service.topic("points"), 2)]))
    wait_until(lambda: ask(service, "verify")["partitions"] == 2, "the new partition")
    service.command("reset", "topics", "--yes").wait()
    service.repartition(2)
    send_mixed(service, seed=2, count=50)
    service.run()
    assert passes(service, "old_window", "input_replaced")["records"] == 220


def test_it_names_what_it_could_not_read_and_does_not_pass(service):
    service.send(50)
    service.run()
    ends = {role: service.ends(role)[0] for role in (*ROLES, "state")}
    other = service.begin_transaction("other")
    for role in ends:
        other.produce(service.topic(role), b"never committed", b"other", 0)
    other.flush()
    report = ask(service, "verify", status=4, stall_after=1)
    assert (report["ok"], report["violations"], report["assignments"]) == (False, [], 50)
    assert report["unread"] == [
        {"partition": 0, "topic": service.topic(role), "offset": end, "end": end + 1}
        for role, end in ends.items()
    ]
    text = service.command("verify", stall_after=1).wait(4)
    assert f"NOT READ: partition 0 of {service.topic('state')}, from offset {ends['state']} to" in text
    assert "No violations" not in text
    other.abort_transaction()
    assert passes(service)["unread"] == []


def violations(service):
    return {kind for findings in in_process(service) for kind in findings.violations}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1], ids=["the same points again", "other points"])
def test_a_reset_input_is_found_again_when_the_checkpoint_is_lost(service, seed):
    send_mixed(service, count=100)
    service.run()
    replace_topic(service, "points")
    send_mixed(service, seed, count=150)
    service.command("reset", "input", "--yes").wait()
    service.run()
    replace_topic(service, "state", cleanup_policy="compact")
    assert violations(service) == {"bad_checkpoint"}
    service.command("reset", "models", "--yes").wait()
    assert violations(service) == set()
    service.send(20)
    service.run()
    (found,) = in_process(service)
    assert (found.violations, found.checked["records"], found.gaps["input_replaced"]) == ({}, 170, 100)
    remove_records(service, "points", 120)
    assert violations(service) == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "ahead_ms"), [(0, 0), (40, 0), (40, 5000)], ids=["idle", "short", "skewed"]
)
def test_the_new_input_may_be_idle_or_short_or_have_a_fast_clock(service, count, ahead_ms):
    send_mixed(service, count=100)
    service.run()
    replace_topic(service, "points")
    service.command("reset", "input", "--yes").wait()
    producer, now = Producer(service.client), round(1000 * time.time())
    for value in mixed_input(count, seed=1):
        producer.produce(service.topic("points"), value, timestamp=now + ahead_ms)
    assert producer.flush(PATIENCE) == 0
    service.run()
    replace_topic(service, "state", cleanup_policy="compact")
    assert violations(service) == {"bad_checkpoint"}
    service.command("reset", "models", "--yes").wait()
    assert violations(service) == set()


def test_a_lost_checkpoint_excuses_no_second_outcome(service):
    send_mixed(service, count=100)
    service.run()
    service.write([(0, each.key(), each.value()) for each in service.records("assignments")], "assignments")
    replace_topic(service, "state", cleanup_policy="compact")
    assert violations(service) == {"bad_checkpoint", "second_outcome"}
    service.command("reset", "models", "--yes").wait()
    assert violations(service) == {"second_outcome"}


def test_another_writers_input_needs_only_the_format_settings(service, tmp_path):
    fields = [{"name": "ORDER", "type": "long"}, *({"name": axis, "type": "float"} for axis in "XY")]
    (path := tmp_path / "order.avsc").write_text(
        json.dumps(schema := {"type": "record", "name": "Order", "fields": fields})
    )
    for number in range(1, 30):
        fastavro.schemaless_writer(
            value := io.BytesIO(), schema, {"ORDER": number, "X": number / 7, "Y": 1.0}
        )
        service.write([(0, None, single_object_prefix(schema) + value.getvalue())])
    formats = {"writer_schema": path, "id_field": "order", "coordinate_fields": "x,y"}
    service.run(**formats)
    assert passes(service, **formats)["assignments"] == 29
    passes(service, "input_unreadable")


def test_a_terminal_shows_progress_and_the_report_stays_clean(service):
    service.send(100)
    service.run()
    screen, terminal = os.openpty()
    where = f"--bootstrap-servers={service.servers}", f"--name={service.name}"
    command, shown = [sys.executable, "-m", "coca_stream", "verify", "--json", *where], b""
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as display:
            while more := display.read(4096):
                shown += more
        assert json.loads(process.stdout.read())["ok"]
    assert b"verifying" in shown
    assert b"100 records" in shown


@pytest.mark.slow
def test_the_manuals_examples_run(service, tmp_path):
    service.send(100)
    service.run()
    where = {"COCA_BOOTSTRAP_SERVERS": service.servers, "COCA_NAME": service.name}
    printed = shell("".join(blocks("operations.md", "sh")), tmp_path, **where).stdout.splitlines()
    (shown,) = blocks("operations.md", "text")
    for row in (2, 5):
        assert printed[row].split() == shown.splitlines()[row].split()
    assert json.loads(printed[7])["partitions"][0]["streams"][0]["points"] == 100
    assert json.loads(printed[-1])["ok"]


def test_a_missing_deployment_is_an_error_and_creates_nothing(service):
    for command in ("verify", "status"):
        assert f"there is no deployment named {service.name}" in service.command(command).wait(1)
    assert not service.exists("points")


def test_changes_are_audited_through_retention_and_a_lost_checkpoint(kafka, name, tmp_path):
    def violations():
        return {kind for findings in in_process(service) for kind in findings.violations}

    with Service(kafka.bootstrap_servers, name, tmp_path, **LIFECYCLE) as service:
        service.send_mix(600)
        service.run()
        assert passes(service)["changes"] == len(list(service.events("changes")))
        remove_records(service, "changes", 50)
        assert not violations()
        service.write([(0, b"head", None)], "state")
        assert violations() == {"bad_checkpoint"}
        service.command("reset", "models", "--yes").wait(0)
        service.send_mix(300)
        service.run()
        assert not violations()
        *_, last = service.records("changes")
        service.write([(0, last.key(), last.value())], "changes")
        assert "wrong_sequence" in violations()
