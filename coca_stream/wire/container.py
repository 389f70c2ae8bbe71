"""An Avro container file that is the value of one record, and holds exactly one datum."""

import bz2
import lzma
import zlib
from collections.abc import Callable

import cramjam

from coca_stream.wire.avro_types import Type
from coca_stream.wire.datum import Cursor, DatumReader, malformed
from coca_stream.wire.reasons import Reason, Unreadable, quoted

CONTAINER_MAGIC = b"Obj\x01"
MAX_INFLATED_BYTES = 1 << 20
_XZ_MEMORY = 80 << 20  # xz's strongest preset needs 65 MiB
_SYNC_BYTES = 16
_METADATA = DatumReader(Type("map", children=[Type("bytes")]))


def open_container(value: bytes) -> tuple[bytes, bytes]:
    """The text of the schema, and the datum."""
    cursor = Cursor(value, len(CONTAINER_MAGIC))
    metadata = _METADATA.next(cursor)
    sync = cursor.take(_SYNC_BYTES)
    if "avro.schema" not in metadata:
        raise malformed("its header has no schema")
    total, block = 0, b""
    while cursor.position < len(value):
        count = cursor.long()
        data = cursor.take(cursor.long())
        if count < 0 or cursor.take(_SYNC_BYTES) != sync:
            raise malformed("a block is damaged")
        total += count
        block = data if count else block
    if total != 1:
        raise malformed(f"it holds {total:,} data, and a record must hold exactly one")
    return metadata["avro.schema"], _inflate(metadata.get("avro.codec", b"null"), block)


def _inflate(codec: bytes, block: bytes) -> bytes:
    if codec == b"null":
        return block
    if codec not in _CODECS:
        raise malformed(f"its codec {quoted(codec.decode(errors='replace'))} is unknown")
    try:
        datum = _CODECS[codec](block)
    except (zlib.error, lzma.LZMAError, cramjam.DecompressionError, OSError, EOFError) as error:
        raise malformed(f"its {codec.decode()} block cannot be inflated ({error})") from None
    if len(datum) > MAX_INFLATED_BYTES:
        raise _too_large()
    return datum


def _too_large() -> Unreadable:
    return Unreadable(Reason.TOO_LARGE, f"it inflates to more than {MAX_INFLATED_BYTES:,} bytes")


def _bounded(
    inflater: "zlib._Decompress | bz2.BZ2Decompressor | lzma.LZMADecompressor", block: bytes
) -> bytes:
    datum = inflater.decompress(block, MAX_INFLATED_BYTES + 1)
    if len(datum) <= MAX_INFLATED_BYTES and not inflater.eof:
        raise EOFError("it ends too soon")
    return datum


def _snappy(block: bytes) -> bytes:
    data, checksum = block[:-4], block[-4:]
    if cramjam.snappy.decompress_raw_len(data) > MAX_INFLATED_BYTES:
        raise _too_large()
    datum = bytes(cramjam.snappy.decompress_raw(data))
    if zlib.crc32(datum).to_bytes(4, "big") != checksum:
        raise malformed("its snappy block has a wrong checksum")
    return datum


def _zstandard(block: bytes) -> bytes:
    room = bytearray(MAX_INFLATED_BYTES + 1)
    try:
        return bytes(room[: cramjam.zstd.decompress_into(block, room)])
    except cramjam.DecompressionError as error:
        if "whole buffer" in str(error):
            raise _too_large() from None
        raise


_CODECS: dict[bytes, Callable[[bytes], bytes]] = {
    b"deflate": lambda block: _bounded(zlib.decompressobj(-zlib.MAX_WBITS), block),
    b"bzip2": lambda block: _bounded(bz2.BZ2Decompressor(), block),
    b"xz": lambda block: _bounded(lzma.LZMADecompressor(memlimit=_XZ_MEMORY), block),
    b"snappy": _snappy,
    b"zstandard": _zstandard,
}
