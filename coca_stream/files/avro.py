"""Avro container files. fastavro reads the values. Its own container reader wants text in all metadata,
another library for Zstandard, and sets no limit to what a block unpacks to.
"""

import bz2
import io
import json
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import cramjam
import fastavro
import numpy as np

from coca_stream.files.records import as_table
from coca_stream.files.source import Source
from coca_stream.files.table import SAMPLE_ROWS, Block, Fault, Table, quote

MAGIC = b"Obj\x01"
MAX_BLOCK_BYTES = 1 << 28

_BATCH_BYTES, _BATCH_ROWS = 1 << 16, 8192
_SYNC_BYTES = 16


def _into_room(decompress: Callable[[Any, Any], int], data: bytes) -> bytes:
    room = np.empty(MAX_BLOCK_BYTES + 1, np.uint8)  # takes memory only where it is written
    return room[: decompress(data, room)].tobytes()


_CODECS: dict[str, Callable[[bytes], bytes]] = {
    "null": lambda data: data,
    "deflate": lambda data: zlib.decompressobj(-15).decompress(data, MAX_BLOCK_BYTES + 1),
    "bzip2": lambda data: bz2.BZ2Decompressor().decompress(data, MAX_BLOCK_BYTES + 1),
    "xz": lambda data: lzma.LZMADecompressor().decompress(data, MAX_BLOCK_BYTES + 1),
    "snappy": lambda data: _into_room(cramjam.snappy.decompress_raw_into, data[:-4]),  # less its checksum
    "zstandard": lambda data: _into_room(cramjam.zstd.decompress_into, data),
    "lz4": lambda data: _into_room(cramjam.lz4.decompress_block_into, data),
}


def read_avro(source: Source) -> Table:
    return as_table(_batches(source.stream), "record")


def _batches(stream: io.BufferedReader) -> Iterator[Block]:
    count = size = 0
    records: list[Any] = []
    try:
        for record, length in _records(stream):
            records.append(record)
            size += length
            if len(records) >= (SAMPLE_ROWS if size >= _BATCH_BYTES else _BATCH_ROWS):
                yield Block(records, range(count + 1, count + len(records) + 1))
                count, records, size = count + len(records), [], 0
    except Fault:
        raise
    except Exception as error:  # fastavro lets out whatever its reading ran into
        cause = f"the Avro file is damaged or cut short ({error or type(error).__name__})"
        raise Fault(cause, f"record {count + len(records) + 1}") from error
    yield Block(records, range(count + 1, count + len(records) + 1))


def _records(stream: io.BufferedReader) -> Iterator[tuple[Any, int]]:
    """Each with about its size."""
    read: Any = fastavro.schemaless_reader
    stream.read(len(MAGIC))
    metadata, sync = read(stream, {"type": "map", "values": "bytes"}), stream.read(_SYNC_BYTES)
    schema = fastavro.parse_schema(json.loads(metadata["avro.schema"]), _ignore_default_error=True)
    codec = metadata.get("avro.codec", b"null").decode(errors="replace")
    if codec not in _CODECS:
        raise Fault(f"its Avro codec is {quote(codec)}, and the known ones are {', '.join(_CODECS)}")
    while stream.peek(1):
        count, length = read(stream, "long"), read(stream, "long")
        packed = stream.read(length) if 0 <= length <= MAX_BLOCK_BYTES else None
        if packed is not None and stream.read(_SYNC_BYTES) != sync:
            raise ValueError("a block does not end with the file's marker")
        if packed is None or len(data := _CODECS[codec](packed)) > MAX_BLOCK_BYTES:
            raise Fault(f"an Avro block is damaged, or has more than {MAX_BLOCK_BYTES >> 20} MiB")
        if not 0 <= count <= len(data):
            raise ValueError("a block has more records than bytes")
        block = io.BytesIO(data)
        for _ in range(count):
            yield read(block, schema), len(data) // count
