"""Faults while points leave and centers change. Each history is held against the reference, and audited."""

import signal
import time

import pytest

from tests.faults.test_backlog import PATIENT, start_behind
from tests.support.mix import LIFECYCLE
from tests.support.oracle import OUTCOMES
from tests.support.proxy import Api


def require_sound(service, records):
    counts = service.check()
    assert sum(counts[kind] for kind in OUTCOMES) == records
    assert min(counts[kind] for kind in ("released", "expired", "commands")) > 0
    service.verify()


@pytest.mark.slow
def test_a_kill_at_the_steps_of_a_transaction(deploy_proxied, proxy):
    steps = [
        (Api.PRODUCE, "request", "changes"),
        (Api.PRODUCE, "answer", "state"),
        (Api.END_TXN, "request", ""),
        (Api.END_TXN, "answer", ""),
    ]
    with deploy_proxied(**LIFECYCLE) as service:
        service.send_mix(300, streams=2)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        for api, what, topic in steps:
            trap = proxy.trap(api, what, service.topic(topic).encode() if topic else b"")
            service.send_mix(300)
            trap.wait()
            worker.kill()
            trap.cut()
            worker = service.start(bootstrap_servers=proxy.address)
            worker.wait_for("partition ready")
            service.drain()
        require_sound(service, 1500)


@pytest.mark.slow
def test_a_zombie_gives_no_weight_back_a_second_time(deploy_proxied, proxy):
    with deploy_proxied(**LIFECYCLE) as service:
        service.send_mix(300)
        zombie = service.start(bootstrap_servers=proxy.address)
        service.drain()
        trap = proxy.trap(Api.END_TXN, "request")
        service.send_mix(300)
        trap.wait()
        zombie.signal(signal.SIGSTOP)
        service.run()
        trap.release()
        zombie.signal(signal.SIGCONT)
        zombie.wait_for("partition ready", 2)
        service.send_mix(300)
        service.drain()
        require_sound(service, 900)


def test_a_failed_commit_in_a_backlog_takes_back_the_releases_of_two_batches(deploy_proxied, proxy):
    with deploy_proxied(**LIFECYCLE | PATIENT) as service:
        worker, trap = start_behind(service, proxy, Api.END_TXN, records=service.mix(1500))
        service.begin_transaction("writer-0")  # which fences the worker
        trap.release()
        service.drain()
        assert worker.lines("a transaction failed")
        require_sound(service, 1500)


@pytest.mark.slow
def test_a_kill_amid_the_expiries_of_one_record(deploy_proxied, proxy):
    with deploy_proxied(hold_for="1m", batch_size=250) as service:
        then = int(1000 * time.time()) - 600_000
        service.write([(*record, then) for record in service.points(1800)])
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        first, second = (
            proxy.trap(Api.PRODUCE, "request", service.topic("changes").encode()) for _ in range(2)
        )
        service.send(10)
        first.wait()
        first.release()
        second.wait()
        worker.kill()
        second.cut()
        service.begin_transaction("writer-0")  # which aborts what the worker left open
        service.await_markers()
        assert 0 < len(list(service.events("changes"))) < 1800
        assert service.committed() == [1800]
        service.verify()
        service.run()
        counts = service.check()
        assert (counts["points"], counts["expired"]) == (1810, 1800)
        service.verify()
