"""What must hold for a checkpoint with any damage: it is refused, or it is as it was."""

import functools
import io
import random
import zlib

import fastavro

from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.wire.checkpoint import UnreadableState
from coca_stream.wire.schemas import load_schema
from tests.support.offline import OfflinePartition, points

_ENVELOPE = fastavro.parse_schema(load_schema("state/envelope"))


@functools.cache
def intact():
    """A state with two streams, open and full centers, several segments and remembered ids."""
    partition = OfflinePartition(k=2, capacity=3)
    for first in range(0, 15, 5):
        places = [[index % 5, index % 3] for index in range(first, first + 5)]
        partition.feed(points(places, first) + points(places[:2], first, "other"))
    return partition.state


def damaged(value, data):
    """`data` is a position, how many bytes to cut out there, and the bytes to put in their place."""
    position, cut = int.from_bytes(data[:2]) % (len(value) + 1), int.from_bytes(data[2:3])
    return value[:position] + data[3:] + value[position + (cut if cut < 64 else len(data[3:])) :]


def chosen_key(data):
    return sorted(intact())[int.from_bytes(data[:1]) % len(intact())]


def check_checkpoints(data):
    """Damage as a disk or a stray producer does it: no changed record is taken."""
    key = chosen_key(data)
    value = damaged(intact()[key], data[1:])
    try:
        Saved.read(intact() | {key: value})
    except UnreadableState:
        return
    assert _opened(value) == _opened(intact()[key])  # a number can be written in more than one way


def check_sealed(data):
    """Damage under a valid checksum. It may pass for another state, but reading it never crashes."""
    key = chosen_key(data)
    envelope = _opened(intact()[key])
    envelope["body"] = damaged(envelope["body"], data[1:])
    envelope["checksum"] = zlib.crc32(key + envelope["body"])
    out = io.BytesIO()
    fastavro.schemaless_writer(out, _ENVELOPE, envelope)
    try:
        saved = Saved.read(intact() | {key: out.getvalue()})
        if saved.models:
            saved.decider(saved.models.settings)
    except UnreadableState:
        pass


def _opened(value):
    return fastavro.schemaless_reader(io.BytesIO(value), _ENVELOPE)


def checkpoint_seeds():
    return [random.Random(seed).randbytes(5 + seed % 3) for seed in range(300)]
