"""Under a backlog the next batch is decided during a commit, so each fault finds two batches unwritten."""

import signal

import pytest

from tests.support.proxy import Api

PATIENT = {"batch_size": 100, "session_timeout": 30, "transaction_timeout": 120}


def start_behind(service, proxy, api, what="request", records=None):
    """A worker with a backlog, held in its third transaction: the first has only its offsets."""
    service.run()
    service.write(records or service.points(3000, streams=service.partitions))
    *passing, trap = (proxy.trap(api, what) for _ in range(3))
    worker = service.start(bootstrap_servers=proxy.address)
    for each in passing:
        each.wait()
        each.release()
    trap.wait()
    return worker, trap


@pytest.mark.slow
@pytest.mark.parametrize("what", ["request", "answer"])
def test_a_kill_during_a_commit(deploy_proxied, proxy, what):
    with deploy_proxied(batch_size=100) as service:
        worker, trap = start_behind(service, proxy, Api.END_TXN, what)
        worker.kill()
        trap.cut()
        service.run()
        assert service.check()["points"] == 3000


@pytest.mark.slow_except("1")
@pytest.mark.parametrize("partitions", [1, 3])
def test_a_failed_commit_takes_the_next_batch_with_it(deploy_proxied, proxy, partitions):
    with deploy_proxied(partitions=partitions, **PATIENT) as service:
        worker, trap = start_behind(service, proxy, Api.END_TXN)
        for number in range(partitions):
            service.begin_transaction(f"writer-{number}")  # which fences the worker
        trap.release()
        service.drain()
        assert worker.lines("a transaction failed")
        assert service.check()["points"] == 3000


@pytest.mark.slow
@pytest.mark.parametrize("count", [3000, 250], ids=["amid-the-backlog", "at-its-end"])
def test_a_batch_that_a_rebalance_aborted_is_written_before_the_next(deploy_proxied, proxy, count):
    with deploy_proxied(**PATIENT) as service:
        worker, trap = start_behind(service, proxy, Api.ADD_OFFSETS_TO_TXN, records=service.points(count))
        service.start()
        service.await_members(2)
        trap.release()
        service.drain()
        assert worker.lines("writing it again")
        assert len(worker.lines("partition ready")) == 1
        assert service.check()["points"] == count


@pytest.mark.slow
@pytest.mark.parametrize("busy", [0, 1])
def test_the_batch_held_back_goes_with_a_partition_that_is_revoked(deploy_proxied, proxy, busy):
    """One of the two partitions moves."""
    with deploy_proxied(partitions=2, **PATIENT) as service:
        records = [(busy, key, value) for _, key, value in service.points(3000)]
        worker, trap = start_behind(service, proxy, Api.END_TXN, "answer", records)
        service.start()
        service.await_members(2)
        trap.release()
        service.drain()
        worker.wait_for("partitions revoked")
        worker.stop()
        assert service.check()["points"] == 3000


@pytest.mark.slow
def test_a_worker_is_evicted_with_a_batch_held_back(deploy_proxied, proxy):
    with deploy_proxied(batch_size=100, transaction_timeout=120) as service:
        worker, trap = start_behind(service, proxy, Api.END_TXN, "answer")
        heartbeats = [proxy.trap(Api.HEARTBEAT) for _ in range(20)]
        service.run()
        trap.release()
        for each in heartbeats:
            each.release()
        worker.wait_for("partition ready", 2)
        service.send(100)
        service.drain()
        assert service.check()["points"] == 3100


@pytest.mark.slow
def test_sigterm_leaves_the_batch_held_back_to_the_next_worker(deploy_proxied, proxy):
    with deploy_proxied(**PATIENT) as service:
        worker, trap = start_behind(service, proxy, Api.END_TXN, "answer")
        worker.signal(signal.SIGTERM)
        trap.release()
        worker.wait(0)
        assert 0 < service.committed()[0] < 3000
        service.run()
        assert service.check()["points"] == 3000


def test_a_full_producer_queue_loses_and_doubles_nothing(deploy):
    with deploy(kafka="queue.buffering.max.messages=700") as service:
        service.send(12_000)
        assert not service.run().lines("a transaction failed")
        assert service.check()["points"] == 12_000
