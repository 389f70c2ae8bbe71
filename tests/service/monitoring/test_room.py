import pytest

from coca_stream.service.monitoring.room import is_running_out
from coca_stream.settings import ModelSettings


@pytest.mark.parametrize(
    ("max_centers", "held", "room", "live", "expected"),
    [
        (None, 100, 0, 10, False),
        (10, 90, 10, 10, False),
        (10, 91, 9, 10, True),
        (10, 90, 0, 9, False),  # another center may open
        (10, 109, 11, 12, True),  # centers were added past the limit
        (10, 0, 0, 10, True),  # all are paused
    ],
)
def test_a_stream_runs_out_below_a_tenth_of_what_it_could_hold(max_centers, held, room, live, expected):
    settings = ModelSettings(k=1, capacity=10, max_centers=max_centers)
    assert is_running_out(settings, held, room, live) is expected
