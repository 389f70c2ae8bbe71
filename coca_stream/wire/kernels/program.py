"""Flattens a writer's schema into the steps that the compiled decoder follows.

A step is one value of the datum, in the order of its bytes. A schema with a map, a recursive type or a
union of more than a null and one other type gets no steps, and is left to the plain reader. So is a mapping
that takes a geometry, an id of several fields, or items other than the coordinates' of one array.
"""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from coca_stream.clustering.state import Ints
from coca_stream.wire.avro_types import Type
from coca_stream.wire.batch import Bytes, join
from coca_stream.wire.catalog import WriterSchema
from coca_stream.wire.datum import FREE_VALUES
from coca_stream.wire.kernels.decode import Column, Kind, Role
from coca_stream.wire.mapping import FieldMapping
from coca_stream.wire.places import Name, Place, item_of

_MAX_DEPTH = 16
_MAX_ROUTES = 64
_MAX_STEPS = 2048
_MAX_EXACT_SCALE = 22  # 10 ** 22 is the last power of ten that a double holds exactly

_KINDS_FOR = {
    Role.IGNORED: set(Kind),
    Role.ID: {Kind.STRING, Kind.INT, Kind.LONG},
    Role.STREAM: {Kind.STRING, Kind.INT, Kind.LONG},
    Role.WEIGHT: {Kind.INT, Kind.LONG},
    Role.COORDINATE: {Kind.DOUBLE, Kind.FLOAT, Kind.INT, Kind.LONG, Kind.BYTES},
    Role.DELETED: {Kind.BOOLEAN, Kind.STRING},
    Role.MARK: {Kind.BOOLEAN, Kind.STRING, Kind.ENUM, Kind.INT, Kind.LONG},
}


class Routes(NamedTuple):
    """Route r takes the records that begin with `prefixes[bounds[r]:bounds[r + 1]]`."""

    prefixes: Bytes
    bounds: Ints
    first_steps: Ints  # route r follows `steps[first_steps[r]:first_steps[r + 1]]`
    steps: Ints
    marks: Ints


class _Unsupported(Exception):
    pass


def indexes_for(schemas: dict[bytes, WriterSchema]) -> tuple[int, ...]:
    """Which items of one array are the coordinates. Empty if no schema has them so."""
    mappings = (schema.mapping for schema in schemas.values())
    return next((each.items[1] for each in mappings if isinstance(each, FieldMapping) and each.items), ())


def routes_for(
    schemas: dict[bytes, WriterSchema], *, keyed: bool = False, picked: bool = False
) -> tuple[Routes, list[bytes]]:
    """Routes for those of the last few `schemas` that can be flattened, and their prefixes, longest first.

    If `keyed`, the caller has the ids from the keys, and the routes give each record a stand-in.
    If `picked`, they give whole arrays, from each of which the caller takes the items of `indexes_for`.
    """
    prefixes: list[bytes] = []
    first_steps, steps = [0], []
    marks: list[int] = []
    for prefix in sorted(list(schemas)[-_MAX_ROUTES:], key=len, reverse=True):
        if not isinstance(mapping := schemas[prefix].mapping, FieldMapping) or (keyed and mapping.is_own):
            continue
        if picked and mapping.holds_points and not mapping.items:
            continue
        with contextlib.suppress(_Unsupported):
            steps += _Flattener(mapping, len(marks), keyed).flatten(schemas[prefix].reader.type)
            marks += _marks(mapping)
            prefixes.append(prefix)
            first_steps.append(len(steps))
    table = np.array(steps, np.int64).reshape(-1, len(Column))
    return Routes(
        *join(prefixes), np.array(first_steps, np.int64), table, np.array(marks, np.int64)
    ), prefixes


