"""The records that every `@kernel` of the engine works on.

An engine has one array of STREAM, one of CENTER, and a heap of floats. The heap holds each stream's search
tree and its rule's memory. Whole numbers in the heap are exact, as none exceeds 2⁵³. Only `Pool` and the
kernels write to them. Once a stream keeps its full centers, an array of LIFE runs beside that of CENTER.

A kernel's docstring ends with the shapes of its arrays, as the kernels check no bounds. There `streams`,
`slots` and `floats` are the sizes of the pool's arrays, `rows` is that of a batch, and `dimensions`, `axes`,
`stored`, `memory_size`, `pages` and `size` are the stream's fields below.
"""

from typing import Any, NamedTuple

import numpy as np

from coca_stream.clustering.lanes import LANES
from coca_stream.clustering.state import COUNTER_FIELDS, STREAM_LIFE_FIELDS, Floats, Ints, Slots

# Counting references to arrays costs more than the search itself, so the kernels that run for each point
# do without it. They can neither allocate an array nor return one.
LEAN: dict[str, Any] = {"_nrt": False, "forceinline": False, "no_cfunc_wrapper": True}
INLINE: dict[str, Any] = {**LEAN, "forceinline": True}

Struct = Any  # one element of an array of STREAM, CENTER, LIFE or LEDGER
Structs = Any  # such an array

STREAM = np.dtype(
    [
        *COUNTER_FIELDS,  # saved
        *STREAM_LIFE_FIELDS,  # saved, and kept up, only where the first of them is set
        # From the settings.
        ("rule", "i8"),
        ("k", "i8"),
        ("capacity", "i8"),
        ("min_weight", "i8"),
        ("max_weight", "i8"),
        ("max_centers", "i8"),
        ("max_distance", "f8"),
        ("releases", "i8"),
        ("alpha", "f8"),
        ("fill", "f8"),
        ("key", "u8"),  # of its random numbers
        ("metric", "i8"),
        ("p", "f8"),
        ("squared", "i8"),  # whether the cost is the distance squared
        ("dimensions", "i8"),  # of a point as given
        ("axes", "i8"),  # of a point as searched
        ("stored", "i8"),  # floats kept for a center: as searched, then as given if that differs
        ("memory_limit", "i8"),
        ("initial_points", "i8"),  # after this many points, the rule starts
        ("initial_spare", "i8"),  # unless equal points have left more centers than this to open
        # Rebuilt by a restore.
        ("open_centers", "i8"),
        ("room", "f8"),  # the sum of `remaining`, if it `keeps`
        ("changed", "i8"),
        ("memory", "i8"),  # where in the heap
        ("memory_size", "i8"),  # floats set aside there
        ("memory_used", "i8"),
        ("root", "i8"),  # 0 while there is no tree
        ("size", "i8"),  # centers in the tree
        ("pages", "i8"),
        ("churn", "i8"),  # centers added and removed since the tree was last packed
        ("packed_size", "i8"),
        ("packed_at", "i8"),  # the count of points then
        ("free_leaves", "i8"),
        ("free_branches", "i8"),
        ("visits", "i8"),  # pages that recent searches read, times VISIT_SPAN
    ]
)
VISIT_SPAN = 8

# Centers lie in the order of their ids. A slot is an index into their array.
CENTER = np.dtype(
    [
        ("id", "i8"),
        ("place", "i8"),  # its page plus its lane; 0 once it has left the state
        ("remaining", "i8"),  # what a point can take
        ("tally", "f8"),
        ("stream", "i4"),
        ("changed", "i4"),
    ]
)
LOADED, TOUCHED, NEW = 1, 2, 4  # bits of `changed`

LEDGER = np.dtype(
    [
        ("next_center", "i8"),
        ("slots", "i8"),  # of centers, in use
        ("changed_streams", "i8"),
        ("changed_centers", "i8"),
        ("heap_limit", "i8"),  # up to here, one more center is sure to fit in the heap
    ]
)


class Arrays(NamedTuple):
    """An engine's whole state, as a kernel takes it. It is valid until the pool next makes space."""

    ledgers: Structs  # (1,) of LEDGER
    streams: Structs  # (streams,) of STREAM
    centers: Structs  # (slots,) of CENTER
    heap: Floats  # (floats,)
    changed_streams: Slots  # (streams,), of which the ledger says how many are in use
    changed_centers: Ints  # (slots,), likewise


# `Arrays` on its way from Python to a kernel: numba takes a microsecond longer over a named tuple.
Packed = tuple[Structs, Structs, Structs, Floats, Slots, Ints]

# The start of the heap.
MAX_HEIGHT = 14
TOP = 0  # holds the first unused position
LOCATED = LANES  # a point that had to be converted for the search
SCRATCH = 2 * LANES  # a row for each height of a tree
HEAP_START = SCRATCH + (MAX_HEIGHT + 1) * LANES

# A page is rows of LANES floats. Each lane holds a center (in a leaf) or a child page (in a branch).
PARENT = 0  # in the first row: the parent's place, or 0
HEIGHT = 1  # in the first row: 0 for a leaf
ROOM = LANES  # the most remaining capacity in the lane; -1 if it is unused
LINK = 2 * LANES  # the center's slot or the child page; -1 if it is unused
OLDEST = 3 * LANES  # the least id in the lane, as first given: renumbering keeps a stream's order
LOW = 4 * LANES  # a row for each axis; a branch then has as many again, for the boxes' high corners
