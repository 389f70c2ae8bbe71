"""The one broker is not there yet, dies, or loses a worker's connections."""

import time

import pytest

from coca_stream.kafka.connection import Connection
from coca_stream.kafka.topics import extent
from coca_stream.settings import ConnectionSettings
from tests.support.brokers import fast_kafka
from tests.support.proxy import Api
from tests.support.service import Service


@pytest.mark.slow
def test_it_waits_for_a_broker_and_outlives_its_death(name, tmp_path):
    with fast_kafka() as kafka, Service(kafka.bootstrap_servers, name, tmp_path, partitions=2) as service:
        kafka.kill()
        worker, impatient = service.start(), service.start()
        assert kafka.bootstrap_servers in worker.wait_for("waiting for Kafka")["cause"]
        impatient.wait_for("waiting for Kafka")
        impatient.stop()
        kafka.start()
        worker.wait_for("partition ready", 2)
        onlooker = Connection(ConnectionSettings(bootstrap_servers=kafka.bootstrap_servers))
        with service.load(50, streams=4):
            service.drain()
            early = extent(onlooker, service.topic("points"), 0)
            kafka.kill()
            kafka.start()
            service.drain()
        service.drain()
        assert service.check()["points"] == service.sent
        # A client that was idle meanwhile has the leader's old epoch in its cache.
        assert extent(onlooker, service.topic("points"), 0).stop > early.stop

        kafka.kill()
        worker.stop()


@pytest.mark.slow
def test_a_connection_cut_at_each_step_of_a_commit(deploy_proxied, proxy):
    with deploy_proxied(session_timeout=6) as service:
        service.send(100)
        service.start(bootstrap_servers=proxy.address)
        service.drain()
        for api in (Api.ADD_PARTITIONS_TO_TXN, Api.PRODUCE, Api.TXN_OFFSET_COMMIT, Api.END_TXN):
            for what in ("request", "answer"):
                trap = proxy.trap(api, what)
                service.send(300)
                trap.wait()
                trap.cut()
                service.drain()
        proxy.cut_all()
        service.send(100)
        service.drain()
        assert service.check()["points"] == service.sent


@pytest.mark.slow_except("answer")
@pytest.mark.parametrize("what", ["request", "answer"])
def test_a_commit_whose_outcome_is_never_learnt_is_not_guessed(deploy_proxied, proxy, what):
    """Every try goes unanswered. In one case the broker has committed, and in the other it has not."""
    with deploy_proxied(transaction_timeout=2, session_timeout=6) as service:
        service.send(100)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        failures = len(worker.lines("a transaction failed"))
        traps = [proxy.trap(Api.END_TXN, what) for _ in range(50)]
        service.send(300)
        worker.wait_for("a transaction failed", failures + 1)
        for trap in traps:
            trap.release()
        service.send(100)
        service.drain()
        assert service.check()["points"] == 500


def test_a_commit_that_arrives_twice_does_not_tear_the_next_transaction(deploy_proxied, proxy):
    """Kafka takes a late copy of EndTxn for the end of whichever transaction that producer has open."""
    with deploy_proxied(session_timeout=6) as service:
        service.send(100)
        service.start(bootstrap_servers=proxy.address)
        service.drain()
        for _ in range(2):
            commit = proxy.trap(Api.END_TXN)
            service.send(100)
            commit.wait()
            commit.cut()
            service.drain()
            written, unwritten = proxy.trap(Api.PRODUCE, "answer"), proxy.trap(Api.PRODUCE)
            service.send(100)
            written.wait()
            unwritten.wait()
            commit.replay()
            written.release()
            unwritten.release()
            service.drain()
        assert service.check()["points"] == 500


@pytest.mark.slow
def test_a_leader_that_does_not_answer_is_not_taken_for_an_empty_topic(deploy_proxied, proxy):
    with deploy_proxied(session_timeout=6) as service:
        service.send(100)
        service.run()
        service.send(100)
        traps = [proxy.trap(Api.LIST_OFFSETS, holding=service.topic("state").encode()) for _ in range(6)]
        service.start(bootstrap_servers=proxy.address)
        for trap in traps:
            if trap.sprung(5 if trap is not traps[0] else 60):
                trap.cut()
            service.require_no_failure()
        service.drain()
        assert service.check()["points"] == 200


@pytest.mark.slow
def test_slow_commits_do_not_shrink_the_batches_to_nothing(deploy_proxied, proxy):
    with deploy_proxied(session_timeout=6, batch_size=1000) as service:
        service.run()
        service.send(8000)
        commits = [proxy.trap(Api.END_TXN, "answer") for _ in range(6)]
        service.start(bootstrap_servers=proxy.address)
        for commit in commits[:-1]:
            commit.wait()
            time.sleep(2)
            commit.release()
        commits[-1].wait()
        assert service.committed()[0] > 3000  # halving each time would give 2,000


@pytest.mark.slow
def test_offsets_that_are_never_answered_do_not_hang_the_worker(deploy_proxied, proxy):
    """librdkafka ignores the timeout of that call. Nor may the transaction be left to time out."""
    with deploy_proxied(partitions=2, transaction_timeout=900, session_timeout=6) as service:
        service.run()
        worker = service.start(bootstrap_servers=proxy.address)
        worker.wait_for("partition ready", 2)
        service.send(100)  # so the transactional id is partition 0's
        service.drain()
        trap = proxy.trap(Api.TXN_OFFSET_COMMIT, "answer", b"writer-0")
        service.write([(1, key, value) for _, key, value in service.points(100)])
        trap.wait()
        service.drain()
        assert "coordinator" in worker.wait_for("a transaction failed")["cause"]
        assert service.check()["points"] == 200


@pytest.mark.slow
def test_sigterm_during_a_commit_that_hangs_still_ends_it(deploy_proxied, proxy):
    with deploy_proxied(transaction_timeout=600) as service:
        service.send(100)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        trap = proxy.trap(Api.END_TXN)
        service.send(100)
        trap.wait()
        worker.stop()
        service.run()
        assert service.check()["points"] == 200
