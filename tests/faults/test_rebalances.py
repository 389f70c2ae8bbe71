"""Workers join and leave."""

import contextlib
import signal

import pytest

from coca_stream.kafka.connection import Connection
from coca_stream.service.membership import Membership
from coca_stream.settings import ConnectionSettings
from tests.support.processes import wait_until
from tests.support.proxy import Api


@pytest.mark.slow
def test_workers_join_and_leave_under_load_and_repeats_stay_known(deploy):
    with deploy(partitions=4) as service:
        first = service.send(400, streams=8)
        workers = [service.start()]
        with service.load(100, pause=0.02, streams=8):
            for change in "++-+--+-":
                if change == "+":
                    workers.append(service.start())
                    workers[-1].wait_for("partition ready")
                else:
                    workers.pop(0).stop()
                service.write(first)
                service.drain()
        service.drain()
        counts = service.check()
        assert (counts["points"], counts["repeats"]) == (service.sent, 8 * 400)


@pytest.mark.slow
def test_workers_join_and_leave_during_a_slow_restore(deploy_proxied, proxy):
    with deploy_proxied(partitions=2, session_timeout=15, transaction_timeout=120) as service:
        service.send(500, streams=4)
        service.run()
        with service.load(100, streams=4):
            traps = [proxy.trap(Api.OFFSET_FETCH) for _ in range(2)]
            slow = service.start(bootstrap_servers=proxy.address)
            for trap in traps:
                trap.wait()
            visitor = service.start()
            visitor.wait_for("partition ready")  # so the slow one has let a partition go in mid-restore
            assert slow.lines("partitions revoked")
            assert not slow.lines("partition ready")
            visitor.stop()
            for trap in traps:
                trap.release()
            service.drain()
        service.drain()
        assert not slow.lines("partitions lost")
        slow.stop()
        assert service.check()["points"] == service.sent


def test_a_rebalance_during_a_commit_costs_no_restore(deploy_proxied, proxy):
    with deploy_proxied(session_timeout=30, transaction_timeout=120) as service:
        service.send(100)
        worker = service.start(bootstrap_servers=proxy.address)
        service.drain()
        trap = proxy.trap(Api.ADD_OFFSETS_TO_TXN)
        service.send(100)
        trap.wait()
        service.start()
        service.await_members(2)
        trap.release()
        service.send(100)
        service.drain()
        assert worker.lines("writing it again")
        assert len(worker.lines("partition ready")) == 1
        assert service.check()["points"] == 300


@pytest.mark.slow
def test_sigterm_with_an_assignment_on_its_way(deploy_proxied, proxy):
    with deploy_proxied(partitions=2, session_timeout=6, transaction_timeout=120) as service:
        other = service.start()
        other.wait_for("partition ready", 2)
        worker = service.start(bootstrap_servers=proxy.address)
        worker.wait_for("partition ready")
        trap = proxy.trap(Api.END_TXN, "answer")
        service.send(100, streams=2)
        trap.wait()
        other.stop()
        service.await_members(1)
        worker.signal(signal.SIGTERM)
        trap.release()
        worker.wait(0)


@pytest.mark.slow
def test_sigterm_ends_a_restore_that_hangs(deploy_proxied, proxy):
    with deploy_proxied(transaction_timeout=600) as service:
        trap = proxy.trap(Api.OFFSET_FETCH)
        worker = service.start(bootstrap_servers=proxy.address)
        trap.wait()
        worker.stop()
        assert not worker.lines("partition ready")


def test_a_join_that_is_never_answered_is_made_anew(deploy_proxied, proxy):
    """The consumer itself would wait for as long as its own timeout, here an hour."""
    with deploy_proxied() as service:
        service.create("points")
        own = {"name": service.name, "kafka": {"max.poll.interval.ms": "3600000"}}
        connection, gained = Connection(ConnectionSettings(bootstrap_servers=proxy.address, **own)), []
        lost_join = proxy.trap(Api.JOIN_GROUP, holding=service.name.encode())
        with contextlib.closing(Membership(connection, 2, gained.append, gained.remove, 2)) as membership:
            lost_join.wait()
            assert wait_until(lambda: membership.poll() or gained, "a partition") == [0]
