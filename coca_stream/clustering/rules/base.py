"""What an opening rule is.

The engine finds the nearest center with room and keeps every guarantee. A rule only says whether a point
opens a center of its own instead. It is a module, listed in `__init__.py`, with a `RULE` and one kernel:

    decide(stream, memory, point, nearest, center, weight, cost, chance, choice) -> bool

It is called for every point that gets a center, once the initial centers are open. It may leave out the
arguments that it does not need.

    stream   a layout.STREAM record, with the settings (k, capacity, fill, alpha, …) and the counts before
             this point (points, weight, centers, presets, open_centers, total_capacity, cost_sum).
             The rule writes nothing there but `memory_used`.
    memory   the rule's own floats for this stream, 0 at first. Those below `stream.memory_used` are saved
             with every change, and the others must be 0. One call may use `headroom(axes)` more of them.
    point    in search coordinates: `stream.axes` floats. `metrics.cost_between` takes two of those.
    nearest  the nearest center with room, in the same form. It is meaningless if `cost` is infinite.
    center   its layout.CENTER record, to be read only, and as meaningless then.
    cost     of joining that center; infinite if there is none.
    chance   the point's random number, uniform in [0, 1).
    choice   FREE, or what will happen whatever the rule answers: MUST_OPEN as no center has room, or
             MUST_JOIN as the point lies on the center or may not open one.

A rule may also keep one number for each center, by `tally_after` in `__init__.py`, and nothing elsewhere.
Under `releases` it may close or retire the centers that it opened, by `closes_empty` and `retires` there.
Then `stream.held` is the weight that has not left, and `stream.centers - stream.closed` are not closed.
Its numbers stay finite for costs from 0 to 1e280.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import INLINE
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

MUST_JOIN, MUST_OPEN, FREE = range(3)


@kernel(**INLINE)
def headroom(axes: int) -> int:
    return LANES * (4 + min(axes, LANES))


@dataclass(frozen=True)
class Rule:
    """The part of a rule that runs once for a stream."""

    # How many distinct points open before the rule is asked. May be 0.
    initial_centers: Callable[[ClusterSettings], int]

    # The memory in use at first, from those points in search coordinates.
    start: Callable[[ClusterSettings, Floats], Sequence[float]]

    # The most memory ever used, from the settings that cannot change and the number of axes.
    memory_limit: Callable[[ClusterSettings, int], int]

    # Of so many initial centers, how many it does without where the stream's first points coincide.
    spare_centers: Callable[[ClusterSettings, int], int] = field(default=lambda settings, initial: 0)
