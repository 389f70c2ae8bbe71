"""The compiled decoder. It takes only records that are plainly valid, and leaves the rest unmarked.

Its reference is `framing.RecordReader`, which then reads what was left and words each refusal.
"""

from enum import IntEnum

import numpy as np

from coca_stream.clustering.settings import MAX_DIMENSIONS, MAX_NAME_BYTES
from coca_stream.clustering.state import Ints
from coca_stream.compiled import kernel
from coca_stream.wire.batch import Bytes, Doubles, Flags
from coca_stream.wire.kernels.primitives import (
    BAD,
    INLINE,
    LEAN,
    MARSHAL_BYTES,
    MARSHAL_HEAD,
    MARSHAL_NONE,
    ZERO,
    at,
    is_utf8,
    read_double,
    read_float,
    read_long,
    read_word,
    write_bytes,
    write_digits,
)

Kind = IntEnum("Kind", "NULL BOOLEAN INT LONG FLOAT DOUBLE BYTES STRING FIXED ENUM RECORD")


class Role(IntEnum):
    IGNORED = 0
    ID = 1
    STREAM = 2
    WEIGHT = 3
    COORDINATE = 4
    DELETED = 5  # marks a deleted row if true
    NEEDED = 6  # a record that holds a field with a role
    RELEASE = 7  # a null that is added to the steps of a schema of releases
    MARK = 8  # makes the record a release, if it is one of `marks`


class Column(IntEnum):
    """What a step says of its value. For an array, KIND and SIZE are its items'."""

    KIND = 0
    ROLE = 1
    SLOT = 2  # a coordinate's place in the point, or where a mark's values start in `marks`
    NULL = 3  # the index of the null branch, or -1 where the value is no union
    IS_ARRAY = 4
    ITEM_NULL = 5
    SIZE = 6  # a fixed's bytes, an enum's symbols, a decimal's scale, or the steps inside a record


# The rows of `table`, which has a column for each record and one more.
ID_START, ID_END, STREAM_START, STREAM_END, WEIGHT, FIRST_COORDINATE = range(6)
BY_PREFIX, NO_ROUTE = -1, -2
WITHOUT_REFERENCES = 2  # the last version of marshal that writes each value out
_RELEASED = -1  # in place of a number of coordinates
_POWERS_OF_TEN = np.array([float(10**scale) for scale in range(23)])


@kernel(**INLINE)
def _read_value(data: Bytes, position: int, end: int, kind: int, size: int) -> tuple[int, int]:
    """Pass over one value. Gives it, if it is whole or a boolean, and otherwise its length.

    data: (bytes,), with `end` <= bytes
    """
    value = 0
    if kind == Kind.DOUBLE or kind == Kind.FLOAT or kind == Kind.FIXED:
        value = 8 if kind == Kind.DOUBLE else 4 if kind == Kind.FLOAT else size
        return value, position + value
    if kind == Kind.NULL or kind == Kind.RECORD:
        return value, position
    if kind == Kind.BOOLEAN:
        valid = position < end and data[at(position)] < 2
        return (int(data[at(position)] == 1), position + 1) if valid else (0, BAD)
    value, position = read_long(data, position, end)
    if kind == Kind.STRING or kind == Kind.BYTES:
        return value, position + value if 0 <= value <= end - position else BAD
    if (kind == Kind.INT and not -(2**31) <= value < 2**31) or (kind == Kind.ENUM and not 0 <= value < size):
        return 0, BAD
    return value, position


@kernel(**INLINE)
def _read_branch(data: Bytes, position: int, end: int, null: int) -> tuple[bool, int]:
    """Whether the value is null.

    data: (bytes,), with `end` <= bytes
    """
    if null < 0:
        return False, position
    if position >= end or (data[at(position)] != 0 and data[at(position)] != 2):
        return False, BAD
    return data[at(position)] == 2 * null, position + 1


@kernel(**INLINE)
def _to_double(data: Bytes, after: int, kind: int, value: int, scale: int) -> tuple[float, bool]:
    """The number that ends at `after`, and whether it is surely the nearest double.

    data: (bytes,), with `after` <= bytes
    """
    if kind == Kind.DOUBLE:
        return read_double(data, after - 8), True
    if kind == Kind.FLOAT:
        return read_float(data, after - 4), True
    if kind != Kind.BYTES:
        return float(value), True
    if not 0 < value <= 8:
        return 0.0, False
    digits = np.int64(np.int8(data[at(after - value)]))
    for position in range(after - value + 1, after):
        digits = digits << 8 | np.int64(data[at(position)])
    # Dividing one exact double by another rounds once.
    return digits / _POWERS_OF_TEN[scale], bool(-(2**53) <= digits <= 2**53)


