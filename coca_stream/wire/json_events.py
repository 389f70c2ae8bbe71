"""Events as JSON objects, with their schemas' field names. Bytes are in Base64.

msgspec writes a double with the fewest digits that read back as it, so equal events have equal bytes.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import count, repeat
from typing import Annotated, Any, Literal, cast

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from coca_stream.errors import InputError
from coca_stream.wire.batch import Texts
from coca_stream.wire.events import (
    KINDS,
    OPENINGS,
    RELATIONS,
    AnyEvent,
    Assignment,
    CenterOpened,
    Change,
    EventEncoder,
    Prefixes,
    Rejected,
)
from coca_stream.wire.kernels.bounds import column

_Long = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_Int = Annotated[int, msgspec.Meta(ge=-(2**31), le=2**31 - 1)]
# What Avro's types say, and a dataclass's do not.
_BY_NAME = {"source_partition": _Int, "relation": Literal[RELATIONS]}
_BY_TYPE: dict[Any, Any] = {int: _Long, int | None: _Long | None}
_FAULTS = msgspec.DecodeError, UnicodeDecodeError, RecursionError


@cache
def _struct(kind: type) -> Any:
    """A twin of an event's dataclass, which is several times as quick to make."""
    fields = [
        (field.name, _BY_NAME.get(field.name) or _BY_TYPE.get(field.type, field.type))
        for field in dataclasses.fields(kind)
    ]
    return msgspec.defstruct(kind.__name__, fields, gc=False)


@cache
def _decoder(kind: type) -> Callable[[bytes], Any]:
    return msgspec.json.Decoder(_struct(kind)).decode


def read_event(kind: type[AnyEvent], value: bytes) -> AnyEvent:
    """Raises `InputError` for a value that is no such event."""
    try:
        return kind(*msgspec.structs.astuple(_decoder(cast(type, kind))(value)))
    except _FAULTS as error:
        raise InputError(f"the record is no {kind.__name__} event: {error}") from None


def read_events(kind: type, values: Sequence[bytes | None]) -> list[Any] | None:
    """Objects with the attributes of `kind`, or None unless all the values are such events in JSON."""
    try:
        return list(map(_decoder(kind), values))  # type: ignore[arg-type]
    except (*_FAULTS, TypeError):
        return None


class JsonEventEncoder(EventEncoder):
    """Gives the same keys as its parent, and the same events."""

    def __init__(self) -> None:
        super().__init__(Prefixes())

    def assignments(
        self,
        ids: Texts,
        streams: Texts,
        center: ArrayLike,
        opened: ArrayLike,
        distance: ArrayLike,
        weight: ArrayLike,
        remaining: ArrayLike,
        repeat: ArrayLike,
        partition: int,
        offsets: ArrayLike,
    ) -> tuple[list[bytes], list[bytes]]:
        names, size = _strings(ids), len(ids)
        centers, weights, rooms, sources = _longs(size, center, weight, remaining, offsets)
        opens, repeats = (column(each, np.bool_, size).tolist() for each in (opened, repeat))
        distances = column(distance, np.float64, size).tolist()
        decisions = centers, opens, distances, weights, rooms, repeats
        values = _values(Assignment, names, _strings(streams), *decisions, [int(partition)] * size, sources)
        return list(map(str.encode, names)), values

    def centers(
        self,
        center: ArrayLike,
        streams: Texts,
        ids: Texts,
        starts: ArrayLike,
        ends: ArrayLike,
        coordinates: ArrayLike,
        capacity: ArrayLike,
        reason: ArrayLike,
        partition: int,
        offsets: ArrayLike,
    ) -> tuple[list[bytes], list[bytes]]:
        centers, first, last, capacities, sources = _longs(len(ids), center, starts, ends, capacity, offsets)
        numbers = np.asarray(coordinates, np.float64).reshape(-1)
        places = (numbers[start:end].tolist() for start, end in zip(first, last, strict=True))
        reasons = _strings(OPENINGS.take(np.asarray(reason, np.int64)))
        names = _strings(streams), repeat(None), _strings(ids)
        values = _values(
            CenterOpened, centers, *names, places, capacities, reasons, repeat(int(partition)), sources
        )
        return _keys(centers), values

    def changes(
        self,
        kind: ArrayLike,
        streams: Texts,
        center: ArrayLike,
        ids: Texts,
        weight: ArrayLike,
        capacity: ArrayLike,
        remaining: ArrayLike,
        partition: int,
        offsets: ArrayLike,
        relation: ArrayLike,
        first_sequence: int,
    ) -> tuple[list[bytes], list[bytes]]:
        centers, sources, relations = _longs(len(ids), center, offsets, relation)
        kinds, names = _strings(KINDS.take(np.asarray(kind, np.int64))), _strings(ids)
        what = kinds, _strings(streams), centers, [name or None for name in names]
        when = repeat(int(partition)), sources, map(RELATIONS.__getitem__, relations)
        amounts = _longs(len(ids), weight, capacity, remaining)
        return _keys(centers), _values(Change, *what, *amounts, *when, count(int(first_sequence)))

    def _write(self, name: str, event: CenterOpened | Rejected, /, **changes: Any) -> bytes:
        return msgspec.json.encode(dataclasses.replace(event, **changes))


def _values(kind: type, *columns: Iterable[Any]) -> list[bytes]:
    return list(map(msgspec.json.Encoder().encode, map(_struct(kind), *columns)))


def _keys(centers: list[int]) -> list[bytes]:
    return [b"%d" % center for center in centers]


def _longs(size: int, *arrays: ArrayLike) -> list[list[int]]:
    return [column(array, np.int64, size).tolist() for array in arrays]


def _strings(texts: Texts) -> list[str]:
    """`texts.tolist()`, which is quicker where a byte is a character."""
    data = texts.data.tobytes()
    if not data.isascii():
        return texts.tolist()
    whole = data.decode()
    return [whole[start:end] for start, end in zip(texts.starts.tolist(), texts.ends.tolist(), strict=True)]
