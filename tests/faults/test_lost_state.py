"""State that cannot be trusted is refused, and the remedy that the refusal names works."""

import pytest
from confluent_kafka import TopicPartition

from tests.faults.remedies import refusal, take_remedy
from tests.support.oracle import Reset
from tests.support.processes import wait_until
from tests.support.service import Service, insist, results

PRESETS = [{"id": "depot", "coordinates": [0, 0], "capacity": 10_000}]


def latest(service, partition=0):
    return {message.key(): message.value() for message in service.records("state", partition)}


def forget_group(service):
    insist(lambda: results(service.admin.delete_consumer_groups([service.name])))


def goes_on_with_empty_models(service, message, first):
    """After the remedy: no second outcome, no center id used again, and old points count as new."""
    before = [*service.inputs()]
    assert "forgotten" in take_remedy(service, message)
    service.write(first)
    service.run()
    history = [*before, Reset(), *[*service.inputs()][len(before) :]]
    assert service.check({0: history})["points"] == len(history) - 1


def state_deleted(service):
    service.delete("state")


def state_and_group_deleted(service):
    service.delete("state")
    forget_group(service)


def state_emptied(service):
    service.write([(0, key, None) for key in latest(service)], "state")


def rewritten(key, change):
    return lambda service: service.write([(0, key, change(latest(service)[key]))], "state")


DAMAGE = {
    "deleted": (state_deleted, "holds no checkpoint"),
    "deleted-with-the-group": (state_and_group_deleted, "holds no checkpoint"),
    "emptied": (state_emptied, "holds no checkpoint"),
    "no-head": (rewritten(b"head", lambda _: None), "head is missing"),
    "no-segment": (rewritten(b"model/1", lambda _: None), "model/1 is missing"),
    "no-ids": (rewritten(b"ids/0", lambda _: None), "ids/0 is missing"),
    "a-flipped-bit": (rewritten(b"model/1", lambda old: old[:-1] + bytes([old[-1] ^ 1])), "is damaged"),
    "cut-off": (rewritten(b"head", lambda old: old[:-3]), "head is damaged"),
    "newer": (rewritten(b"head", lambda old: b"\x06" + old[1:]), "has format 3"),
}


@pytest.mark.slow_except("deleted", "a-flipped-bit")
@pytest.mark.parametrize(("harm", "found"), DAMAGE.values(), ids=DAMAGE)
def test_harmed_state(deploy, harm, found):
    with deploy(centers=PRESETS) as service:
        first = service.send(300)
        service.run()
        harm(service)
        goes_on_with_empty_models(service, refusal(service, found), first)


def test_an_old_copy_of_the_state(deploy):
    with deploy() as service:
        first = service.send(300)
        service.run()
        copy = latest(service)
        service.send(300)
        service.run()
        service.write([(0, key, value) for key, value in copy.items()], "state")
        goes_on_with_empty_models(service, refusal(service, "offset 599 is already published"), first)
        service.verify()


@pytest.mark.slow
def test_a_true_copy_of_the_state_is_a_remedy_too(deploy):
    with deploy() as service:
        service.send(300)
        service.run()
        copy = latest(service)
        service.delete("state")
        refusal(service, "restore the state topic")
        service.write([(0, key, value) for key, value in copy.items()], "state")
        service.send(300)
        service.run()
        assert service.check()["points"] == 600


@pytest.mark.slow
def test_state_deleted_under_a_running_worker(deploy):
    with deploy() as service:
        first = service.send(300)
        worker = service.start()
        service.drain()
        service.delete("state")
        worker.wait(3)
        goes_on_with_empty_models(service, worker.wait_for("stopping")["cause"], first)


@pytest.mark.slow
def test_a_partition_is_reset_alone_even_if_it_holds_anothers_checkpoint(deploy):
    with deploy(partitions=2) as service:
        first = service.send(300, streams=2)
        service.run()
        service.write([(0, key, value) for key, value in latest(service, 1).items()], "state")
        message = refusal(service, "written for partition 1")
        before = [*service.inputs()]
        assert "Partition 1" not in take_remedy(service, message)
        service.write(first)
        service.run()
        counts = service.check({0: [*before, Reset(), *[*service.inputs()][len(before) :]]})
        assert counts["repeats"] == 300 - len(before)


def test_center_ids_are_not_reused_when_the_centers_went_with_the_state(deploy):
    with deploy() as service:
        service.send(300)
        service.run()
        old = {event["center_id"] for event in service.events("centers")}
        service.delete("state")
        service.delete("centers")
        take_remedy(service, refusal(service, "holds no checkpoint"))
        service.send(300)
        service.run()
        assert min(event["center_id"] for event in service.events("centers")) > max(old)
        assert [event["source_offset"] for event in service.events("assignments")] == list(range(600))


def test_no_second_outcome_when_the_assignments_expired_before_the_state_was_lost(deploy):
    with deploy() as service:
        service.write([(0, None, b"no point"), *service.points(299)])
        service.run()
        expired = TopicPartition(service.topic("assignments"), 0, service.ends("assignments")[0])
        results(service.admin.delete_records([expired]))
        service.delete("state")
        take_remedy(service, refusal(service, "holds no checkpoint"))
        service.send(100)
        service.run()
        assert [event["source_offset"] for event in service.events("assignments")] == list(range(300, 400))


@pytest.mark.slow
def test_a_state_topic_of_another_program_is_named_and_keeps_its_records(deploy):
    with deploy() as service:
        service.create("state", cleanup_policy="compact")
        service.write([(0, b"customer-1", b"precious")], "state")
        take_remedy(service, refusal(service, "state_topic"))
        service.send(100)
        service.run()
        assert latest(service)[b"customer-1"] == b"precious"
        assert service.check()["points"] == 100


@pytest.mark.slow
def test_the_state_topic_of_another_deployment_is_named(deploy, tmp_path):
    with deploy() as owner, Service(owner.servers, f"{owner.name}-2", tmp_path) as other:
        owner.send(100)
        owner.run()
        ends = owner.ends("state")
        assert "state_topic" in other.run(3, state_topic=owner.topic("state")).output
        assert owner.ends("state") == ends


@pytest.mark.slow
def test_a_reset_changes_nothing_without_consent_or_while_a_worker_runs(deploy):
    with deploy() as service:
        service.send(100)
        service.start()
        service.drain()
        ends = service.ends("state")
        assert "--yes" in service.command("reset", "models").wait(1)
        assert "stop them first" in service.command("reset", "models", "--yes").wait(1)
        assert service.ends("state") == ends


@pytest.mark.slow
@pytest.mark.parametrize("waiting", [30, 200])
def test_an_earlier_inputs_last_rejection_makes_a_reset_skip_nothing(deploy, waiting):
    with deploy() as service:
        service.write([*service.points(99), (0, None, b"{}")])
        service.run()
        service.delete("points")
        wait_until(lambda: not service.exists("points"), "the input to be gone")
        service.send(20)
        service.command("reset", "input", "--yes").wait()
        service.run()
        service.send(waiting)
        state_emptied(service)
        assert "goes on at input offset 20." in service.command("reset", "models", "--yes").wait()
        service.run()
        sources = [event["source_offset"] for event in service.events("assignments")]
        assert sources == [*range(99), *range(20 + waiting)]
