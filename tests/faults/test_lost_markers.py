"""A restarted broker has lost a transaction's marker in some partitions, and the service gets over it.

Each case is a deployment of its own: a generator, which yields the markers to lose and goes on after the
restart, so that one restart serves them all.
"""

import contextlib
import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.support.brokers import fast_kafka
from tests.support.markers import OFFSETS, lose_last_marker, offsets_partition
from tests.support.mix import LIFECYCLE
from tests.support.processes import wait_until
from tests.support.proxy import Api, Proxy, proxied_listener
from tests.support.service import Service

ROLES = ("assignments", "state", "centers", "rejected", "offsets")
PRESETS = [{"id": "depot", "coordinates": [0, 0], "capacity": 100}]
GROUP_PARTITIONS = 40
HEALED = "aborted a hanging transaction"


def send(service, count=300):
    """A batch that writes to every topic in every partition."""
    rubbish = [(number, None, b"{}") for number in range(service.partitions)]
    service.write(rubbish + service.points(count, streams=service.partitions) + rubbish)


def commit_a_batch(service, _):
    send(service)
    service.run()
    send(service)
    service.run()


def abort_a_batch(service, proxy):
    send(service)
    service.run()
    send(service)
    abort_the_next(service, proxy)


def abort_the_next(service, proxy):
    trap = proxy.trap(Api.END_TXN, holding=f"{service.name}.writer-".encode())
    worker = service.start(bootstrap_servers=proxy.address, transaction_timeout=120)
    trap.wait()
    worker.kill()
    trap.cut()
    service.begin_transaction("writer-0")


def outcomes(service):
    roles = "assignments", "rejected"
    return sum(1 for role in roles for n in range(service.partitions) for _ in service.records(role, n))


def centers_are_whole(service):
    return all(
        sum(each["opened"] for each in service.events("assignments", n))
        <= sum(each["reason"] != "preset" for each in service.events("centers", n))
        for n in range(service.partitions)
    )


def ends_whole(service):
    """All becomes visible with no further input, and stays right with more."""
    wait_until(lambda: outcomes(service) >= sum(service.ends()), "outcomes")
    wait_until(lambda: centers_are_whole(service), "the centers")
    assert service.check()["points"] == service.sent
    send(service)
    service.drain()
    assert service.check()["points"] == service.sent
    wait_until(lambda: service.committed(stable=True) == service.ends(), "the group's offsets to be visible")


def restarted(last_batch, lost, service, proxy):
    last_batch(service, proxy)
    visible = {role: [*service.events(role)] for role in ("assignments", "centers", "rejected")}
    yield [(role, 0) for role in lost]
    worker = service.start()
    worker.wait_for(HEALED)
    ends_whole(service)
    for role, events in visible.items():
        assert [*service.events(role)][: len(events)] == events


def the_first_commit(service, _):
    service.settings["centers"] = PRESETS
    service.run()
    yield [("state", 0)]
    send(service)
    service.start().wait_for(HEALED)
    ends_whole(service)


def in_several_partitions(service, _):
    service.settings["partitions"] = service.partitions = 3
    commit_a_batch(service, None)
    yield [("centers", 0), ("assignments", 1), ("state", 2), ("rejected", 2), ("offsets", 0)]
    service.start()
    ends_whole(service)
    service.verify()


def under_another_partitions_writer(service, _):
    """By the time of the loss, the two partitions have a worker each."""
    service.settings["partitions"] = service.partitions = 2
    service.run()
    first = service.start()
    first.wait_for("partition ready", 2)
    service.send(100)
    service.drain()
    service.write([(1, key, value) for _, key, value in service.points(100)])  # still as writer-0
    service.drain()
    first.stop()
    workers = [service.start(transaction_timeout=2) for _ in range(2)]
    service.await_members(2)
    wait_until(lambda: all(each.lines("partition ready") for each in workers), "a partition each")
    yield [("assignments", 1)]
    assert (
        wait_until(lambda: [line for each in workers for line in each.lines(HEALED)], HEALED)[0]["writer"]
        == 0
    )
    ends_whole(service)


