"""The array readers against the one that reads a record at a time."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from coca_stream.admin.audit.cursors import hashes
from coca_stream.admin.audit.records import Slice, read_assignments, read_centers
from coca_stream.errors import InputError
from coca_stream.settings import FormatSettings
from coca_stream.wire.batch import Texts
from coca_stream.wire.events import EventDecoder, Prefixes
from coca_stream.wire.schemas import confluent_prefix
from tests.admin.audit.history import SINGLE_OBJECT, Events

LONGS = st.integers(-(2**63), 2**63 - 1) | st.integers(0, 300)
EVENT = st.fixed_dictionaries(
    {
        **dict.fromkeys(["point_id", "stream"], st.text(max_size=70)),
        **dict.fromkeys(["center_id", "weight", "remaining", "source_offset"], LONGS),
        **dict.fromkeys(["opened", "repeat"], st.booleans()),
        "distance": st.floats(allow_nan=False),
        "source_partition": st.integers(0, 8191),
    }
)
FRAMING = st.sampled_from([SINGLE_OBJECT, Prefixes(), Prefixes(*[confluent_prefix(7)] * 3)])
DAMAGE = st.sampled_from([lambda v: v] * 4 + [lambda v: v[:-1], lambda v: v + b"\0", lambda _: None])
DECODER = EventDecoder(FormatSettings())


@given(st.lists(st.tuples(EVENT, FRAMING, DAMAGE), max_size=12))
def test_it_reads_what_the_decoder_reads_in_any_mix_of_framings(records):
    values = [
        damage(next(Events([event]).records("assignments", framing))[1]) for event, framing, damage in records
    ]
    rows, faults = read_assignments(Slice(np.arange(len(values)), [b""] * len(values), values), DECODER)
    expected, unreadable = [], []
    for offset, value in enumerate(values):
        try:
            a = DECODER.assignment(value)
        except InputError:
            unreadable.append(offset)
            continue
        names = hashes(Texts.of([a.point_id, a.stream])).tolist()
        numbers = a.center_id, a.distance, a.weight, a.remaining, a.source_partition, a.source_offset
        expected.append((offset, *names, *numbers, a.opened, a.repeat, not a.point_id))
    assert (rows.tolist(), list(faults)) == (expected, unreadable)


CENTER = st.fixed_dictionaries(
    {
        **dict.fromkeys(["center_id", "capacity"], LONGS),
        **dict.fromkeys(["name", "point_id"], st.none() | st.text(max_size=3)),
        "stream": st.text(max_size=3),
        "coordinates": st.lists(st.floats(allow_nan=False), max_size=70),
        "reason": st.sampled_from(["preset", "sampled"]),
        "source_partition": st.integers(0, 8191),
        "source_offset": st.none() | LONGS,
    }
)


@given(st.lists(st.tuples(CENTER, FRAMING), min_size=1, max_size=6))
def test_it_reads_centers_in_any_mix_of_framings(records):
    keys, values = zip(*(next(Events(centers=[e]).records("centers", f)) for e, f in records), strict=True)
    rows, flat, faults = read_centers(Slice(np.arange(len(keys) + 1), [b"", *keys], [b"?", *values]), DECODER)
    assert list(faults) == [0]
    for row, (event, _) in zip(rows, records, strict=True):
        texts = hashes(Texts.of(event[name] or "" for name in ("stream", "name", "point_id"))).tolist()
        assert [row["stream"], row["name"], row["opener"]] == texts
        assert flat[row["start"] :][: row["dimensions"]].tolist() == event["coordinates"]
        numbers = (
            event["center_id"],
            event["capacity"],
            event["source_partition"],
            event["source_offset"] or 0,
        )
        assert (row["id"], row["capacity"], row["partition"], row["source"]) == numbers
        assert (row["preset"], row["keyed"]) == (event["reason"] == "preset", True)


def test_one_record_of_a_slice_is_read_on_its_own():
    event = {"point_id": "a", "stream": "s", "center_id": 2**52, "opened": False, "distance": 1.5}
    event |= {"weight": 1, "remaining": 9, "repeat": False, "source_partition": 0, "source_offset": 4}
    for prefixes in (SINGLE_OBJECT, Prefixes(), Prefixes(confluent_prefix(7))):
        keys, values = zip(*Events([event] * 100).records("assignments", prefixes), strict=True)
        counting, calls = EventDecoder(FormatSettings()), []
        counting.assignment = lambda value, calls=calls: calls.append(value) or DECODER.assignment(value)
        rows, _ = read_assignments(Slice(np.arange(100), keys, values), counting)
        assert (len(calls), rows["center"].tolist()) == (1, [2**52] * 100)


def test_texts_that_are_nearly_alike_have_other_hashes():
    texts = ["", "\0", "\0\0", "ab", "ba", "a" * 1024, "a" * 1023 + "b", *map(str, range(20_000))]
    assert len(set(hashes(Texts.of(texts)).tolist())) == len(texts)
