"""A deployment's centers as they are now, from its checkpoints."""

from collections.abc import Iterator
from dataclasses import dataclass

from coca_stream.admin.observer import Observer
from coca_stream.clustering.state import KEPT, PAUSED, RETIRED
from coca_stream.errors import StateError
from coca_stream.partition.checkpoint.saved import Models
from coca_stream.wire.checkpoint import UnreadableState


@dataclass(frozen=True, slots=True)
class Center:
    """`state` is open, full, paused or retired, and `room` what new points can take.

    A stream with no releases and no commands forgets its full centers, and knows only the others' room.
    """

    center_id: int
    stream: str
    name: str | None
    state: str
    capacity: int | None
    load: int | None
    room: int
    coordinates: list[float]


def read_centers(observer: Observer) -> Iterator[Center]:
    """Those that are not closed, in the order of their ids."""
    for partition in observer.partitions:
        try:
            saved = observer.checkpoint(partition)
        except UnreadableState as error:
            raise StateError(
                f"the checkpoint of partition {partition} cannot be read: {error}. See `coca-stream status`"
            ) from None
        if saved and saved.models:
            yield from _centers(saved.models)


def _centers(models: Models) -> Iterator[Center]:
    rows = models.state.centers
    for row, (center, room) in enumerate(zip(rows.center.tolist(), rows.remaining.tolist(), strict=True)):
        capacity = load = None
        flags = 0 if rows.life is None else int(rows.life["flags"][row])
        if rows.life is not None and flags & KEPT:
            capacity, load = int(rows.life["capacity"][row]), int(rows.life["load"][row])
        state = "retired" if flags & RETIRED else "paused" if flags & PAUSED else "open" if room else "full"
        stream, place = (
            models.names[rows.stream[row]],
            rows.coordinates[rows.starts[row] : rows.starts[row + 1]],
        )
        yield Center(
            center, stream, models.center_names.get(center), state, capacity, load, room, place.tolist()
        )