def _marks(mapping: FieldMapping) -> list[int]:
    """The values of `release_when` that its field can have, as the kernel reads them."""
    if mapping.mark is None:
        return []
    (type_,) = mapping.mark.type.choices
    if type_.kind == "string":
        texts = [text.encode(errors="surrogateescape") for text in mapping.marks]
        values = [[len(text), *text] for text in texts]
    elif type_.kind in ("enum", "boolean"):
        symbols = type_.symbols if type_.kind == "enum" else ("false", "true")
        values = [[index] for index, symbol in enumerate(symbols) if symbol in mapping.marks]
    else:
        numbers = [int(text) for text in mapping.marks if re.fullmatch(r"0|-?[1-9][0-9]*", text)]
        values = [[number] for number in numbers if -(2**63) <= number < 2**63]
    return [len(values), *(number for value in values for number in value)]


class _Flattener:
    def __init__(self, mapping: FieldMapping, first_mark: int, keyed: bool) -> None:
        coordinates = [mapping.items[0]] if mapping.items else mapping.coordinates
        places: list[tuple[Name | None, Role, int]] = [
            (None if keyed else mapping.id, Role.ID, 0),
            (mapping.stream, Role.STREAM, 0),
            (mapping.weight, Role.WEIGHT, 0),
            (mapping.deleted, Role.DELETED, 0),
            (mapping.mark, Role.MARK, first_mark),
            *((place, Role.COORDINATE, slot) for slot, place in enumerate(coordinates)),
        ]
        roles = [(_path(place), (role, slot)) for place, role, slot in places if place]
        self._roles = dict(roles)
        arrays = any(item_of(place.type) for place in mapping.coordinates)
        if len(self._roles) < len(roles) or (arrays and len(coordinates) > 1):
            raise _Unsupported
        self._needed = {path[:end] for path in self._roles for end in range(len(path))}
        self._steps: list[list[int]] = (
            [] if mapping.holds_points else [[Kind.NULL, Role.RELEASE, 0, -1, 0, -1, 0]]
        )
        self._steps += [[Kind.NULL, Role.ID, 0, -1, 0, -1, 0]] * keyed
        self._empty_steps = 0

    def flatten(self, type_: Type, path: tuple[str, ...] = ()) -> list[list[int]]:
        if len(self._steps) >= _MAX_STEPS or len(path) > _MAX_DEPTH:
            raise _Unsupported
        role, slot = self._roles.get(path, (Role.IGNORED, 0))
        type_, null = _without_null(type_)
        is_array, item_null = type_.kind == "array", -1
        if is_array:
            type_, item_null = _without_null(type_.children[0])
        if type_.kind in ("array", "map"):
            raise _Unsupported
        kind = Kind[type_.kind.upper()]
        if kind not in _KINDS_FOR[role] or (is_array and kind in (Kind.RECORD, Kind.NULL, Kind.FIXED)):
            raise _Unsupported
        if is_array and role not in (Role.IGNORED, Role.COORDINATE):
            raise _Unsupported

        size = type_.size or len(type_.symbols)
        if kind == Kind.BYTES and role == Role.COORDINATE:
            if type_.scale is None or type_.scale > _MAX_EXACT_SCALE:
                raise _Unsupported
            size = type_.scale
        step = [kind, Role.NEEDED if path in self._needed else role, slot, null, is_array, item_null, size]
        self._steps.append(step)
        # The kernel does not count values, so it takes no schema whose records could have too many.
        self._empty_steps += kind in (Kind.RECORD, Kind.NULL) or (kind == Kind.FIXED and not size)
        if self._empty_steps > FREE_VALUES:
            raise _Unsupported
        if kind == Kind.RECORD:
            first = len(self._steps)
            for name, field in type_.fields.items():
                self.flatten(field, (*path, name))
            step[Column.SIZE] = len(self._steps) - first
        return self._steps


def _path(name: Name) -> tuple[str | int, ...]:
    if not isinstance(name, Place) or int in map(type, name.path):
        raise _Unsupported
    return name.path


def _without_null(type_: Type) -> tuple[Type, int]:
    """The type that is not null, and the index of the null branch, or -1 where there is no union."""
    if type_.kind != "union":
        return type_, -1
    if len(type_.children) != 2 or len(type_.choices) != 1:
        raise _Unsupported
    return type_.choices[0], int(type_.children[1].kind == "null")