@kernel(**INLINE)
def _read_array(
    data: Bytes, position: int, end: int, step: Ints, room: int, coordinates: Doubles, first: int
) -> tuple[int, int]:
    """Pass over at most `room` items, keeping them from `first` on if they are coordinates.

    data: (bytes,), with `end` <= bytes
    step: (len(Column),)
    coordinates: (at least `first + room`,)
    """
    kind, null, size = step[Column.KIND.value], step[Column.ITEM_NULL.value], step[Column.SIZE.value]
    keep = step[Column.ROLE.value] == Role.COORDINATE
    total = 0
    while True:
        count, position = read_long(data, position, end)
        if count == 0:
            return total, position
        if not 0 < count <= room - total:
            return 0, BAD
        if keep and kind == Kind.DOUBLE and null < 0 and position + 8 * count <= end:
            for index in range(count):
                coordinates[at(first + total + index)] = read_double(data, position + 8 * index)
            position += 8 * count
        else:
            for index in range(count):
                is_null, position = _read_branch(data, position, end, null)
                if is_null and not keep:
                    continue
                value, position = _read_value(data, position, end, kind, size)
                if is_null or position > end:
                    return 0, BAD
                if keep:
                    coordinates[at(first + total + index)], sure = _to_double(
                        data, position, kind, value, size
                    )
                    if not sure:
                        return 0, BAD
        total += count


@kernel(**INLINE)
def _keep_text(data: Bytes, after: int, kind: int, value: int, texts: Bytes, used: int) -> int:
    """Add the id or stream that ends at `after` to `texts`. Gives how much is now used, or `BAD`.

    data: (bytes,), with `after` <= bytes
    texts: (room,), with the string's length, or 20 for a number, from `used` on
    """
    if kind != Kind.STRING:
        return write_digits(texts, used, value)
    if value > MAX_NAME_BYTES:
        return BAD
    bits = 0
    for index in range(value):
        texts[at(used + index)] = byte = data[at(after - value + index)]
        bits |= byte
    return used + value if bits < 0x80 or is_utf8(data, after - value, after) else BAD


@kernel(**LEAN)
def _is_mark(data: Bytes, after: int, kind: int, value: int, marks: Ints, first: int) -> bool:
    """Whether the value that ends at `after` is one of those from `first` on.

    data: (bytes,), with `after` <= bytes
    marks: (any,), with a count at `first`, then each value; for a string, its length and its bytes
    """
    place = first + 1
    for _ in range(marks[first]):
        length = marks[place] if kind == Kind.STRING else 0
        same = marks[place] == value
        for index in range(length):
            same = same and data[at(after - length + index)] == marks[place + 1 + index]
        if same:
            return True
        place += 1 + length
    return False


@kernel(**INLINE)
def _read_point(
    data: Bytes,
    position: int,
    end: int,
    steps: Ints,
    marks: Ints,
    row: int,
    table: Ints,
    coordinates: Doubles,
    texts: Bytes,
    used: int,
) -> tuple[int, int]:
    """Gives the number of coordinates, `_RELEASED` or 0 to leave the record, and the `texts` now used.

    data: (bytes,), with `end` <= bytes
    steps: (steps of one route, len(Column))
    marks, table, coordinates, texts: as in `read_points`
    """
    first = table[FIRST_COORDINATE, row]
    dimensions, room, index = 0, ZERO + MAX_DIMENSIONS, 0
    released = False
    while index < len(steps) and position <= end and used != BAD:
        step = steps[index]
        kind, role, size = step[Column.KIND.value], step[Column.ROLE.value], step[Column.SIZE.value]
        index += 1
        is_null, position = _read_branch(data, position, end, step[Column.NULL.value])
        if is_null:
            if role == Role.ID or role == Role.COORDINATE or role == Role.NEEDED:
                return 0, used
            index += size if kind == Kind.RECORD else 0
            continue
        if step[Column.IS_ARRAY.value]:
            count, position = _read_array(data, position, end, step, room, coordinates, first)
            room -= count
            dimensions += count if role == Role.COORDINATE else 0
            continue

        value, position = _read_value(data, position, end, kind, size)
        if position > end:
            return 0, used
        if role == Role.ID or role == Role.STREAM:
            column = ID_START if role == Role.ID else STREAM_START
            table[column, row] = used
            table[column + 1, row] = used = _keep_text(data, position, kind, value, texts, used)
        elif role == Role.WEIGHT:
            table[WEIGHT, row] = value
        elif role == Role.COORDINATE:
            coordinates[first + step[Column.SLOT.value]], sure = _to_double(data, position, kind, value, size)
            dimensions += 1
            if not sure:
                return 0, used
        elif role == Role.DELETED and value == (1 if kind == Kind.BOOLEAN else len("true")):
            return 0, used
        elif role == Role.RELEASE:
            released = True
        elif role == Role.MARK:
            released = _is_mark(data, position, kind, value, marks, step[Column.SLOT.value])
    dimensions = _RELEASED if released else dimensions
    whole = index >= len(steps) and position == end and used != BAD
    return dimensions if whole and table[ID_END, row] > table[ID_START, row] else 0, used


