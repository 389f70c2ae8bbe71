"""What a partition's topics must hold: the decisions of an uninterrupted `Clusterer` for each stream.

Where points leave or centers change, those of the partition's plain reference.
It shares no code with the service but the engine, and reads Avro with fastavro, and JSON with `json`.
"""

import io
import itertools
import json
import warnings
from base64 import b64decode
from collections import Counter, OrderedDict

import fastavro
from confluent_kafka import murmur2

from coca_stream import Clusterer
from coca_stream.partition.reference import ReferencePartition
from coca_stream.partition.routing import Routing, first_center
from coca_stream.settings import ModelSettings, validate
from coca_stream.wire.batch import Point, Rejection, Release
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.events import Assignment, CenterOpened, Change, Rejected
from coca_stream.wire.schemas import load_schema, single_object_prefix

_SCHEMAS = {
    name: (single_object_prefix(load_schema(name)), fastavro.parse_schema(load_schema(name)))
    for name in ("point", "release", "center_command", "assignment", "center_opened", "rejected", "change")
}


_INPUTS = ("point", "release", "center_command")


def decode(schema, value):
    """A record in the single-object encoding, or as JSON, as a dict; None if it is no such record."""
    prefix, parsed = _SCHEMAS[schema]
    if value and value.startswith(b'{"'):
        datum = json.loads(value)
        if schema not in _INPUTS:
            return datum | {
                name: b64decode(datum[name]) for name in ("key", "value") if datum.get(name) is not None
            }
        return datum if datum.pop("type", None) == parsed["name"] else None
    if not value or not value.startswith(prefix):
        return None
    buffer = io.BytesIO(value[len(prefix) :])
    try:
        datum = fastavro.schemaless_reader(buffer, parsed)
    except (EOFError, ValueError, IndexError):
        return None
    return None if buffer.read(1) else datum


def in_json(value):
    """One of our own input records, written by the standard library. Any other value stays as it is."""
    for schema in _INPUTS:
        if datum := decode(schema, value):
            return json.dumps({"type": _SCHEMAS[schema][1]["name"], **datum}).encode()
    return value


OUTCOMES = ("points", "repeats", "released", "commands", "rejected")  # these counts add up to the records


class Reset(dict):
    """Among a partition's inputs: here `reset models` ran, and these settings changed."""


class Oracle:
    """One partition. `settings` are the service's; those that shape no decision are ignored."""

    def __init__(self, settings, partition, partitions):
        self._given = _of_models(settings)
        self._partition, self._partitions = partition, partitions
        self._centers, self._room = [], {}
        self._reset({})

    def check(self, inputs, assignments, centers, rejected):
        """`inputs` are (offset, value); the others are decoded events. Gives the count of each outcome."""
        assignments, rejected, counts = iter(assignments), iter(rejected), Counter()
        for record in inputs:
            if isinstance(record, Reset):
                self._reset(record)
                continue
            offset, value, *_ = record
            place = {"source_partition": self._partition, "source_offset": offset}
            if expected := self._assignment(decode("point", value), place):
                found = next(assignments, None)
                assert found == expected, f"expected {expected}, but found {found}"
                counts["repeats" if found["repeat"] else "points"] += 1
            else:
                found = next(rejected, None)
                assert found, f"no rejection for {place}"
                assert found == found | place, f"expected a rejection for {place}, but found {found}"
                counts["rejected"] += 1
        surplus = next(assignments, None) or next(rejected, None)
        assert surplus is None, f"an outcome too many: {surplus}"
        centers = list(centers)
        for found, expected in zip(centers, self._centers, strict=False):
            assert found == found | expected, f"expected {expected}, but found {found}"
        assert len(centers) == len(self._centers), f"{len(centers)} centers, not {len(self._centers)}"
        return counts + Counter(centers=len(centers))

    def _reset(self, changes):
        self._settings = validate(ModelSettings, self._given | changes)
        self._models, self._answers = {}, OrderedDict()
        for stream, settings in self._settings.named_streams.items():
            if settings.centers and self._may_live_here(stream):
                self._models[stream] = _model(settings, stream), []
                for preset in settings.centers:
                    self._open(stream, preset.coordinates, settings.capacity_of(preset), name=preset.id)

    def _may_live_here(self, stream):
        settings = self._settings.for_stream(stream)
        home = (
            murmur2(stream.encode(), self._partitions) if settings.partition is None else settings.partition
        )
        return home == self._partition or not settings.pinned

    def _open(self, stream, coordinates, capacity, **more):
        center = (self._partition << 40) + len(self._centers)
        self._models[stream][1].append(center)
        self._room[center] = capacity
        event = {"center_id": center, "stream": stream, "coordinates": list(coordinates)}
        self._centers.append(event | {"capacity": capacity} | more)

    def _assignment(self, point, place):
        """The event for a record; None if it must be rejected."""
        if point is None or not point["id"]:
            return None
        stream, key = point["stream"], (point["stream"], point["id"])
        if first := self._answers.get(key):
            (center, distance), opened, weight = first, False, 0
        elif decision := self._decide(point, place):
            (center, opened, distance), weight = decision, point["weight"]
            self._answers[key] = center, distance
            if len(self._answers) > self._settings.remembered_ids:
                self._answers.popitem(last=False)
        else:
            return None
        room = self._room[center] = self._room[center] - weight
        assert room >= 0, f"center {center} is over its capacity"
        return {
            "point_id": point["id"],
            "stream": stream,
            "center_id": center,
            "opened": opened,
            "distance": distance,
            "weight": weight,
            "remaining": room if room >= self._models[stream][0].settings.min_weight else 0,
            "repeat": first is not None,
            **place,
        }

    def _decide(self, point, place):
        stream = point["stream"]
        if stream not in self._models:
            if not self._may_live_here(stream):
                return None
            self._models[stream] = _model(self._settings.for_stream(stream), stream), []
        model, centers = self._models[stream]
        try:
            number, opened, distance = model.assign(point["coordinates"], point["weight"])
        except ValueError:
            return None
        if opened:
            self._open(stream, point["coordinates"], model.settings.capacity, point_id=point["id"], **place)
        return None if number < 0 else (centers[number], opened, distance)


