"""Workers die with SIGKILL."""

import random
import time

import pytest

from tests.support.mix import LIFECYCLE
from tests.support.proxy import Api

STEPS = [
    (Api.ADD_PARTITIONS_TO_TXN, "request", ""),
    (Api.ADD_PARTITIONS_TO_TXN, "answer", ""),
    (Api.PRODUCE, "request", "assignments"),
    (Api.PRODUCE, "request", "state"),
    (Api.PRODUCE, "answer", "state"),
    (Api.ADD_OFFSETS_TO_TXN, "answer", ""),
    (Api.TXN_OFFSET_COMMIT, "request", ""),
    (Api.TXN_OFFSET_COMMIT, "answer", ""),
    (Api.END_TXN, "request", ""),
    (Api.END_TXN, "answer", ""),
]


@pytest.mark.slow_except("lost")
@pytest.mark.parametrize("late", [False, True], ids=["lost", "delivered-after-the-takeover"])
def test_a_kill_at_each_step_of_a_transaction(deploy_proxied, proxy, late):
    """What the dead worker had sent last is lost, or reaches the broker once its successor has gone on."""
    with deploy_proxied() as service:
        service.send(100)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        for api, what, topic in [step for step in STEPS if step[1] == "request" or not late]:
            trap = proxy.trap(api, what, service.topic(topic).encode() if topic else b"")
            service.write([*service.points(300), (0, None, b"no point")])
            trap.wait()
            worker.kill()
            trap.cut()
            worker = service.start(bootstrap_servers=proxy.address)
            worker.wait_for("partition ready")
            service.drain()
            if late:
                trap.replay()
        service.send(100)
        service.drain()
        assert service.check()["points"] == service.sent


@pytest.mark.slow_except("answer-26")
@pytest.mark.parametrize("api", [Api.INIT_PRODUCER_ID, Api.END_TXN])
@pytest.mark.parametrize("what", ["request", "answer"])
def test_a_kill_during_the_first_start_opens_each_preset_once(deploy_proxied, proxy, api, what):
    with deploy_proxied(centers=[{"id": "depot", "coordinates": [0, 0]}]) as service:
        service.send(100)
        trap = proxy.trap(api, what)
        worker = service.start(bootstrap_servers=proxy.address)
        trap.wait()
        worker.kill()
        trap.cut()
        service.run()
        assert service.check()["points"] == 100


@pytest.mark.slow
def test_kills_at_random_moments_under_load(deploy_proxied):
    chance = random.Random(1)
    with deploy_proxied(partitions=3) as service:
        with service.load(100, pause=0.02, streams=5, heaviest=4):
            workers = [service.start(), service.start()]
            for _ in range(6):
                service.drain()
                time.sleep(chance.uniform(0, 0.5))
                workers.pop(chance.randrange(2)).kill()
                workers.append(service.start())
        service.drain()
        assert service.check()["points"] == service.sent


def test_a_successor_does_not_wait_for_the_open_transaction_to_time_out(deploy):
    """Even if its id is that of the last of more partitions than are restored at once."""
    with deploy(partitions=8) as service:
        service.send(100, streams=8)
        service.run()
        dead = service.begin_transaction("writer-7")
        for number in range(8):
            dead.produce(service.topic("state"), b"uncommitted", b"head", number)
        assert dead.flush(60) == 0
        service.send(100, streams=8)
        assert not service.run(transaction_timeout=900).lines("the restore failed")
        assert service.check()["points"] == 200


@pytest.mark.slow_except("answer")
@pytest.mark.parametrize("what", ["request", "answer"])
def test_a_kill_with_json_on_both_sides(deploy_proxied, proxy, what):
    with deploy_proxied(input_framing="json", output_framing="json", **LIFECYCLE) as service:
        service.send_mix(300)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        trap = proxy.trap(Api.END_TXN, what)
        service.send_mix(700)
        trap.wait()
        worker.kill()
        trap.cut()
        service.run()
        assert service.check()["released"]
        for role in service.event_roles:
            assert {each.value()[:1] for each in service.records(role)} == {b"{"}
        service.verify()
