"""The state topic's records, formats 1 and 2: four kinds of document, each cut into checksummed envelopes.

docs/checkpoints.md describes the format. What is written here must open in every later release.
"""

import io
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Self

import fastavro
import numpy as np
from numpy.typing import NDArray

from coca_stream.clustering.state import (
    LIFE,
    STREAM_LIFE,
    CenterRows,
    Changes,
    LoadRows,
    StreamRows,
    starts_of,
)
from coca_stream.wire.schemas import load_schema

FORMAT = 2  # the newest. A record has the oldest format that can hold it
PART_BYTES = 512 * 1024
HEAD_KEY = b"head"

ValuesByKey = Mapping[bytes, bytes]

_SEGMENT_COLUMNS = {
    "stream": "<i4",
    "dimensions": "<u2",
    "name_lengths": "<u2",
    "names": "u1",
    "word_counts": "<i4",
    "words": "<i8",
    "center": "<i8",
    "center_stream": "<i4",
    "center_remaining": "<i8",
    "center_tally": "<f8",
    "center_dimensions": "<u2",
    "coordinates": "<f8",
    "load": "<i8",
    "load_remaining": "<i8",
    "load_tally": "<f8",
    "closed": "<i8",
}
_LIFE_COLUMNS = {"stream_life": STREAM_LIFE, "center_life": LIFE, "load_life": LIFE}
_PAGE_COLUMNS = {
    "stream": "<i4",
    "center": "<i8",
    "distance": "<f8",
    "fingerprint": "<u4",
    "lengths": "u1",
    "ids": "u1",
}
_HELD_COLUMNS = {
    "number": "<i8",
    "stream": "<i4",
    "center": "<i8",
    "weight": "<i8",
    "distance": "<f8",
    "fingerprint": "<u4",
    "due": "<i8",
    "lengths": "<u2",
    "ids": "u1",
    "left": "<i8",
}
# For each document, by format: the schemas whose fields it has, in order.
_LAYOUTS = {
    "envelope": {1: ["envelope"]},
    "head": {1: ["head"], 2: ["head", "head_2"]},
    "segment": {1: ["segment"], 2: ["segment", "segment_2"]},
    "id_page": {1: ["id_page"]},
    "held_page": {2: ["held_page"]},
    "run": {1: ["run"]},
}


class UnreadableState(Exception):
    """A record is missing or damaged. The message says which."""


class NewerFormat(UnreadableState):
    """A later release wrote the record."""


@dataclass(frozen=True)
class Head:
    """See schemas/state/head.avsc. The fields after `format` are stored in format 2 alone: head_2.avsc."""

    partition: int
    partitions: int
    input_id: str
    next_offset: int
    next_center: int
    model_first_center: int
    assignments_origin: int = 0
    rejected_origin: int = 0
    input_origin: int = 0
    streams: int = 0
    first_segment: int = 0
    next_segment: int = 0
    first_page: int = 0
    oldest_id: int = 0
    next_id: int = 0
    repeats: int = 0
    rejections: int = 0
    format: int = 1
    next_change: int = 0
    changes_origin: int = 0
    assigned_until: int = -1
    clock: int = -1
    elapsed: int = 0
    held: int = 0
    next_held: int = 0
    first_held_page: int = 0
    next_held_page: int = 0
    settings_since: int = 0

    def pack(self) -> dict[bytes, bytes]:
        return _pack(HEAD_KEY, "head", vars(self), self.format)

    @classmethod
    def unpack(cls, records: ValuesByKey) -> Self:
        return cls(**_unpack(HEAD_KEY, "head", records))