def a_worker_stays_up_and_idles(lost, service, _):
    send(service)
    worker = service.start()
    service.drain()
    yield [(lost, 0)]
    worker.wait_for(HEALED)
    ends_whole(service)


def a_worker_stays_up_after_an_abort(service, proxy):
    """Its next commit would make the aborted records visible too."""
    send(service)
    worker = service.start()
    service.drain()
    earlier = service.begin_transaction("writer-0")
    message = [*service.records("assignments")][-1]
    earlier.produce(message.topic(), message.value(), message.key(), 0)
    assert earlier.flush(60) == 0
    earlier.abort_transaction(60)
    worker.stop()
    worker = service.start()
    worker.wait_for("partition ready")
    yield [("assignments", 0)]
    send(service)
    ends_whole(service)


def abort_by_hand(service, role):
    producer = service.begin_transaction("writer-0")
    producer.produce(service.topic(role), b"junk", b"junk", 0)
    assert producer.flush(60) == 0
    producer.abort_transaction(60)


def aborted_before_the_start(role, service, _):
    """As by an operator, or by a worker that then crashed."""
    commit_a_batch(service, None)
    yield [(role, 0)]
    abort_by_hand(service, role)
    assert "refused" not in service.command("status").wait(0)
    assert not service.run().lines(HEALED)
    service.start()
    ends_whole(service)


def with_other_settings(service, _):
    commit_a_batch(service, None)
    yield [("state", 0)]
    cause = service.run(3, capacity=70).lines("stopping")[0]["cause"]
    assert "Start the service with the settings that it had" in cause
    service.start()
    ends_whole(service)


def under_later_commits(service, _):
    """Only a commit keeps the order there, and that takes a record. The manual's remedy writes one."""
    commit_a_batch(service, None)
    *_, last = service.records("rejected")
    yield [("rejected", 0)]
    later = service.begin_transaction("writer-1")
    later.produce(service.topic("rejected"), b"later", None, 0)
    later.commit_transaction(60)
    worker = service.start(transaction_timeout=1)
    cause = worker.wait_for("waiting for a transaction")["cause"]
    assert f"partition 0 of {service.topic('rejected')} from offset {last.offset() - 1}" in cause
    assert "commit it by hand" in cause
    worker.stop()
    remedy = service.begin_transaction("writer-0")
    remedy.produce(service.topic("rejected"), last.value(), last.key(), 0)
    remedy.commit_transaction(60)
    assert [each.value() for each in service.records("rejected")][3:] == [
        last.value(),
        b"later",
        last.value(),
    ]
    assert not service.run().lines("publishing again")


def with_points_leaving(committed, lost, service, proxy):
    service.settings |= LIFECYCLE
    service.send_mix(600)
    service.run()
    service.send_mix(600)
    if committed:
        service.run()
    else:
        abort_the_next(service, proxy)
    yield [(role, 0) for role in lost]
    service.start().wait_for(HEALED)
    service.send_mix(600)
    service.drain()
    service.check()


def in_json(lost, then, service, _):
    """The worker that mends it writes the framing `then`."""
    service.settings |= LIFECYCLE | {"input_framing": "json", "output_framing": "json"}
    for _ in range(2):
        service.send_mix(600)
        service.run()
    yield [(role, 0) for role in lost]
    service.start(output_framing=then).wait_for(HEALED)
    service.send_mix(600)
    service.drain()
    service.check()
    service.verify()


def amid_many_expiries(service, proxy):
    """The last commit is one of several for the expiries of a single record."""
    service.settings |= {"hold_for": "1m", "batch_size": 250}
    now = round(1000 * time.time())
    service.write([(*each, now - 100_000) for each in service.points(1500)])
    service.run()
    trap = proxy.trap(Api.END_TXN, "answer", f"{service.name}.writer-".encode())
    service.write([(*each, now) for each in service.points(1)])
    worker = service.start(bootstrap_servers=proxy.address)
    trap.wait()
    worker.kill()
    trap.cut()
    assert 0 < len([*service.events("changes")]) < 1500
    yield [("state", 0)]
    assert service.start().wait_for("making the last checkpoint again")
    service.drain()
    assert service.check()["points"] == 1501


