"""How often a center gets a point, from one number: its tally is a running mean of the times of its points.

Time counts the stream's points. If one in n goes to a center, its tally trails the present by n × SPAN.
"""

from coca_stream.clustering.layout import INLINE, Struct
from coca_stream.clustering.rules.paced.memory import INTERVAL
from coca_stream.clustering.state import Floats
from coca_stream.compiled import kernel

SPAN = 10.0  # points of the center
LEAST_SLOWNESS = 0.005

# The mean interval is over so many points, and none counts as more than so many times that mean.
MEAN_SPAN, LONGEST = 1000, 4.0

# A new center's first interval is made of these shares of its neighbour's and of the usual one.
INHERITED, USUAL = 0.6, 0.23


@kernel(**INLINE)
def busy_centers(stream: Struct, memory: Floats) -> float:
    """How many centers share the points, which is also their usual interval. A drift leaves others behind.

    Shapes: memory (memory_size,).
    """
    return float(max(1.0, min(float(stream.open_centers), memory[INTERVAL])))


@kernel(**INLINE)
def slowness(stream: Struct, memory: Floats, tally: float) -> float:
    """A center's interval over the usual one, toward which it is counted first.

    Shapes: memory (memory_size,).
    """
    interval = (stream.points - tally) / SPAN
    usual = max(memory[INTERVAL], 1.0)
    memory[INTERVAL] = usual + (min(interval, LONGEST * usual) - usual) / min(stream.points + 1, MEAN_SPAN)
    return float(interval / busy_centers(stream, memory) + LEAST_SLOWNESS)


@kernel(**INLINE)
def tally_after(stream: Struct, memory: Floats, tally: float, opened: bool) -> float:
    """The tally of the center that takes a point, from that of the nearest one with room.

    Shapes: memory (memory_size,).
    """
    lag = stream.points - tally
    if opened:
        return float(stream.points - INHERITED * lag - USUAL * SPAN * busy_centers(stream, memory))
    return float(tally + lag / SPAN)
