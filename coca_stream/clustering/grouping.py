"""Decide a batch stream by stream, and put the decisions back in order. This changes nothing but the time.

Once the trees outgrow the processor's cache, most of a search's time goes to fetching its stream's tree. Rows
that follow each other share that. Streams know nothing of each other, so only the new centers' ids depend on
the order, and they are dealt out again afterwards.
"""

import numpy as np

from coca_stream.clustering.state import Batch, Decisions, Ints, runs_of, starts_of

MAX_ROWS = 1 << 16


def by_stream(batch: Batch, first: int, last: int) -> tuple[Ints, Batch]:
    """Rows `first` to `last`, with each stream's together and in their order; and where each came from."""
    streams, starts, coordinates, weights = batch
    # One sort of keys that hold the row is several times as fast as a stable argsort.
    keys = streams[first:last].astype(np.int64) * MAX_ROWS + np.arange(last - first)
    rows = (np.sort(keys) & (MAX_ROWS - 1)) + first
    lengths = starts[rows + 1] - starts[rows]
    points = coordinates[runs_of(starts[rows], lengths)]
    return rows, (streams[rows], starts_of(lengths), points, weights[rows])


def put_back(made: Decisions, rows: Ints, first_center: int, out: Decisions) -> Ints:
    """Write what was `made` into the `rows` of `out`, with new centers numbered in the order of those rows.

    Returns the final id of each new center, in the order of opening.
    """
    openers = rows[made.opened > 0]
    ids = np.empty(len(openers), np.int64)
    ids[openers.argsort()] = np.arange(first_center, first_center + len(openers))
    new = np.flatnonzero(made.center >= first_center)
    made.center[new] = ids[made.center[new] - first_center]
    for name, column in vars(made).items():
        getattr(out, name)[rows] = column
    return ids
