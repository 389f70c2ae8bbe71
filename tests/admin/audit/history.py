"""A partition's topics as lists, to audit with no broker, and to tamper with."""

import io
from dataclasses import dataclass, field

import fastavro
import numpy as np

from coca_stream.admin.audit.findings import Findings
from coca_stream.admin.audit.partition import audit_partition
from coca_stream.admin.audit.records import Slice, Sources
from coca_stream.admin.audit.scope import Scope
from coca_stream.partition.checkpoint.saved import Saved
from coca_stream.settings import FormatSettings
from coca_stream.wire.events import EventDecoder, Prefixes
from coca_stream.wire.points import PointDecoder
from coca_stream.wire.schemas import load_schema, single_object_prefix
from tests.support.offline import OfflinePartition, point

ROLES = ("assignments", "centers", "rejected")
SINGLE_OBJECT = Prefixes.single_object()
_SCHEMAS = [fastavro.parse_schema(load_schema(name)) for name in Prefixes._fields]
_CHANGE, _CHANGE_PREFIX = (
    fastavro.parse_schema(load_schema("change")),
    single_object_prefix(load_schema("change")),
)
_POINTS = PointDecoder(FormatSettings())


@dataclass
class Events:
    """Dicts. One may have a `record_key` or a `record_value`, which is written in place of its own."""

    assignments: list = field(default_factory=list)
    centers: list = field(default_factory=list)
    rejected: list = field(default_factory=list)
    changes: list = field(default_factory=list)

    def records(self, role, prefixes=SINGLE_OBJECT):
        """(key, value) for each event of a topic."""
        index = (*ROLES, "changes").index(role)
        schema, prefix = (*_SCHEMAS, _CHANGE)[index], (*prefixes, _CHANGE_PREFIX)[index]
        for event in getattr(self, role):
            key = event[("point_id", "center_id", "key", "center_id")[index]]
            key = key if role == "rejected" else str(key).encode()
            value = io.BytesIO()
            fastavro.schemaless_writer(value, schema, event)
            yield event.get("record_key", key), event.get("record_value", prefix + value.getvalue())


def mixed_input(count, seed=0, dimensions=2, streams=("default", "other"), heaviest=3):
    """Weighted points, a tenth of them sent again, and now and then a record that is none."""
    random, values = np.random.default_rng(seed), []
    for number in range(count):
        luck = random.random()
        if luck < 0.1 and values:
            values.append(values[random.integers(len(values))])
        elif luck < 0.15:
            values.append([None, b"{}", point(number, [np.nan] * dimensions)][random.integers(3)])
        else:
            place = (20 * random.integers(-3, 4) + random.normal(size=dimensions)).tolist()
            stream, weight = str(random.choice(streams)), int(random.integers(1, heaviest + 1))
            values.append(point(f"{seed}-{number}", place, stream, weight))
    return values


class History:
    """What a service with these settings leaves in the topics."""

    def __init__(self, values=(), **settings):
        self.partition = OfflinePartition(**{"k": 3, "capacity": 12} | settings)
        self.inputs, self.times = {}, {}
        self.feed(values)

    @property
    def head(self):
        return self.partition.processor.head

    def feed(self, values, times=None, most_expiries=None):
        self.times |= enumerate(times or (), self.head.next_offset)
        self.inputs |= enumerate(values, self.head.next_offset)
        if values:
            self.partition.feed(values, times, most_expiries)

    def feed_mix(self, mix, count):
        *_, values, times = zip(*mix.records(count), strict=True)
        self.feed(values, times)

    def events(self):
        topics = *self.partition.events, self.partition.changes
        events = Events(
            *([{name: getattr(each, name) for name in each.__slots__} for each in topic] for topic in topics)
        )
        for center in events.centers:
            center["coordinates"] = list(center["coordinates"])
        return events

    def rewrite_head(self, head, *, keep_models=True, **settings):
        """Do as `reset` does, and start the service again."""
        self.partition.state = (self.partition.state if keep_models else {}) | head.pack()
        self.partition.restart(**settings)

    def audit(self, events=None, *, size=50, prefixes=SINGLE_OBJECT, removed=None, obscured=False, **changes):
        """`removed` gives the offset at which a topic now starts; `changes` are to the scope."""
        events, removed, saved = events or self.events(), removed or {}, Saved.read(self.partition.state)
        topics = {role: list(enumerate(events.records(role, prefixes))) for role in (*ROLES, "changes")}
        held = {role: range(removed.get(role, 0), len(topics[role])) for role in topics}
        topics["points"] = [(offset, (b"key", value)) for offset, value in self.inputs.items()]
        held["points"] = range(removed.get("points", 0), max(self.inputs, default=-1) + 1)
        checkpoint = {"head": saved.head, "latest": saved.head, "models": saved.models, "held": saved.held}
        scope = Scope(**checkpoint | held | changes)
        held["points"], held["changes"] = scope.decided, scope.changes or ()

        def source(role):
            kept = [(offset, *record) for offset, record in topics[role] if offset in held[role]]
            parts = [list(zip(*kept[at : at + size], strict=True)) for at in range(0, len(kept), size)]
            return lambda: (
                Slice(np.array(offsets), keys, values, times=[self.times.get(each, -1) for each in offsets])
                for offsets, keys, values in parts
            )

        findings = Findings(saved.head.partition, obscured)
        decoder = EventDecoder(FormatSettings(output_framing="auto" if any(prefixes) else "raw"))
        audit_partition(scope, Sources(*map(source, Sources._fields)), _POINTS, decoder, findings)
        return findings