@kernel(**INLINE)
def next_value(data: Bytes, position: int) -> tuple[int, int]:
    """Where the value at `position` starts and ends. None is empty, and so is all after any other type.

    data: (bytes,), a list as `marshal` writes it
    """
    if data[at(position)] != MARSHAL_BYTES:
        position += data[at(position)] == MARSHAL_NONE
        return position, position
    start = position + MARSHAL_HEAD
    return start, start + int(np.int64(read_word(data, position + 1)))


@kernel(**INLINE)
def _find_route(data: Bytes, start: int, end: int, prefixes: Bytes, bounds: Ints) -> tuple[int, int]:
    """The first route whose prefix begins the value, and where the datum starts.

    data: (bytes,), with `end` <= bytes
    prefixes: (bounds[-1],)
    bounds: (routes + 1,)
    """
    for route in range(len(bounds) - 1):
        prefix, length = bounds[route], bounds[route + 1] - bounds[route]
        same = 0
        while same < min(length, end - start) and data[at(start + same)] == prefixes[at(prefix + same)]:
            same += 1
        if same == length:
            return route, start + length
    return NO_ROUTE, start


@kernel(**LEAN)
def read_points(
    data: Bytes,
    named: Ints,
    prefixes: Bytes,
    prefix_bounds: Ints,
    first_steps: Ints,
    steps: Ints,
    marks: Ints,
    default_stream: Bytes,
    table: Ints,
    coordinates: Doubles,
    texts: Bytes,
    valid: Flags,
    releases: Flags,
) -> int:
    """Fill the last five arrays. Gives the bytes of `texts` used.

    data: (bytes,), the values as `marshal` writes their list: thrice as fast as to join and measure them
    named: (records,), the route that each one's header names, `BY_PREFIX` or `NO_ROUTE`
    prefixes: (prefix_bounds[-1],)
    prefix_bounds, first_steps: (routes + 1,)
    steps: (first_steps[-1], len(Column))
    marks: (any,), as `_is_mark` reads them
    default_stream: (its bytes,)
    table: (FIRST_COORDINATE + 1, records + 1)
    coordinates: (room,), for those of all valid points and `MAX_DIMENSIONS` more
    texts: (room,), for `default_stream` and all ids and streams
    valid, releases: (records,)
    """
    table[FIRST_COORDINATE, 0] = 0
    used = write_bytes(texts, ZERO, default_stream, ZERO, len(default_stream))
    end = ZERO + MARSHAL_HEAD
    for row in range(len(valid)):
        start, end = next_value(data, end)
        table[STREAM_START, row], table[STREAM_END, row], table[WEIGHT, row] = 0, len(default_stream), 1
        dimensions, now_used = 0, used
        route = named[row]
        if route == BY_PREFIX:
            route, start = _find_route(data, start, end, prefixes, prefix_bounds)
        if route != NO_ROUTE:
            own = steps[first_steps[route] : first_steps[route + 1]]
            dimensions, now_used = _read_point(
                data, start, end, own, marks, row, table, coordinates, texts, used
            )
        valid[row], releases[row] = dimensions > 0, dimensions == _RELEASED
        table[FIRST_COORDINATE, row + 1] = table[FIRST_COORDINATE, row] + max(dimensions, 0)
        if dimensions > 0:
            used = now_used
        elif dimensions == _RELEASED:
            used, table[WEIGHT, row] = now_used, 0
        else:
            for column in range(FIRST_COORDINATE):
                table[column, row] = 0
    return used
