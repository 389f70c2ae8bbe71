"""What `paced` keeps for a stream: 10 floats at first, and never more than 1,184.

This is part of checkpoint format 1. Changing it makes stored checkpoints unreadable.
"""

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import INLINE
from coca_stream.compiled import kernel

EARNED = 0  # the sum of weight / (capacity × fill), each point with the settings of its time
NEEDED = 1  # the sum of weight / capacity
RESERVE = 2  # the share of the slack that is held back
DISCOUNT = 3  # off the logarithm of the price, for having stayed under the budget
TYPICAL = 4  # a running mean of the logarithm of the cost
COSTS = 5  # how many costs that is over
INTERVAL = 6  # a running mean of the time between two points of the nearest center
RECENCY = 7  # a running mean of how new the nearest sampled point is, from -1 (oldest) to 1 (newest)
SIZE = 8  # points in the sample
NEXT = 9  # the position that the next one takes
SCALARS = 10

# Then the latest point, folded to at most MAX_WIDTH axes, and the sample's pages.
LATEST = SCALARS
MAX_WIDTH = 16
PAGES = 2 * LANES

# Between those two, and 0 until a point has left (see leaving.py).
LEVEL = LATEST + MAX_WIDTH  # on the logarithm of the price, for the time spent off the aim
CLOCK = LEVEL + 1  # in stays; it runs slowly while most weight has never left

# A page is rows of LANES floats, with a sampled point in each lane.
WEIGHT = 0  # how many recent points it stands for; 0 if the lane is unused
GAP = LANES  # its squared distance to the nearest center that it has seen
PLACE = 2 * LANES  # a row for each folded axis

MAX_PAGES = 8
MAX_ROWS = 72


@kernel(**INLINE)
def page_size(axes: int) -> int:
    return PLACE + min(axes, MAX_WIDTH) * LANES


@kernel(**INLINE)
def most_pages(axes: int) -> int:
    return min(MAX_PAGES, MAX_ROWS * LANES // page_size(axes))


def memory_limit(axes: int) -> int:
    return PAGES + most_pages(axes) * page_size(axes)
