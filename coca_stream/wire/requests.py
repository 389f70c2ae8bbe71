"""Writes the input's other records: releases, and commands on centers."""

import dataclasses
import io
from collections.abc import Iterable
from functools import lru_cache

import fastavro

from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.schemas import load_schema, single_object_prefix


class ReleaseEncoder:
    """Writes a Release after `prefix`, by default as a single object. It checks no limits."""

    def __init__(self, prefix: bytes | None = None) -> None:
        self._prefix = prefix or single_object_prefix(load_schema("release"))

    def encode(self, ids: Iterable[str], streams: Iterable[str]) -> list[bytes]:
        prefix = self._prefix
        return [
            b"".join((prefix, _length(len(name)), name, _length(len(stream)), stream))
            for name, stream in zip(map(str.encode, ids), map(str.encode, streams), strict=True)
        ]


@lru_cache(2048)
def _length(size: int) -> bytes:
    out = io.BytesIO()
    fastavro.schemaless_writer(out, "long", size)
    return out.getvalue()


class CommandEncoder:
    """Writes a CenterCommand after `prefix`, by default as a single object."""

    def __init__(self, prefix: bytes | None = None) -> None:
        schema = load_schema("center_command")
        self._prefix = prefix or single_object_prefix(schema)
        self._schema = fastavro.parse_schema(schema)

    def encode(self, command: CenterCommand) -> bytes:
        # fastavro takes a tuple for a union's branch and its value.
        coordinates = None if command.coordinates is None else list(command.coordinates)
        out = io.BytesIO()
        fastavro.schemaless_writer(
            out, self._schema, dataclasses.asdict(command) | {"coordinates": coordinates}
        )
        return self._prefix + out.getvalue()
