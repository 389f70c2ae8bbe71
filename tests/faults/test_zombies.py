"""A worker freezes in a transaction, another takes over, and the first wakes up."""

import signal
import time

import pytest

from tests.support.processes import wait_until
from tests.support.proxy import OPENING, Api


def hand_back(service, zombie, successor):
    """The zombie must have rejoined: it decides alone once its successor has left."""
    zombie.wait_for("partitions lost")
    successor.stop()
    service.send(200, streams=2)
    service.drain()
    zombie.stop()
    assert service.check()["points"] == service.sent


@pytest.mark.slow_except("END_TXN")
@pytest.mark.parametrize(
    "api", [Api.INIT_PRODUCER_ID, Api.PRODUCE, Api.TXN_OFFSET_COMMIT, Api.END_TXN], ids=lambda api: api.name
)
def test_a_zombie_commits_nothing_and_rejoins(deploy_proxied, proxy, api):
    """One that froze before it had a producer gets the newest epoch: then only the group fences it."""
    with deploy_proxied(transaction_timeout=120) as service:
        service.send(200)
        service.run()
        zombie = service.start(bootstrap_servers=proxy.address)
        zombie.wait_for("partition ready")
        trap = proxy.trap(api)
        service.send(200)
        trap.wait()
        zombie.signal(signal.SIGSTOP)
        successor = service.start()
        service.send(200)
        service.drain()
        trap.release()
        zombie.signal(signal.SIGCONT)
        zombie.wait_for("a transaction failed")
        hand_back(service, zombie, successor)


def freeze_unfenced(service, proxy, api):
    """Freeze a worker in a transaction on partition 1 under partition 0's id, whose fencing is held up.

    So it goes when the two partitions pass to different workers, and that of partition 0 is slow.
    """
    service.send(200, streams=2)
    service.run()
    zombie = service.start(bootstrap_servers=proxy.address)
    zombie.wait_for("partition ready", 2)
    service.send(100)
    service.drain()
    step = proxy.trap(api, holding=b"writer-0")
    service.write([(1, key, value) for _, key, value in service.points(200)])
    step.wait()
    zombie.signal(signal.SIGSTOP)
    fence = proxy.trap(Api.INIT_PRODUCER_ID, holding=b"writer-0")
    successor = service.start(bootstrap_servers=proxy.address)
    fence.wait()
    return zombie, successor, step, fence


def test_the_groups_generation_stops_a_zombie_whose_producer_is_not_fenced(deploy_proxied, proxy):
    with deploy_proxied(partitions=2, transaction_timeout=120) as service:
        zombie, successor, step, fence = freeze_unfenced(service, proxy, OPENING)
        service.drain()
        step.release()
        zombie.signal(signal.SIGCONT)
        assert "member" in zombie.wait_for("a transaction failed")["cause"].lower()
        fence.release()
        hand_back(service, zombie, successor)


def test_a_restore_waits_for_a_commit_that_is_on_its_way(deploy_proxied, proxy):
    with deploy_proxied(partitions=2, transaction_timeout=120) as service:
        zombie, successor, commit, fence = freeze_unfenced(service, proxy, Api.END_TXN)
        before = service.committed()[1]
        time.sleep(3)  # for a restore that does not wait to show itself
        assert not successor.lines("partition ready")
        commit.release()
        ready = successor.wait_for("partition ready")
        assert ready["partition"] == 1
        assert ready["offset"] > before
        fence.release()
        zombie.signal(signal.SIGCONT)
        hand_back(service, zombie, successor)


def test_a_restore_sees_committed_state_behind_an_open_transaction(deploy):
    """There, a reader is told that the partition ends where the open transaction began."""
    with deploy() as service:
        service.send(200)
        worker = service.start()
        service.drain()
        stranger = service.begin_transaction("stranger")
        stranger.produce(service.topic("state"), b"uncommitted", b"head", 0)
        assert stranger.flush(60) == 0
        service.send(200)
        service.drain()
        worker.stop()
        worker = service.start()
        worker.wait_for("partitions assigned")
        time.sleep(3)  # for a restore that does not wait to show itself
        assert worker.status is None
        assert not worker.lines("partition ready")
        stranger.abort_transaction(60)
        assert worker.wait_for("partition ready")["offset"] == 400
        service.send(200)
        service.drain()
        assert service.check()["points"] == 600


@pytest.mark.slow
def test_a_worker_that_froze_while_idle_forgets_its_models(deploy_proxied):
    with deploy_proxied() as service:
        service.send(200)
        zombie = service.start()
        service.drain()
        zombie.signal(signal.SIGSTOP)
        service.send(200)
        service.run()
        zombie.signal(signal.SIGCONT)
        service.send(200)
        service.drain()
        wait_until(lambda: zombie.lines("partition ready")[-1]["offset"] == 400, "a restore")
        assert service.check()["points"] == 600
