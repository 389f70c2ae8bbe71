import dataclasses
import json

import avro.schema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coca_stream.errors import InputError
from coca_stream.settings import FormatSettings
from coca_stream.wire.batch import Texts
from coca_stream.wire.events import Assignment, CenterOpened, EventDecoder, EventEncoder, Prefixes, Rejected
from coca_stream.wire.points import PointEncoder
from coca_stream.wire.schemas import load_schema
from tests.support.avro import bare, point

LONGS = st.integers(-(2**63), 2**63 - 1)
FLOATS = st.floats(allow_nan=False)
PARTITIONS = st.integers(0, 2**31 - 1)
FRAMINGS = {
    "raw": Prefixes(),
    "single-object": Prefixes.single_object(),
    "confluent": Prefixes(b"\0\0\0\0\1", b"\0\0\0\0\2", b"\0\0\0\1\3"),
}
ENCODERS = {framing: EventEncoder(prefixes) for framing, prefixes in FRAMINGS.items()}
DECODER = EventDecoder(FormatSettings())
OPENINGS = [None, "initial", "sampled", "forced"]
REJECTED = Rejected("bad_id", "the id is empty", None, "north", b"key", b"value", False, 3, 9)


def columns(events, *names):
    return [[getattr(event, name) for event in events] for name in names]


def flat(arrays):
    return np.cumsum([0, *map(len, arrays)]), [number for each in arrays for number in each]


def by_fastavro(event, name, framing):
    datum = {key: list(v) if isinstance(v, tuple) else v for key, v in dataclasses.asdict(event).items()}
    return getattr(FRAMINGS[framing], name) + bare(datum, load_schema(name))


@pytest.mark.parametrize(
    ("name", "kind"), [("assignment", Assignment), ("center_opened", CenterOpened), ("rejected", Rejected)]
)
def test_an_event_has_the_fields_of_its_schema(name, kind):
    schema = load_schema(name)
    assert (schema["namespace"], schema["name"]) == ("coca_stream", kind.__name__)
    assert [field["name"] for field in schema["fields"]] == [field.name for field in dataclasses.fields(kind)]


@pytest.mark.parametrize("name", ["point", *Prefixes._fields])
def test_apache_avro_takes_each_schema_and_all_of_it_is_documented(name):
    schema = avro.schema.parse(json.dumps(load_schema(name)))
    assert schema.doc
    assert all(field.doc for field in schema.fields)


@given(st.lists(st.builds(point, st.text(), st.lists(st.floats()), st.text(), LONGS)), st.binary(max_size=17))
def test_points_are_written_as_fastavro_writes_them(points, prefix):
    ids, coordinates, streams, weights = ([each[name] for each in points] for name in point())
    values = PointEncoder(prefix).encode(Texts.of(ids), Texts.of(streams), *flat(coordinates), weights)
    assert values == [prefix + bare(each) for each in points]


@given(st.sampled_from(list(FRAMINGS)), PARTITIONS, st.data())
def test_assignments_are_written_as_fastavro_writes_them(framing, partition, data):
    fields = st.text(min_size=1), st.text(), LONGS, st.booleans(), FLOATS, LONGS, LONGS, st.booleans()
    events = data.draw(st.lists(st.builds(Assignment, *fields, st.just(partition), LONGS)))
    ids, streams, *numbers, _, offsets = columns(events, *Assignment.__slots__)
    keys, values = ENCODERS[framing].assignments(
        Texts.of(ids), Texts.of(streams), *numbers, partition, offsets
    )
    assert keys == [point_id.encode() for point_id in ids]
    assert values == [by_fastavro(event, "assignment", framing) for event in events]
    assert list(map(DECODER.assignment, values)) == events


@given(st.sampled_from(list(FRAMINGS)), PARTITIONS, st.data())
def test_centers_are_written_as_fastavro_writes_them(framing, partition, data):
    names = st.integers(0, 2**53), st.text(), st.none(), st.text(min_size=1)
    rest = (
        st.lists(FLOATS, min_size=1).map(tuple),
        LONGS,
        st.sampled_from(OPENINGS[1:]),
        st.just(partition),
        LONGS,
    )
    events = data.draw(st.lists(st.builds(CenterOpened, *names, *rest)))
    centers, streams, _, ids, places, capacities, reasons, _, offsets = columns(
        events, *CenterOpened.__slots__
    )
    (bounds, numbers), codes = flat(places), np.array(list(map(OPENINGS.index, reasons)), np.uint8)
    texts, spans = (Texts.of(streams), Texts.of(ids)), (bounds[:-1], bounds[1:], numbers)
    keys, values = ENCODERS[framing].centers(centers, *texts, *spans, capacities, codes, partition, offsets)
    assert keys == [str(center).encode() for center in centers]
    assert values == [by_fastavro(event, "center_opened", framing) for event in events]
    assert list(map(ENCODERS[framing].center, events)) == list(zip(keys, values, strict=True))
    assert list(map(DECODER.center, values)) == events


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("stream", ["", "default"])
def test_a_preset_with_id_0_is_read_back_though_it_begins_like_confluents_framing(framing, stream):
    event = CenterOpened(0, stream, "depot", None, (1.0, 2.0), 5, "preset", 0, None)
    assert DECODER.center(ENCODERS[framing].center(event)[1]) == event


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("key", [None, b"", b"key"])
def test_a_rejection_that_fits_is_whole(framing, key):
    event = dataclasses.replace(REJECTED, key=key, value=key)
    assert ENCODERS[framing].rejected(event) == (key, by_fastavro(event, "rejected", framing))


@pytest.mark.parametrize(("field", "limit"), [("key", 16 * 1024), ("value", 256 * 1024)])
def test_a_rejection_is_cut_just_past_its_limit(field, limit):
    for size in (limit, limit + 1):
        _, value = ENCODERS["raw"].rejected(dataclasses.replace(REJECTED, **{field: b"x" * size}))
        event = DECODER.rejected(value)
        assert (getattr(event, field), event.truncated) == (b"x" * limit, size > limit)


def test_the_largest_rejection_is_far_below_a_megabyte():
    text, data = "😀\udcff" * 10**6, bytes(10**7)
    key, value = ENCODERS["raw"].rejected(Rejected("malformed", text, text, text, data, data, False, 0, 0))
    assert len(key) + len(value) < 330_000
    assert DECODER.rejected(value).message.startswith("😀?😀")


def test_what_is_no_such_event_is_an_input_error():
    value = ENCODERS["single-object"].rejected(REJECTED)[1]
    for bad in (None, b"", b"{}", value[:-1], value + b"\0", value.replace(b"north", b"nor\xffh")):
        with pytest.raises(InputError, match="no Rejected event"):
            DECODER.rejected(bad)
    with pytest.raises(InputError, match="no Assignment event"):
        DECODER.assignment(value)


@pytest.mark.parametrize(("starts", "weights"), [([0, 3], [1]), ([1, 0], [1]), ([0], [1]), ([0, 2], [1, 1])])
def test_arrays_that_do_not_match_never_reach_a_kernel(starts, weights):
    with pytest.raises(ValueError, match=r"span|column"):
        PointEncoder(b"").encode(Texts.of("a"), Texts.of("s"), starts, [1.0, 2.0], weights)


def test_texts():
    texts = Texts.of(["a", "", "é€"])
    assert (len(texts), texts.text(2), texts.take([2, 0]).tolist()) == (3, "é€", ["é€", "a"])
