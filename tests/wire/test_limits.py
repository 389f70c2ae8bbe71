import gc
import json
import tracemalloc
import zlib

import pytest

from tests.fuzz.checks import Pair
from tests.support.avro import (
    POINT,
    array,
    bare,
    confluent,
    container,
    decoder,
    long,
    nullable,
    outcomes,
    point,
    raw_container,
    record,
    single_object,
    sized,
)
from tests.support.hostile import ID, XY, hostile_records, with_extra


def peak_and_kept(work):
    """The most bytes that `work` held at once, and those still held after it."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[::-1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def pair():
    pair = Pair()
    pair.check([bare(point())])  # loads the kernel
    return pair


@pytest.mark.parametrize("frame", [bare, single_object, lambda datum: container([datum], codec="deflate")])
@pytest.mark.parametrize(
    ("field", "last_allowed", "first_refused", "reason"),
    [
        ("id", "a", "", "bad_id"),
        ("id", "é" * 512, "é" * 512 + "a", "bad_id"),
        ("stream", "é" * 512, "é" * 512 + "a", "bad_stream"),
        ("coordinates", [0.0], [], "bad_coordinates"),
        ("coordinates", [*map(float, range(4096))], [*map(float, range(4097))], "bad_coordinates"),
    ],
    ids=["shortest id", "longest id", "longest stream", "fewest coordinates", "most coordinates"],
)
def test_each_limit_on_both_sides(frame, field, last_allowed, first_refused, reason):
    allowed, refused = point(**{field: last_allowed}), point(**{field: first_refused})
    assert outcomes(decoder().decode([frame(allowed), frame(refused)])) == [allowed, reason]


@pytest.mark.timeout(60)
@pytest.mark.parametrize("name", hostile_records())
def test_a_hostile_record_gets_one_refusal_in_little_memory(pair, name):
    value, reason = hostile_records()[name]
    good = bare(point())
    [_, rejection, _] = pair.check([good, value, good])
    assert rejection.reason == reason, rejection.message
    peak, _ = peak_and_kept(lambda: pair.decoder.decode([value]))
    assert peak < 10 * 2**20 + 12 * len(value or b"")


def test_depth_on_both_sides():
    linked = record("Node", next=nullable("Node"))
    values = [with_extra(linked, b"\x02" * links + b"\x00") for links in (62, 63)]
    assert outcomes(decoder().decode(values)) == [point(coordinates=[1]), "too_large"]


def test_the_number_of_values_on_both_sides():
    others = 5  # the record, its three fields and the coordinate
    counts = (100_000 - others, 100_001 - others)
    values = [with_extra(array("float"), long(count) + bytes(4 * count + 1)) for count in counts]
    assert outcomes(decoder().decode(values)) == [point(coordinates=[1]), "too_large"]


def test_the_inflated_size_on_both_sides():
    schema = record(id="string", coordinates=array("double"), extra="bytes")
    data = [ID + XY + sized(bytes(size - len(ID + XY) - 3)) for size in (2**20, 2**20 + 1)]
    assert [len(datum) for datum in data] == [2**20, 2**20 + 1]
    values = [raw_container(schema, zlib.compress(datum)[2:-4], "deflate") for datum in data]
    assert outcomes(decoder().decode(values)) == [point(coordinates=[1]), "too_large"]


def test_the_size_of_a_schema_on_both_sides():
    text = json.dumps(record(id="int", coordinates="int")).encode()
    values = [raw_container(text.ljust(size), long(1) * 2) for size in (2**20, 2**20 + 1)]
    assert outcomes(decoder().decode(values)) == [point("1", [1]), "too_large"]


def test_small_records_cannot_inflate_into_many_coordinates():
    schema = record(id="int", coordinates=array("int"))
    value = container([{"id": 1, "coordinates": [0] * 4096}], schema, "deflate")
    assert len(value) < 300
    rejection = decoder().decode([value]).rejections[0]
    assert rejection.reason == "too_large"
    assert "without a codec" in rejection.message


def test_values_that_take_no_bytes_on_both_sides():
    allowed = 64 + 2 * len(confluent(1, {"id": 1, "coordinates": 1}, record(id="int", coordinates="int")))
    for values, expected in [(60, point("1", [1])), (allowed, point("1", [1])), (allowed + 1, "too_large")]:
        schema = record(id="int", coordinates="int", **{f"n{index}": "null" for index in range(values - 3)})
        reader = decoder(registry={1: schema})
        assert outcomes(reader.decode([b"\0\0\0\0\1" + long(1) * 2])) == [expected]


def test_one_wide_point_does_not_widen_its_batch(pair):
    values = [bare(point(coordinates=[0.0] * 4096))] + [bare(point(str(index))) for index in range(5000)]
    peak, _ = peak_and_kept(lambda: pair.decoder.decode(values))
    assert peak < 16 * sum(map(len, values))


@pytest.mark.parametrize(
    "make",
    [
        lambda index: confluent(index, point()),
        lambda index: raw_container(record(f"R{index}", id="int", coordinates="int"), long(1) * 2),
    ],
    ids=["unknown ids", "container schemas"],
)
def test_a_flood_of_distinct_schemas_leaves_nothing_behind(make):
    pair = Pair(registry={0: POINT})
    batches = [[make(index) for index in range(start, start + 100)] for start in range(0, 1500, 100)]

    def flood(batches):
        for values in batches:
            pair.decoder.decode(values)
            pair.source.registry.asked.clear()
        gc.collect()

    flood(batches[:1])
    _, kept = peak_and_kept(lambda: flood(batches[1:]))
    assert kept < 250_000
