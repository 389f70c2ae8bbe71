"""What `paced` keeps for a stream: 8 floats at first, and never more than 1,176.

This is part of checkpoint format 1. Changing it makes stored checkpoints unreadable.
"""

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.layout import INLINE
from coca_stream.compiled import kernel

EARNED = 0  # the sum of weight / (capacity × fill), each point with the settings of its time
NEEDED = 1  # the sum of weight / capacity
RESERVE = 2  # the share of the slack that is held back
TYPICAL = 3  # a running mean of the logarithm of the cost
COSTS = 4  # how many costs that is over
RECENCY = 5  # a running mean of how new the nearest sampled point is, from -1 (oldest) to 1 (newest)
SIZE = 6  # points in the sample
NEXT = 7  # the position that the next one takes
SCALARS = 8

# Then the latest point, folded to at most MAX_WIDTH axes, and the sample's pages.
LATEST = SCALARS
MAX_WIDTH = 16
PAGES = LATEST + MAX_WIDTH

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