@dataclass(frozen=True)
class Segment:
    """An engine's changes, with the name and dimensions of each stream that has a row in them."""

    settings: str | None
    dimensions: NDArray[np.integer[Any]]
    name_lengths: NDArray[np.integer[Any]]
    names: NDArray[np.uint8]
    changes: Changes
    center_names: Mapping[int, str] = field(default_factory=dict)  # by id; format 2

    def pack(self, number: int) -> dict[bytes, bytes]:
        streams, centers, loads = self.changes.streams, self.changes.centers, self.changes.loads
        columns = (
            *(streams.stream, self.dimensions, self.name_lengths, self.names),
            *(streams.starts[1:] - streams.starts[:-1], streams.words),
            *(centers.center, centers.stream, centers.remaining, centers.tally),
            *(centers.starts[1:] - centers.starts[:-1], centers.coordinates),
            *(loads.center, loads.remaining, loads.tally, self.changes.closed),
        )
        document = _to_bytes(_SEGMENT_COLUMNS, dict(zip(_SEGMENT_COLUMNS, columns, strict=True)))
        lives = dict(zip(_LIFE_COLUMNS, (streams.life, centers.life, loads.life), strict=True))
        if streams.life is None and not self.center_names:
            return _pack(segment_key(number), "segment", {"settings": self.settings, **document})
        document |= {name: b"" if life is None else life.tobytes() for name, life in lives.items()}
        names = [{"center": center, "name": name} for center, name in self.center_names.items()]
        more = {"settings": self.settings, "center_names": names}
        return _pack(segment_key(number), "segment", {**more, **document}, 2)

    @classmethod
    def unpack(cls, number: int, records: ValuesByKey) -> Self:
        document = _unpack(segment_key(number), "segment", records)
        column = _to_arrays(_SEGMENT_COLUMNS, document)
        has_lives = any(document.get(name) for name in _LIFE_COLUMNS)
        life = _to_arrays(_LIFE_COLUMNS, document) if has_lives else {}
        changes = Changes(
            StreamRows(
                column["stream"], starts_of(column["word_counts"]), column["words"], life.get("stream_life")
            ),
            CenterRows(
                column["center"],
                column["center_stream"],
                column["center_remaining"],
                column["center_tally"],
                starts_of(column["center_dimensions"]),
                column["coordinates"],
                life.get("center_life"),
            ),
            LoadRows(column["load"], column["load_remaining"], column["load_tally"], life.get("load_life")),
            column["closed"],
        )
        streams = column["dimensions"], column["name_lengths"], column["names"]
        names = {each["center"]: each["name"] for each in document.get("center_names", ())}
        return cls(document["settings"], *streams, changes, names)


@dataclass(frozen=True)
class IdPage:
    """See schemas/state/id_page.avsc."""

    stream: NDArray[np.int32]
    center: NDArray[np.int64]
    distance: NDArray[np.float64]
    fingerprint: NDArray[np.uint32]
    lengths: NDArray[np.integer[Any]]
    ids: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.stream)

    def pack(self, first: int) -> dict[bytes, bytes]:
        return _pack(page_key(first), "id_page", _to_bytes(_PAGE_COLUMNS, vars(self)))

    @classmethod
    def unpack(cls, first: int, records: ValuesByKey) -> Self:
        columns = _to_arrays(_PAGE_COLUMNS, _unpack(page_key(first), "id_page", records))
        return cls(*(columns[each.name] for each in fields(cls)))


@dataclass(frozen=True)
class HeldPage:
    """See schemas/state/held_page.avsc."""

    number: NDArray[np.int64]
    stream: NDArray[np.int32]
    center: NDArray[np.int64]
    weight: NDArray[np.int64]
    distance: NDArray[np.float64]
    fingerprint: NDArray[np.uint32]
    due: NDArray[np.int64]
    lengths: NDArray[np.integer[Any]]
    ids: NDArray[np.uint8]
    left: NDArray[np.int64]

    def take(self, kept: NDArray[np.bool_]) -> Self:
        """The points for which `kept` is true."""
        rows = {name: column[kept] for name, column in vars(self).items() if name not in ("ids", "left")}
        return type(self)(**rows, ids=self.ids[np.repeat(kept, self.lengths)], left=self.left[:0].copy())

    def pack(self, number: int) -> dict[bytes, bytes]:
        return _pack(held_key(number), "held_page", _to_bytes(_HELD_COLUMNS, vars(self)), 2)

    @classmethod
    def unpack(cls, number: int, records: ValuesByKey) -> Self:
        return cls(**_to_arrays(_HELD_COLUMNS, _unpack(held_key(number), "held_page", records)))


def pack_run(document: Mapping[str, Any]) -> dict[bytes, bytes]:
    """See schemas/state/run.avsc."""
    return _pack(b"run", "run", document)