class _Reference(ReferencePartition):
    """One that goes on with the center ids and the sequence of an earlier one, as after `reset models`."""

    def __init__(self, settings, routing, center_ids, sequence):
        self._shared_ids = center_ids
        super().__init__(settings, routing)
        self._sequence = sequence

    def _announce(self, *arguments, **more):
        self._center_ids = self._shared_ids
        super()._announce(*arguments, **more)


class LifecycleOracle:
    """One partition in which points leave or centers change: it must publish what the reference does."""

    def __init__(self, settings, partition, partitions):
        self._given, self._routing = _of_models(settings), Routing(partition, partitions, murmur2)
        self._counters = itertools.count(first_center(partition)), itertools.count()

    def check(self, inputs, assignments, centers, rejected, changes):
        """As `Oracle.check`, with `inputs` as (offset, value, timestamp). It counts changes by their kind."""
        topics = {Assignment: assignments, CenterOpened: centers, Rejected: rejected, Change: changes}
        topics, counts = {kind: iter(events) for kind, events in topics.items()}, Counter()
        for event in self._events(inputs):
            expected = {name: getattr(event, name) for name in event.__slots__}
            if isinstance(event, Rejected):  # the reference words none, and rubbish has the decoder's reason
                names = ["source_partition", "source_offset"] + ["reason"] * bool(event.reason)
                expected, what = {name: expected[name] for name in names}, "rejected"
            elif isinstance(event, CenterOpened):
                expected["coordinates"], what = list(event.coordinates), "centers"
            elif isinstance(event, Assignment):
                what = "repeats" if event.repeat else "points"
            else:
                what = event.kind
            found = next(topics[type(event)], None)
            assert found, f"expected {expected}, but found no more"
            assert found == found | expected, f"expected {expected}, but found {found}"
            counts[what] += 1
            counts["commands"] += what != "released" and getattr(event, "relation", "") == "outcome"
        for events in topics.values():
            surplus = next(events, None)
            assert surplus is None, f"an event too many: {surplus}"
        return counts

    def _events(self, inputs):
        for record in itertools.chain([Reset()], inputs):
            if isinstance(record, Reset):
                settings = validate(ModelSettings, self._given | record)
                reference = _Reference(settings, self._routing, *self._counters)
                yield from reference.presets
            else:
                offset, value, timestamp = record
                yield from reference.take(_content(value), offset, timestamp)


def _model(settings, stream):
    with warnings.catch_warnings():  # the service has its own warning of presets, and its own tests of it
        warnings.filterwarnings("ignore", "centers are given", UserWarning)
        return Clusterer(settings, stream=stream)


def _of_models(settings):
    return {key: value for key, value in settings.items() if key in ModelSettings.model_fields}


def publishes_changes(settings):
    return validate(ModelSettings, _of_models(settings)).publishes_changes


def _content(value):
    if (point := decode("point", value)) and point["id"]:
        return Point(point["id"], point["coordinates"], point["stream"], point["weight"])
    if (release := decode("release", value)) and release["id"]:
        return Release(release["id"], release["stream"])
    if fields := decode("center_command", value):
        place = fields["coordinates"] and tuple(fields["coordinates"])
        if not (command := CenterCommand(**fields | {"coordinates": place})).fault():
            return command
    return Rejection("", "")
