"""Records that are made to stall a decoder, exhaust its memory or crash it, with their rejections."""

import bz2
import functools
import lzma
import struct
import zlib

import cramjam

from tests.support.avro import (
    POINT,
    array,
    bare,
    container,
    decimal,
    long,
    nullable,
    point,
    raw_container,
    record,
    sized,
)

ID = sized(b"a")
ONE = struct.pack("<d", 1.0)
XY = long(1) + ONE + long(0)
TAIL = sized(b"default") + long(1)
HUGE = 2**62


def with_extra(schema, data):
    """A valid point, and after it a field that nobody wants."""
    return raw_container(record(id="string", coordinates=array("double"), extra=schema), ID + XY + data)


def doubling(levels):
    """A short schema whose one datum is no bytes and 2 ** `levels` records."""
    schema = record("L0")
    for level in range(1, levels):
        schema = record(f"L{level}", left=schema, right=f"L{level - 1}")
    return schema


def bombs(size=32 << 20):
    zeros = bytes(size)
    return {
        "deflate": zlib.compress(zeros)[2:-4],
        "bzip2": bz2.compress(zeros[: size // 8]),
        "xz": lzma.compress(zeros, preset=0),
        "zstandard": bytes(cramjam.zstd.compress(zeros)),
        "snappy": b"\xff\xff\xff\xff\x07" + bytes(20),  # declares 2 GB
    }


@functools.cache
def hostile_records():
    """By name: the record's value, and the reason for which it is rejected."""
    valid = bare(point())
    linked = record("Node", next=nullable("Node"))
    number = record(id="string", coordinates=array(decimal(0)))
    many_nulls = long(99_999) * 100_000 + long(0)
    records = {
        "no value": (None, "tombstone"),
        "empty": (b"", "malformed"),
        "JSON": (b'{"id": "a", "coordinates": [1, 2]}', "malformed"),
        "cut off": (valid[:-1], "malformed"),
        "trailing byte": (valid + b"\x00", "malformed"),
        "huge id length": (long(HUGE) + b"a", "malformed"),
        "largest id length": (long(2**63 - 1) + b"a", "malformed"),
        "negative id length": (long(-5) + valid, "malformed"),
        "huge count": (ID + long(HUGE) + ONE, "malformed"),
        "count whose size overflows": (ID + long(2**61) + long(0) + TAIL, "malformed"),
        "smallest count": (ID + long(-(2**63)) + long(0) + long(0) + TAIL, "malformed"),
        "wrong block size": (ID + long(-1) + long(9) + ONE + long(0) + TAIL, "malformed"),
        "endless number": (b"\xff" * 100_000, "malformed"),
        "65-bit weight": (ID + XY + sized(b"s") + b"\xff" * 9 + b"\x02", "malformed"),
        "bad UTF-8 id": (sized(b"\xff") + XY + TAIL, "bad_id"),
        "surrogate id": (sized(b"\xed\xa0\x80") + XY + TAIL, "bad_id"),
        "overlong stream": (ID + XY + sized(b"\xc0\x80") + long(1), "bad_stream"),
        "id of 900 KB": (bare(point(id="x" * 900_000)), "bad_id"),
        "99,000 coordinates": (bare(point(coordinates=[0.5] * 99_000)), "bad_coordinates"),
        "zero-width items": (with_extra(array("null"), long(HUGE) + long(0)), "too_large"),
        "zero-width blocks": (with_extra(array("null"), many_nulls), "too_large"),
        "empty records": (with_extra(array(record("E")), long(HUGE) + long(0)), "too_large"),
        "empty fixeds": (
            with_extra(array({"type": "fixed", "name": "F", "size": 0}), long(HUGE)),
            "too_large",
        ),
        "huge map": (with_extra({"type": "map", "values": "null"}, long(HUGE) + bytes(1000)), "malformed"),
        "doubling records": (with_extra(doubling(50), b""), "too_large"),
        "record that holds itself": (with_extra(record("Loop", again="Loop"), b""), "too_large"),
        "deep list": (with_extra(linked, b"\x02" * 500_000 + b"\x00"), "too_large"),
        "negative branch": (with_extra(nullable("long"), long(-1) + long(5)), "malformed"),
        "missing branch": (with_extra(nullable("long"), long(2)), "malformed"),
        "negative symbol": (
            with_extra({"type": "enum", "name": "E", "symbols": ["A"]}, long(-1)),
            "malformed",
        ),
        "boolean 2": (with_extra("boolean", b"\x02"), "malformed"),
        "33-bit int": (with_extra("int", long(2**31)), "malformed"),
        "huge fixed": (with_extra({"type": "fixed", "name": "F", "size": 2**31 - 1}, b""), "malformed"),
        "negative fixed": (with_extra({"type": "fixed", "name": "F", "size": -1}, b""), "bad_schema"),
        "huge decimal": (
            raw_container(number, ID + long(1) + sized(b"\x7f" * 900_000) + b"\0"),
            "bad_coordinates",
        ),
        "huge scale": (raw_container(record(id="string", coordinates=decimal(10**9)), ID + ID), "bad_schema"),
        "deep JSON": (raw_container(b"[" * 400_000, b""), "too_large"),
        "deep schema": (raw_container(b'{"type":' * 200 + b'"int"' + b"}" * 200, b""), "too_large"),
        "long number in schema": (raw_container(b"1" * 500_000, b""), "bad_schema"),
        "open comments in schema": (raw_container(b"/* " * 300_000, b""), "bad_schema"),
        "open strings in schema": (raw_container(b'"\\' * 400_000, b""), "bad_schema"),
        "schema that is not text": (raw_container(b"\xff\xfe\xfd", b""), "bad_schema"),
        "two data": (container([point(), point()]), "malformed"),
        "no datum": (container([]), "malformed"),
        "huge block count": (raw_container(POINT, valid, count=HUGE), "malformed"),
        "damaged sync": (container([point()])[:-1] + b"\xff", "malformed"),
        "unknown codec": (raw_container(POINT, valid, "rot13"), "malformed"),
        "cut-off fingerprint": (b"\xc3\x01abc", "malformed"),
        "unknown fingerprint": (b"\xc3\x01" + bytes(8) + valid, "unknown_schema"),
        "cut-off id": (b"\x00\x00\x01", "malformed"),
    }
    for codec, block in bombs().items():
        records[f"{codec} bomb"] = raw_container(POINT, block, codec), "too_large"
        records[f"damaged {codec}"] = raw_container(POINT, b"\x07" + b"\xff" * 30, codec), "malformed"
    return records