def unpack_run(records: ValuesByKey) -> Any:
    return _unpack(b"run", "run", records)


def held_key(number: int) -> bytes:
    return b"held/%d" % number


def segment_key(number: int) -> bytes:
    return b"model/%d" % number


def page_key(first: int) -> bytes:
    return b"ids/%d" % first


def is_own_key(key: bytes | None) -> bool:
    """A state topic that was named by mistake holds other records, which are not ours to delete."""
    return re.fullmatch(rb"(head|model/\d+|ids/\d+|held/\d+)(\+\d+)?", key or b"") is not None


def stored_keys(key: bytes, records: ValuesByKey) -> list[bytes]:
    """The keys of all the records that hold the document `key`."""
    return _part_keys(key, _open(key, records)["parts"])


def is_sound(key: bytes, value: bytes) -> bool:
    """Whether one record has a known format and the right checksum."""
    try:
        _open(key, {key: value})
    except UnreadableState:
        return False
    return True


def _part_keys(key: bytes, parts: int) -> list[bytes]:
    return [key, *(b"%s+%d" % (key, part) for part in range(1, parts))]


def _to_bytes(types: Mapping[str, str], columns: Mapping[str, Any]) -> dict[str, bytes]:
    return {name: np.asarray(columns[name], kind).tobytes() for name, kind in types.items()}


def _to_arrays(types: Mapping[str, Any], document: Mapping[str, bytes]) -> dict[str, NDArray[Any]]:
    return {name: np.frombuffer(document[name], kind) for name, kind in types.items()}


@cache
def _schema(name: str, version: int) -> Any:
    parts = [load_schema(f"state/{part}") for part in _LAYOUTS[name][version]]
    return fastavro.parse_schema(parts[0] | {"fields": [each for part in parts for each in part["fields"]]})


def _write(schema: str, document: Mapping[str, Any], version: int = 1) -> bytes:
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, _schema(schema, version), document)
    return buffer.getvalue()


def _read(schema: str, data: bytes, key: bytes, version: int = 1) -> Any:
    buffer = io.BytesIO(data)
    try:
        document = fastavro.schemaless_reader(buffer, _schema(schema, version))
    except (EOFError, ValueError, IndexError, OverflowError):
        document = None
    if document is None or buffer.read(1):
        raise _damaged(key)
    return document


def _pack(key: bytes, schema: str, document: Mapping[str, Any], version: int = 1) -> dict[bytes, bytes]:
    data = _write(schema, document, version)
    bodies = [data[start : start + PART_BYTES] for start in range(0, len(data), PART_BYTES)]
    return {
        part_key: _write(
            "envelope",
            {"format": version, "parts": len(bodies), "checksum": _checksum(part_key, body), "body": body},
        )
        for part_key, body in zip(_part_keys(key, len(bodies)), bodies, strict=True)
    }


def _unpack(key: bytes, schema: str, records: ValuesByKey) -> Any:
    first = _open(key, records)
    rest = [_open(part_key, records) for part_key in _part_keys(key, first["parts"])[1:]]
    version = first["format"]
    if version not in _LAYOUTS[schema]:
        raise _damaged(key)
    if any((part["format"], part["parts"]) != (version, first["parts"]) for part in rest):
        raise _damaged(key)
    document = _read(schema, b"".join(part["body"] for part in (first, *rest)), key, version)
    return document | {"format": version}


def _open(key: bytes, records: ValuesByKey) -> Any:
    if (value := records.get(key)) is None:
        raise UnreadableState(f"the record {key.decode()} is missing")
    version = value[0] // 2 if value and value[0] % 2 == 0 and value[0] < 0x20 else 0  # a small Avro int
    if version > FORMAT:
        raise NewerFormat(
            f"the record {key.decode()} has format {version}, and this release knows up to {FORMAT}"
        )
    envelope = _read("envelope", value, key)
    if not version or envelope["checksum"] != _checksum(key, envelope["body"]):
        raise _damaged(key)
    if not 1 <= envelope["parts"] <= 2**20:
        raise _damaged(key)
    return envelope


def _damaged(key: bytes) -> UnreadableState:
    return UnreadableState(f"the record {key.decode()} is damaged")


def _checksum(key: bytes, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(key))