LOSSES = [*((role,) for role in ROLES), ROLES[:2], ROLES]
CASES = {
    **{f"commit-{'+'.join(lost)}": partial(restarted, commit_a_batch, lost) for lost in LOSSES},
    **{
        f"abort-{'+'.join(lost)}": partial(restarted, abort_a_batch, lost)
        for lost in LOSSES
        if len(lost) != 2
    },
    **{
        f"idle-{role}": partial(a_worker_stays_up_and_idles, role)
        for role in ("assignments", "state", "offsets")
    },
    "leaving-commit-changes": partial(with_points_leaving, True, ["changes"]),
    "leaving-commit-assignments+rejected": partial(with_points_leaving, True, ["assignments", "rejected"]),
    "leaving-commit-state+assignments": partial(with_points_leaving, True, ["state", "assignments"]),
    "leaving-abort-changes": partial(with_points_leaving, False, ["changes"]),
    "json-events": partial(in_json, ["assignments", "centers", "rejected", "changes"], "json"),
    "json-state+assignments": partial(in_json, ["state", "assignments"], "json"),
    "json-state-then-avro": partial(in_json, ["state"], "auto"),
    **{f"by-hand-{role}": partial(aborted_before_the_start, role) for role in ("assignments", "state")},
    **{
        case.__name__: case
        for case in (
            the_first_commit,
            in_several_partitions,
            under_another_partitions_writer,
            a_worker_stays_up_after_an_abort,
            with_other_settings,
            amid_many_expiries,
            under_later_commits,
        )
    },
}


def group_names():
    """No two of them keep their offsets in one partition."""
    taken = set()
    for number in itertools.count():
        if (home := offsets_partition(f"lost-{number}", GROUP_PARTITIONS)) not in taken:
            taken.add(home)
            yield f"lost-{number}"


def lose(kafka, service, markers):
    for role, partition in markers:
        if role == "offsets":
            lose_last_marker(kafka, OFFSETS, offsets_partition(service.name, GROUP_PARTITIONS))
        else:
            lose_last_marker(kafka, service.topic(role), partition)


@pytest.fixture(scope="module")
def endings(request, tmp_path_factory):
    """By name, the future end of each case that was selected."""
    chosen = [item.callspec.params["case"] for item in request.session.items if item.module is request.module]
    listeners, folder = proxied_listener(), tmp_path_factory.mktemp("lost")
    properties = {"offsets.topic.num.partitions": GROUP_PARTITIONS}
    with contextlib.ExitStack() as stack:
        kafka = stack.enter_context(fast_kafka(properties=properties, listeners=listeners))
        proxy = stack.enter_context(contextlib.closing(Proxy(kafka, listeners)))
        threads = stack.enter_context(ThreadPoolExecutor(6))
        services = {
            case: stack.enter_context(Service(kafka.bootstrap_servers, name, folder))
            for case, name in zip(chosen, group_names(), strict=False)
        }
        runs = {case: CASES[case](service, proxy) for case, service in services.items()}
        markers = list(threads.map(next, runs.values()))
        for service in services.values():
            service.await_markers()
        kafka.kill()
        for service, lost in zip(services.values(), markers, strict=True):
            lose(kafka, service, lost)
        kafka.start()
        # First those whose workers are up, as they do not wait for their turn.
        order = sorted(
            runs, key=lambda case: all(each.status is not None for each in services[case].processes)
        )
        yield {case: threads.submit(finish, services[case], runs[case]) for case in order}


def finish(service, run):
    with service:
        return next(run, "done")


@pytest.mark.slow_except(
    "commit-assignments+state+centers+rejected+offsets", "abort-assignments+state+centers+rejected+offsets"
)
@pytest.mark.parametrize("case", CASES)
def test_a_lost_marker(endings, case):
    assert endings[case].result() == "done"
