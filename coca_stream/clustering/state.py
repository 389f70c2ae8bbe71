"""What the engine hands out: decisions, totals, and the changes from which it can be restored.

A stream's whole state, apart from its centers, is a row of 8-byte words. Floats are stored as their bits.
First come its counters, which are read by name through `StreamRows.counters`. Then comes the part of the
rule's memory that is in use, all floats. The paper's rules use none until they start, and then three: f, q
and n (see rules/rounds.py). For paced, see rules/paced/memory.py.

This is checkpoint format 1. Format 2 adds the `life` of each row, which is None until some stream keeps its
full centers, and all zeros in a stream that does not. Changing either makes stored checkpoints unreadable.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Slots = NDArray[np.int32]
LifeRows = NDArray[np.void]
Columns = tuple[Ints, Bytes, Floats, Ints, Ints]  # of `Decisions`, in their order
Scalar = TypeVar("Scalar", bound=np.generic)
Batch = tuple[Slots, Ints, Floats, Ints]  # streams, starts, coordinates, weights

COUNTER_FIELDS = [
    ("points", "i8"),  # assigned, which is also the position of the next one
    ("centers", "i8"),  # ever opened, presets included
    ("presets", "i8"),
    ("initial_left", "i8"),  # initial centers still to open before the rule starts
    ("weight", "f8"),  # assigned in all
    ("total_capacity", "f8"),  # of all centers ever opened
    ("distance_sum", "f8"),
    ("cost_sum", "f8"),
]
COUNTERS = len(COUNTER_FIELDS)  # words before the rule's memory
NO_CENTER = -1

STREAM_LIFE_FIELDS = [
    ("keeps", "<i8"),  # whether its centers stay in the state until they close, and have a LIFE
    ("closed", "<i8"),  # centers
    ("closed_presets", "<i8"),  # which still count toward max_centers: the rule must not replace a real site
    ("largest", "<i8"),  # the greatest capacity that a command has given
    ("held", "<f8"),  # the weight that was assigned, and not given back
]
STREAM_LIFE = np.dtype(STREAM_LIFE_FIELDS)

LIFE = np.dtype(
    [
        ("capacity", "<i8"),
        ("load", "<i8"),  # more than the capacity, if that was lowered
        ("staying", "<i8"),  # the part of the load that came without `releases`, and so never leaves
        ("flags", "<i8"),
    ]
)
KEPT, BY_RULE, ADDED, PAUSED, RETIRED = 1, 2, 4, 8, 16  # a preset is neither BY_RULE nor ADDED


class Opening(IntEnum):
    """Why a point became a center."""

    INITIAL = 1
    SAMPLED = 2
    FORCED = 3


@dataclass(frozen=True)
class Decisions:
    """One row for each point. A point that found no room has center -1 and distance NaN.

    One that found room only past `max_distance` has center -1, and the distance to that room.
    """

    center: Ints
    opened: Bytes  # 0 if the point joined a center, else an Opening
    distance: Floats
    remaining: Ints  # the center's room afterwards; 0 once it is full
    capacity: Ints  # of the center that the point opened, else 0

    @property
    def columns(self) -> Columns:
        return self.center, self.opened, self.distance, self.remaining, self.capacity


@dataclass(frozen=True)
class StreamRows:
    """Row i is `words[starts[i]:starts[i + 1]]`."""

    stream: Slots
    starts: Ints
    words: Ints
    life: LifeRows | None = None  # of STREAM_LIFE

    @property
    def counters(self) -> NDArray[np.void]:
        """A copy of each row's counters, as a record with the COUNTER_FIELDS."""
        words = self.words[self.starts[:-1, None] + np.arange(COUNTERS)]
        return plain(words, np.int64).ravel().view(np.dtype(COUNTER_FIELDS))


@dataclass(frozen=True)
class CenterRows:
    """Centers in full, in the order of their ids.

    `tally` is 1 for the distinct initial centers of the paper's rules, and otherwise 0.
    Those stay, with `remaining` 0 if they fill, until the rule has made its estimate from them.
    Under `paced` it is a mean of the times of the center's points (see rules/paced/traffic.py), and
    once a point has left, the time up to which it has paid (see rules/paced/rent.py).
    `remaining` is what a point can take, so it is 0 while a center is paused or retired.
    """

    center: Ints
    stream: Slots
    remaining: Ints
    tally: Floats
    starts: Ints
    coordinates: Floats
    life: LifeRows | None = None  # of LIFE


@dataclass(frozen=True)
class LoadRows:
    """The part of a center that changes with its load, or by a command."""

    center: Ints
    remaining: Ints
    tally: Floats
    life: LifeRows | None = None  # of LIFE


@dataclass(frozen=True)
class Changes:
    """All that changed in an engine between two moments."""

    streams: StreamRows
    centers: CenterRows  # new or touched
    loads: LoadRows  # older centers that changed
    closed: Ints  # older centers that left the state


def _no_streams() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Totals:
    """Arrays with one entry for each stream, by slot."""

    points: Ints
    weight: Ints
    centers: Ints  # ever opened
    open_centers: Ints  # with room
    capacity: Ints  # of all centers ever opened
    distance_sum: Floats
    cost_sum: Floats
    held: Ints = field(default_factory=_no_streams)  # the weight that was not given back
    live_centers: Ints = field(default_factory=_no_streams)  # not closed
    counted_centers: Ints = field(default_factory=_no_streams)  # toward max_centers
    kept_centers: Ints = field(default_factory=_no_streams)  # in memory and in the state
    # In the centers that take points. Where full centers are not kept, scraps below `min_weight` count too.
    room: Ints = field(default_factory=_no_streams)


def plain(values: ArrayLike, dtype: type[Scalar]) -> NDArray[Scalar]:
    """The one kind of array that a kernel is compiled for: contiguous, aligned and writable."""
    array = np.ascontiguousarray(values, dtype)
    return array if array.flags.behaved else array.copy()


def starts_of(lengths: Ints) -> Ints:
    """Where each row starts in a flat array, followed by where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def runs_of(firsts: Ints, lengths: Ints, step: int = 1) -> Ints:
    """`first, first + step, …` for each run, end to end."""
    places = np.repeat(firsts - step * (np.cumsum(lengths) - lengths), lengths)
    places += np.arange(0, step * len(places), step)
    return places
