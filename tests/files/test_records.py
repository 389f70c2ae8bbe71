"""JSON Lines and Avro."""

import gzip
import io
import json
from decimal import Decimal

import cramjam
import fastavro
import pytest

POINTS = [
    {"id": "007", "coordinates": [1.5, 2.0]},
    {"id": "b", "coordinates": [3.0, 4.0, 5.0], "stream": "Zürich", "weight": 4},
]
EXPECTED = (["007", "b"], ["default", "Zürich"], [[1.5, 2], [3, 4, 5]], [1, 4])
LINES = "".join(json.dumps(point, ensure_ascii=False) + "\n" for point in POINTS)
POINT_FIELDS = [
    {"name": "id", "type": "string"},
    {"name": "coordinates", "type": {"type": "array", "items": "double"}},
    {"name": "stream", "type": "string", "default": "default"},
    {"name": "weight", "type": "long", "default": 1},
]


def avro(fields, records, **options):
    file = io.BytesIO()
    fastavro.writer(file, {"type": "record", "name": "Row", "fields": fields}, records, **options)
    return file.getvalue()


def repacked(codec, pack, **metadata):
    """POINTS in a container that is put together by the specification."""
    schema = {"type": "record", "name": "Row", "fields": POINT_FIELDS}
    block, file, sync = io.BytesIO(), io.BytesIO(), b"0123456789abcdef"
    for point in POINTS:
        fastavro.schemaless_writer(block, schema, point)
    metadata |= {"avro.schema": json.dumps(schema).encode(), "avro.codec": codec.encode()}
    file.write(b"Obj\x01")
    fastavro.schemaless_writer(file, {"type": "map", "values": "bytes"}, metadata)
    file.write(sync)
    fastavro.schemaless_writer(file, "long", len(POINTS))
    fastavro.schemaless_writer(file, "bytes", pack(block.getvalue()))
    return file.getvalue() + sync


SAVED_AS = {
    "json": LINES,
    "utf-8 with a mark": LINES.encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "cp1252": LINES.encode("cp1252"),
    "blank lines": "\n" + LINES.replace("\n", "\r\n \r\n"),
    "numbers as text": LINES.replace("1.5", '"1.5"').replace(": 4}", ': "4"}'),
    "capitals": LINES.replace("coordinates", "COORDINATES").replace('"id"', '"ID"'),
    "nulls": LINES.replace("2.0]", '2.0], "stream": null, "weight": null'),
    "avro": avro(POINT_FIELDS, POINTS),
    "deflated avro": avro(POINT_FIELDS, POINTS, codec="deflate"),
    **{codec: avro(POINT_FIELDS, POINTS, codec=codec) for codec in ("bzip2", "xz", "snappy")},
    "zstandard": repacked("zstandard", lambda data: bytes(cramjam.zstd.compress(data))),
    "lz4": repacked("lz4", lambda data: bytes(cramjam.lz4.compress_block(data))),
    "binary metadata": repacked("null", bytes, key=b"\xff\xfe\x00"),
    "gzipped avro": gzip.compress(avro(POINT_FIELDS, POINTS)),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_point_records_need_no_options(read, way):
    assert read(SAVED_AS[way])[:4] == EXPECTED


def test_one_stream_can_be_given_for_all(read):
    assert read(LINES, stream="all").streams == ["all", "all"]


def test_other_records_are_read_like_a_table(read):
    text = '{"id": 1.10, "x": 1, "y": 2.5, "ok": true}\n{"y": 4, "x": 3, "id": 12345678901234567890123}\n'
    assert read(text)[:3] == (["1", "2"], ["default"] * 2, [[1, 2.5], [3, 4]])
    assert read(text, id_column="id").ids == ["1.10", "12345678901234567890123"]


@pytest.mark.parametrize(
    "text",
    [
        "[1.5, 2]",
        '{"n": 9, "embedding": [1.5, 2]}',
        '{"at": {"lon": 2, "lat": 1.5}}',
        '{"a": {"b": [1.5, 2]}}',
    ],
)
def test_coordinates_are_found_in_arrays_and_nested_fields(read, text):
    assert read(text).points == [[1.5, 2]]


def test_a_field_that_first_shows_far_down_is_still_used(read):
    text = '{"coordinates": [1]}\n' * 300 + '{"coordinates": [2], "weight": 5, "stream": "late"}\n'
    result = read(text)
    assert (result.weights[-2:], result.streams[-2:]) == ([1, 5], ["default", "late"])


def test_a_default_never_hides_a_field_in_another_spelling(read):
    text = "".join(f'{{"coordinates": [1], "{key}": 5}}\n' for key in ("weight", "Weight", "weight ", "size"))
    assert read(text).weights == [5, 5, 5, 1]


def test_avro_of_another_writer(read):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    fields = [
        {"name": "KEY", "type": "long"},
        {"name": "X", "type": ["null", "float"]},
        {"name": "Y", "type": price},
    ]
    records = [{"KEY": n, "X": n / 2, "Y": Decimal("2.25")} for n in range(30_000)]
    result = read(avro(fields, records), id_column="key")
    assert result.ids == [str(n) for n in range(30_000)]
    assert result.points == [[n / 2, 2.25] for n in range(30_000)]
    assert result.lines == list(range(1, 30_001))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"x": 1}\n\n{"x": 2,}\n', ", line 3: '{\"x\": 2,}' is not JSON"),
        ('{"x": 1}\n{"y": 2}\n{"x": 3, "y": 4}', ", line 1, field 'y': the value is missing"),
        ('{"x": 1}\n{"x": true}\n', ", line 2, field 'x': True is not a number"),
        ('{"x": 1}\n{"x": NaN}\n', ", line 2, field 'x': 'NaN' is not a number"),
        ('{"x": 1}\n7\n', ", line 2: '7' is not one point"),
        ('{"coordinates": [1, null]}', ", line 1, field 'coordinates': the value is missing"),
        ('{"coordinates": [1]}\n{"coordinates": []}', ", line 2, field 'coordinates': the array is empty"),
        ('{"coordinates": [[1]]}', ", line 1, field 'coordinates': ['1'] is not a number"),
        ('{"id": "\\ud800", "coordinates": [1]}', ", line 1, field 'id': '\\ud800' is not valid Unicode"),
        ('{"id": true, "coordinates": [1]}', ", line 1, field 'id': True is neither text nor a whole number"),
        ('{"a": [1], "b": [2]}', ": 'a', 'b' each hold an array"),
        ("{}", ", line 1: the record has no fields"),
        ('{"x": ' + "[" * 100_000, ", line 1: the JSON is nested too deeply"),
        (avro(POINT_FIELDS, POINTS)[:-20], ", record 1: the Avro file is damaged"),
        (repacked("brotli", bytes), ": its Avro codec is 'brotli'"),
        (repacked("zstandard", bytes), ", record 1: the Avro file is damaged"),
        (avro(POINT_FIELDS, []), ": it holds no points"),
        (
            avro(POINT_FIELDS, [POINTS[0], {"id": "c", "coordinates": [float("nan")]}]),
            ", record 2, field 'coordinates': nan is not a finite number",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "avro",
)
def test_a_fault_is_named_with_its_place(refusal, content, message):
    assert refusal(content).startswith(message)


def test_an_avro_block_that_unpacks_past_the_limit_is_refused(refusal, monkeypatch):
    monkeypatch.setattr("coca_stream.files.avro.MAX_BLOCK_BYTES", 1 << 20)
    content = avro(POINT_FIELDS, [{"id": "a" * (1 << 21), "coordinates": [1]}], codec="deflate")
    assert "has more than 1 MiB" in refusal(content)
