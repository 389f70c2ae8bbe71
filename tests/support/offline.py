"""A partition with no broker: a dict stands in for its compacted state topic."""

import dataclasses
import io

import fastavro
import numpy as np
from confluent_kafka import murmur2

from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.partition.processor import Input, Processor
from coca_stream.partition.routing import Routing, first_center
from coca_stream.settings import FormatSettings, ModelSettings, validate
from coca_stream.wire.checkpoint import Head
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.events import EventDecoder, EventEncoder, Prefixes
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.requests import CommandEncoder, ReleaseEncoder
from coca_stream.wire.schemas import load_schema, single_object_prefix

_POINT = fastavro.parse_schema(load_schema("point"))
_PREFIX = single_object_prefix(load_schema("point"))
_ENCODER = EventEncoder(Prefixes.single_object())
_EVENTS = EventDecoder(FormatSettings())
_COMMANDS = CommandEncoder()
_DECODER = PointDecoder(FormatSettings())


def point(point_id, coordinates, stream="default", weight=1):
    """A record's value."""
    buffer = io.BytesIO()
    datum = {"id": str(point_id), "coordinates": list(coordinates), "stream": stream, "weight": weight}
    fastavro.schemaless_writer(buffer, _POINT, datum)
    return _PREFIX + buffer.getvalue()


def points(coordinates, first=0, stream="default"):
    return [point(first + row, each, stream) for row, each in enumerate(coordinates)]


def release(point_id, stream="default"):
    return ReleaseEncoder().encode([str(point_id)], [stream])[0]


def command(action, **fields):
    return _COMMANDS.encode(CenterCommand(action, **fields))


def contents(values):
    batch = _DECODER.decode(values, [None] * len(values))
    return [batch.content(row) for row in range(len(values))]


class OfflinePartition:
    def __init__(self, *, number=0, of=1, state=None, **settings):
        self.placement = Routing(number, of, murmur2)
        self.settings = settings
        self.state = dict(state or {})
        self.assignments, self.centers, self.rejected, self.changes = [], [], [], []
        self.restart()

    def restart(self, **changes):
        """Forget all that is in memory, and go on from the state's records."""
        here = self.placement
        first = first_center(here.partition)
        new = Head(here.partition, here.partitions, "input", 0, first, first)
        saved = Saved.read(self.state) if self.state else Saved.empty(new)
        self.processor = Processor(saved, validate(ModelSettings, self.settings | changes), here, _ENCODER)
        self.settings = self.settings | changes
        return self._commit(self.processor.begin())

    def feed(self, values, times=None, most_expiries=None):
        """With `most_expiries`, the output may end before the last value."""
        start = self.processor.head.next_offset
        end = start + len(values)
        batch = _DECODER.decode(values, [None] * len(values))
        if times is not None:
            batch = dataclasses.replace(batch, times=np.array(times, np.int64))
        given = Input(batch, np.arange(start, end), lambda row: (b"key", values[row]), end)
        return self._commit(self.processor.process(given, most_expiries))

    @property
    def events(self):
        return self.assignments, self.centers, self.rejected

    def _commit(self, output):
        self.assignments += map(_EVENTS.assignment, output.assignments.values)
        self.centers += map(_EVENTS.center, output.centers.values)
        self.rejected += map(_EVENTS.rejected, output.rejected.values)
        self.changes += map(_EVENTS.change, output.changes.values)
        for key, value in zip(output.state.keys, output.state.values, strict=True):
            if value is None:
                del self.state[key]
            else:
                self.state[key] = value
        return output
