"""How often a center gets a point, from one number: its tally is a running mean of the times of its points.

Time counts the stream's points. If one in n goes to a center, its tally trails the present by n × SPAN.
"""

from coca_stream.clustering.layout import INLINE, Record
from coca_stream.compiled import kernel

SPAN = 8.0  # points of the center
LEAST_SLOWNESS = 0.01

# A new center's first interval is made of these shares of its neighbour's, and of an even split's.
INHERITED, EVEN = 0.4, 0.25


@kernel(**INLINE)
def slowness(stream: Record, tally: float) -> float:
    """The interval between a center's points, over what it would be if all centers got as many."""
    return float((stream.points - tally) / (SPAN * stream.open_centers) + LEAST_SLOWNESS)


@kernel(**INLINE)
def tally_after(stream: Record, tally: float, opened: bool) -> float:
    lag = stream.points - tally
    if opened:
        return float(stream.points - INHERITED * lag - EVEN * SPAN * stream.open_centers)
    return float(tally + lag / SPAN)
