"""Writes points, releases and commands as JSON. Each has its `type`, so no field mapping applies to it."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from coca_stream.wire.batch import Texts
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.points import PointEncoder
from coca_stream.wire.requests import CommandEncoder, ReleaseEncoder


class _Point(msgspec.Struct, tag="coca_stream.Point", gc=False):
    id: str
    coordinates: list[float]
    stream: str
    weight: int


class _Release(msgspec.Struct, tag="coca_stream.Release", gc=False):
    id: str
    stream: str


class JsonPointEncoder(PointEncoder):
    def __init__(self) -> None:
        super().__init__(b"")

    def encode(
        self, ids: Texts, streams: Texts, starts: ArrayLike, coordinates: ArrayLike, weights: ArrayLike
    ) -> list[bytes]:
        numbers = np.asarray(coordinates, np.float64).reshape(-1).tolist()
        places = (numbers[start:end] for start, end in pairwise(np.asarray(starts, np.int64).tolist()))
        return _values(
            map(_Point, ids.tolist(), places, streams.tolist(), np.asarray(weights, np.int64).tolist())
        )


class JsonReleaseEncoder(ReleaseEncoder):
    def encode(self, ids: Iterable[str], streams: Iterable[str]) -> list[bytes]:
        return _values(map(_Release, map(str, ids), map(str, streams)))


class JsonCommandEncoder(CommandEncoder):
    def encode(self, command: CenterCommand) -> bytes:
        fields = {name: value for name, value in msgspec.to_builtins(command).items() if value is not None}
        return msgspec.json.encode({"type": "coca_stream.CenterCommand", **fields})


def _values(records: Iterable[Any]) -> list[bytes]:
    return list(map(msgspec.json.Encoder().encode, records))
