from types import SimpleNamespace

from coca_stream.service.monitoring.metrics import Metrics
from coca_stream.service.monitoring.monitor import Monitor


def test_the_watchdog_knows_the_partitions_of_a_loop_that_blocks_before_its_next_survey():
    watchdog = SimpleNamespace(turn=None)
    monitor = Monitor(Metrics(), watchdog)
    monitor.begin()
    began = watchdog.turn.at
    monitor.restoring(3)
    monitor.restoring(5)
    monitor.dropped(3)
    assert list(watchdog.turn.partitions) == [5]
    assert watchdog.turn.at == began
