"""A checkpoint in one go, for a decider that keeps no log of its changes."""

import dataclasses

from coca_stream.partition.checkpoint.held_log import HeldLog
from coca_stream.partition.checkpoint.id_log import IdLog
from coca_stream.partition.decider import Decider
from coca_stream.partition.texts import packed
from coca_stream.wire.checkpoint import Head, Segment


def whole_checkpoint(decider: Decider) -> dict[bytes, bytes]:
    """The records that `Saved.read` takes, as of the only partition of an input with no offsets."""
    state, streams, ids = decider.engine.snapshot(), decider.streams, decider.ids
    extended = decider.settings.publishes_changes or state.streams.life is not None
    slots, names = state.streams.stream, decider.names.of(state.centers.center) if extended else {}
    settings = decider.settings.stored()
    segment = Segment(settings, streams.dimensions[slots], *packed(streams.texts(slots)), state, names)
    id_log, held_log = IdLog(ids.oldest), HeldLog(0, 0)
    writes = id_log.write(ids) | held_log.write(decider.held)
    head = Head(
        partition=0,
        partitions=1,
        input_id="",
        next_offset=0,
        next_center=decider.engine.next_center,
        model_first_center=0,
        streams=len(streams),
        next_segment=1,
        first_page=id_log.first,
        oldest_id=ids.oldest,
        next_id=ids.next,
    )
    if extended:
        head = dataclasses.replace(
            head,
            format=2,
            clock=decider.clock,
            elapsed=decider.elapsed,
            held=len(decider.held),
            next_held=decider.held.next_number,
            first_held_page=held_log.first,
            next_held_page=held_log.next,
        )
    return head.pack() | segment.pack(0) | {key: value for key, value in writes.items() if value is not None}
