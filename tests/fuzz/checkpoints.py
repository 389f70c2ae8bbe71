"""What must hold for a checkpoint with any damage: it is refused, or it is as it was."""

import dataclasses
import functools
import io
import random
import zlib

import fastavro
import numpy as np

from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.settings import FormatSettings
from coca_stream.wire.checkpoint import UnreadableState
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.schemas import load_schema
from tests.support.offline import OfflinePartition, command, points, release

_ENVELOPE = fastavro.parse_schema(load_schema("state/envelope"))


@functools.cache
def intact():
    """A state with two streams, open and full centers, several segments and remembered ids."""
    partition = OfflinePartition(k=2, capacity=3)
    for first in range(0, 15, 5):
        places = [[index % 5, index % 3] for index in range(first, first + 5)]
        partition.feed(points(places, first) + points(places[:2], first, "other"))
    return partition.state


@functools.cache
def intact_with_changes():
    """The same, carried on in format 2: held points, some of which have left, and commands."""
    partition = OfflinePartition(state=intact(), k=2, capacity=3, hold_for="10ms", center_commands=True)
    partition.feed([command("add", name="depot", coordinates=(1.0, 1.0)), command("pause", name="depot")])
    for first in range(20, 35, 5):
        places = [[index % 5, index % 3] for index in range(first, first + 5)]
        partition.feed([*points(places, first), release(first - 2)], range(first, first + 6))
    return partition.state


def damaged(value, data):
    """`data` is a position, how many bytes to cut out there, and the bytes to put in their place."""
    position, cut = int.from_bytes(data[:2]) % (len(value) + 1), int.from_bytes(data[2:3])
    return value[:position] + data[3:] + value[position + (cut if cut < 64 else len(data[3:])) :]


def chosen(data):
    """A state in either format, and one of its keys."""
    keys = [(state, key) for state in (intact(), intact_with_changes()) for key in sorted(state)]
    return keys[int.from_bytes(data[:1]) % len(keys)]


def check_checkpoints(data):
    """Damage as a disk or a stray producer does it: no changed record is taken."""
    state, key = chosen(data)
    value = damaged(state[key], data[1:])
    try:
        Saved.read(state | {key: value})
    except UnreadableState:
        return
    assert _opened(value) == _opened(state[key])  # a number can be written in more than one way


def check_sealed(data):
    """Damage under a valid checksum. It may pass for another state, but reading it never crashes."""
    state, key = chosen(data)
    envelope = _opened(state[key])
    envelope["body"] = damaged(envelope["body"], data[1:])
    envelope["checksum"] = zlib.crc32(key + envelope["body"])
    out = io.BytesIO()
    fastavro.schemaless_writer(out, _ENVELOPE, envelope)
    try:
        saved = Saved.read(state | {key: out.getvalue()})
        if saved.models:
            decider = saved.decider(saved.models.settings)
            if saved.head.format > 1:  # every held point leaves, by kernels that check no bounds
                _expire_all(decider)
    except UnreadableState:
        pass


def _expire_all(decider):
    batch = PointDecoder(FormatSettings()).decode([b"", b""], [None, None])
    decider.decide(dataclasses.replace(batch, times=np.array([2**62, 2**63 - 1])))


def _opened(value):
    return fastavro.schemaless_reader(io.BytesIO(value), _ENVELOPE)


def checkpoint_seeds():
    return [random.Random(seed).randbytes(5 + seed % 3) for seed in range(600)]
