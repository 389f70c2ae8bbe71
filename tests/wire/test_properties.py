"""The compiled decoder against fastavro, on valid records and on damaged ones."""

import io
import itertools
from decimal import Decimal
from pathlib import Path

import fastavro
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coca_stream.wire.kernels import decode, encode, primitives
from coca_stream.wire.shortcut import assignment_fields
from coca_stream.wire.warm_up import warm_up
from tests.fuzz import checks
from tests.support import avro
from tests.support.avro import array, decimal, record

LONGS = st.integers(-(2**63), 2**63 - 1)
INTS = st.integers(-(2**31), 2**31 - 1)
DECIMALS = st.integers(-(2**56), 2**56).map(lambda digits: Decimal(digits).scaleb(-4))
NUMBERS = [
    ("double", st.floats()),
    ("float", st.floats(width=32)),
    ("int", INTS),
    ("long", LONGS),
    (decimal(4), DECIMALS),
]
NAMES = [("string", st.text(min_size=1)), ("long", LONGS), ("int", INTS)]
OTHERS = [
    *NUMBERS,
    ("boolean", st.booleans()),
    ("bytes", st.binary()),
    (array(["null", "string"]), st.lists(st.none() | st.text())),
    ({"type": "map", "values": "int"}, st.dictionaries(st.text(), INTS, max_size=2)),
]
POINTS = st.builds(avro.point, st.text(min_size=1), st.lists(st.floats(), min_size=1), st.text(), LONGS)


@st.composite
def writers(draw):
    """A schema with its fields in any order and any of them nullable, rows of it, and its settings."""

    def pick(choices):
        schema, values = draw(st.sampled_from(choices))
        return draw(st.sampled_from([schema, ["null", schema], [schema, "null"]])), values

    fields = {"id": pick(NAMES), "stream": pick(NAMES), "weight": pick(NAMES[1:])}
    if draw(st.booleans()):
        item, values = pick(NUMBERS)
        fields["v"] = pick([(array(item), st.lists(values, min_size=1, max_size=5))])
    else:
        fields |= {name: pick(NUMBERS) for name in "xyz"}
    coordinate_fields = list(fields)[3:]
    for index in range(draw(st.integers(0, 3))):
        schema, values = pick(OTHERS)
        if draw(st.booleans()):
            schema, values = pick([(record(f"Inner{index}", a=schema), st.fixed_dictionaries({"a": values}))])
        fields[f"other{index}"] = schema, values | st.none() if isinstance(schema, list) else values
    schema = record(**{name: fields[name][0] for name in draw(st.permutations(list(fields)))})
    rows = st.fixed_dictionaries({name: values for name, (_, values) in fields.items()})
    return schema, draw(st.lists(rows, min_size=1, max_size=3)), coordinate_fields


def damaged(value):
    """`value` cut at each byte, with each byte left out, and with each byte changed in several ways."""
    for index, byte in enumerate(value):
        yield value[:index]
        yield value[:index] + value[index + 1 :]
        for other in {0, 1, 2, 0x7F, 0xFF, byte ^ 0x80, (byte + 2) % 256}:
            yield value[:index] + bytes([other]) + value[index + 1 :]
    yield value + b"\0"


@given(st.lists(POINTS))
def test_the_kernel_reads_what_fastavro_wrote(points):
    values = [(avro.bare, avro.single_object)[index % 2](point) for index, point in enumerate(points)]
    assert repr(avro.outcomes(checks.PAIRS[1].decoder.decode_compiled(values))) == repr(points)


@given(writers())
@settings(max_examples=100)
def test_other_writers_are_read_as_fastavro_reads_them(writer):
    schema, rows, coordinate_fields = writer
    pair = checks.Pair([schema], input_framing="raw", coordinate_fields=coordinate_fields)
    values = [avro.bare(row, schema) for row in rows]
    for value, outcome in zip(values, pair.check(values), strict=True):
        row = fastavro.schemaless_reader(io.BytesIO(value), schema)
        coordinates = [float(each) for each in row.get("v") or [row[name] for name in "xyz"]]
        expected = avro.point(str(row["id"]), coordinates, str(row["stream"]), row["weight"])
        assert repr(avro.plainly(outcome)) == repr(expected)
    pair.check(list(damaged(values[0]))[::17])


@pytest.mark.parametrize("seed", checks.record_seeds()[:12], ids=range(12))
def test_every_small_damage_to_a_record(seed):
    for value in damaged(seed):
        checks.check_records(value)


def test_every_small_damage_to_an_event():
    assert assignment_fields(checks.event_seeds()[0], 0)
    for seed in checks.event_seeds():
        for value in damaged(seed):
            checks.check_events(value)


@given(st.lists(st.none() | st.binary(max_size=30) | st.sampled_from(checks.record_seeds())), st.data())
def test_a_record_is_read_alike_in_any_batch(values, data):
    whole = checks.PAIRS[1].check(values)
    cut = data.draw(st.integers(0, len(values)))
    fresh = checks.Pair(registry=checks.REGISTERED)
    parts = fresh.check(values[:cut]) + fresh.check(values[cut:])
    assert list(map(checks.comparable, parts)) == list(map(checks.comparable, whole))


def test_utf8_is_judged_as_python_judges_it():
    edges = [0x00, 0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0]
    tails = [tail for length in range(4) for tail in itertools.product(edges, repeat=length)]
    for lead in (0x7F, 0x80, 0xC1, 0xC2, 0xDF, 0xE0, 0xE1, 0xED, 0xEF, 0xF0, 0xF1, 0xF4, 0xF5):
        for tail in tails:
            data = bytearray([lead, *tail])
            valid = data.decode(errors="ignore").encode() == data
            assert primitives.is_utf8(np.frombuffer(data, np.uint8), 0, len(data)) == valid, data


@pytest.mark.parametrize("target", checks.TARGETS)
def test_the_fuzzers_seeds_and_finds(target):
    check, seeds = checks.TARGETS[target]
    finds = (Path(checks.__file__).parent / "finds").glob(f"{target}-*")
    for data in [*seeds(), *(path.read_bytes() for path in finds)]:
        check(data)


def test_each_kernel_is_compiled_for_one_signature():
    warm_up()
    avro.decoder().decode((b"\xff", avro.bare(avro.point())))
    avro.decoder().decode([])
    called = [decode.read_points, encode.write_points, encode.write_assignments, encode.write_centers]
    assert [len(kernel.signatures) for kernel in [*called, encode.span_total]] == [1] * 5
