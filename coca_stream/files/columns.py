"""Decides which columns hold a point's coordinates, id, weight, stream and time."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coca_stream.errors import SettingsError
from coca_stream.files.geometry import holds_point
from coca_stream.files.names import INDEXED, fold, is_place, names_a_column, pairs, words
from coca_stream.files.numbers import looks_missing, looks_numeric
from coca_stream.files.places import (
    Coordinates,
    Unpack,
    find_place,
    flag_for,
    has_shapes,
    in_one_cell,
    picking,
)
from coca_stream.files.table import Fault, Notify, ReadOptions, Table, quote

# Columns with such names are never taken for coordinates unless the user asks for them.
_ROLE_NAMES = {
    "id": re.compile(r"(.* )?(id|uuid|guid)|id .*|index|idx|row|key|no|nr|#|unnamed: \d+|index level \d+"),
    "weight": re.compile(r"weights?|demand"),
    "stream": re.compile(r"stream"),
    "label": re.compile(r"(.* )?label|class|target|cluster"),
    "time": re.compile(r"(.* )?(date|datetime|timestamp)|time|ts|.*ed (at|on)"),
}
_USUAL_NAMES = {"id": "id", "weight": "weight", "demand": "weight", "stream": "stream"}
_CODE = re.compile(r"\s*0\d+\s*")  # such as 007
_LISTED = 12


@dataclass(frozen=True)
class Columns:
    """Positions in a row."""

    coordinates: list[int]
    id: int | None
    weight: int | None
    stream: int | None
    time: int | None = None
    names: Sequence[str] = ()  # this and the next two as in `Coordinates`
    is_places: bool = False
    unpack: Unpack | None = None


def _roles(table: Table, options: ReadOptions) -> tuple[dict[str, str | None], dict[str, int]]:
    """For each role, the name that the user gave, and the column that has it."""
    asked = {role: getattr(options, f"{role}_column") for role in ("id", "weight", "stream", "time")}
    roles = {role: table.roles[role] for role in asked if role in table.roles}
    if options.stream is not None:
        roles.pop("stream", None)
    roles |= {
        role: _find(table, name, f"--{role}-column") for role, name in asked.items() if name is not None
    }
    return asked, roles


def choose_id_columns(table: Table, options: ReadOptions, notify: Notify) -> Columns:
    """For a file that only names points. Its ids are in the column of that name, or in its only one."""
    _, roles = _roles(table, options)
    if "id" not in roles:
        roles["id"] = 0 if len(table.names) == 1 else _find(table, "id", "--id-column")
    if "stream" not in roles and options.stream is None and names_a_column("stream", table.names):
        notify("Column 'stream' is not used as the stream. Give --stream-column to use it.")
    return Columns([], roles["id"], None, roles.get("stream"), roles.get("time"))


def choose_columns(table: Table, options: ReadOptions, notify: Notify) -> Columns:
    asked, roles = _roles(table, options)
    if options.columns:
        coordinates = _as_asked(table, options, notify)
        taken = coordinates.columns
        _refuse_overlap(table, taken, {role: i for role, i in roles.items() if asked[role] is not None})
        roles = {role: i for role, i in roles.items() if asked[role] is not None or i not in taken}
    else:
        ignored = set(map(fold, options.ignored))
        free = [
            i for i, name in enumerate(table.names) if i not in roles.values() and fold(name) not in ignored
        ]
        coordinates = _guess(table, free, options.geographic, notify)
        taken = coordinates.columns
        left = [i for i in free if i not in taken]
        left_out = f" Left out: {_list(table, left)}." if left else ""
        notify(
            f"Coordinates: {_list(table, taken)}{coordinates.how}.{left_out} Choose others with --columns."
        )

    for column, name in enumerate(table.names):
        role = _USUAL_NAMES.get(fold(name))
        unused = column not in taken and column not in roles.values()
        if role and role not in roles and unused and (role != "stream" or options.stream is None):
            notify(f"Column {quote(name)} is not used as the {role}. Give --{role}-column to use it.")
    own = roles.get("id"), roles.get("weight"), roles.get("stream"), roles.get("time")
    return Columns(taken, *own, coordinates.names, coordinates.is_places, coordinates.unpack)


def _as_asked(table: Table, options: ReadOptions, notify: Notify) -> Coordinates:
    asked = options.columns
    indexed = [INDEXED.fullmatch(name) for name in asked if fold(name) not in map(fold, table.names)]
    if picks := [it for it in indexed if it]:
        if len(picks) < len(asked) or len({fold(it[1]) for it in picks}) > 1:
            raise SettingsError("--columns: with an index, all must be of one column, as in at[1],at[0]")
        unpack = picking([int(it[2]) for it in picks])
        return Coordinates([_find(table, picks[0][1], "--columns")], list(asked), unpack=unpack)
    columns = [column for name in asked for column in _find_range(table, name)]
    if len(columns) == 1 and (whole := in_one_cell(table, columns[0], options.geographic)):
        return whole
    names = [table.names[column] for column in columns]
    if len(names) == 2 and any(it.longitude == 0 and (it.sure or options.geographic) for it in pairs(names)):
        notify("warning: the longitude comes first here, but the metric haversine takes the latitude first.")
    return Coordinates(columns, names, is_place(names))


def _find(table: Table, name: str, flag: str) -> int:
    """By its exact name, by its name in any case and spacing, or by its number."""
    found = [i for i, it in enumerate(table.names) if it and it == name]
    found = found or [i for i, it in enumerate(table.names) if it and fold(it) == fold(name)]
    if not found and "geometry" in table.roles and name.startswith("properties."):
        return _find(table, name.removeprefix("properties."), flag)
    if not found and name.endswith(".coordinates") and (outer := name.rpartition(".")[0]) in table.names:
        return table.names.index(outer)  # a geometry is one cell
    if len(found) > 1:
        numbers = " and ".join(str(i + 1) for i in found)
        raise Fault(f"columns {numbers} are each named {quote(name)}. Give {flag} the number of one")
    if found:
        return found[0]
    if re.fullmatch(r"\s*\d{1,9}\s*", name) and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    cause = f"it has no column {quote(name)} ({flag}). "
    if not any(table.names):
        raise Fault(f"{cause}It has no header, so give columns by number, from 1 to {len(table.names)}")
    for close in difflib.get_close_matches(name, table.names, n=1):
        cause += f"Did you mean {quote(close)}? "
    raise Fault(f"{cause}Its columns are {_list(table, range(len(table.names)))}")


def _find_range(table: Table, name: str) -> Sequence[int]:
    """One column, or those from `first:last`."""
    if ":" not in name or fold(name) in map(fold, table.names):
        return [_find(table, name, "--columns")]
    first, last = (_find(table, end, "--columns") for end in name.split(":", 1))
    if first > last:
        raise Fault(f"the range {quote(name)} (--columns) runs backwards")
    return range(first, last + 1)


def _refuse_overlap(table: Table, coordinates: list[int], roles: dict[str, int]) -> None:
    if len(set(coordinates)) < len(coordinates):
        twice = next(column for column in coordinates if coordinates.count(column) > 1)
        raise SettingsError(f"--columns names column {table.label(twice)} twice")
    for role in ("id", "weight"):
        if roles.get(role) in coordinates:
            raise SettingsError(
                f"column {table.label(roles[role])} is in --columns and is the --{role}-column"
            )


def _guess(table: Table, free: list[int], geographic: bool | None, notify: Notify) -> Coordinates:
    if "coordinates" in table.roles:
        columns = [table.roles["coordinates"]]
    else:
        spelled = [words(name) for name in table.names]
        plain = [
            i for i in free if not any(pattern.fullmatch(spelled[i]) for pattern in _ROLE_NAMES.values())
        ]
        if any(spelled) and not spelled[0] and 0 in plain:  # the index that pandas and R write
            plain.remove(0)
        if place := find_place(table, plain, geographic, notify):
            return place
        # Where places are due, shapes of another kind get their error, and no quantity stands in for them.
        shapes = [
            i for i in plain if (geographic or i == table.roles.get("geometry")) and has_shapes(table, i)
        ]
        columns = shapes[:1] or _numeric_columns(table, plain)
    if len(columns) == 1 and (whole := in_one_cell(table, columns[0], geographic)):
        return whole
    if geographic:
        _doubt_order(table, columns, notify)
    return Coordinates(columns, [table.names[column] for column in columns])


def _doubt_order(table: Table, columns: list[int], notify: Notify) -> None:
    """Under haversine, for numbers of which no name says that they are a place."""
    is_array = any(isinstance(row[columns[0]], list) for row in table.sample)
    if not is_array and len(columns) != 2:
        raise Fault(
            "the metric haversine needs a latitude and a longitude, and no names tell them. Name the two, in "
            f"that order, with --columns. The numeric columns are {_list(table, columns)}"
        )
    swapped = flag_for(table, columns, (1, 0)) if is_array else flag_for(table, columns[::-1])
    is_point = "id" in table.roles  # whose order the service lays down
    notify(
        f"{'The' if is_point else 'warning: the'} first coordinate is taken for the latitude. "
        f"If it is the longitude, give {swapped}."
    )


def _numeric_columns(table: Table, plain: list[int]) -> list[int]:
    cells = {i: [row[i] for row in table.sample] for i in plain}
    numeric = [i for i in plain if _is_numeric(cells[i])]
    arrays = [i for i in plain if _is_numeric([it[0] for it in cells[i] if isinstance(it, list) and it])]
    if not arrays and not numeric:
        arrays = [i for i in plain if any(map(holds_point, cells[i][:40]))]
    if len(arrays) > 1:
        raise Fault(f"{_list(table, arrays)} each hold an array of numbers. Choose with --columns")
    if not arrays and not numeric:
        raise Fault(
            f"found no column of coordinates among {_list(table, range(len(table.names)))}. Name them with "
            "--columns; if the file was split wrongly, see --delimiter and --skip-lines"
        )
    return arrays or numeric


def _is_numeric(cells: list[Any]) -> bool:
    """A few bad cells do not make a column text: they must get their error."""
    present = [cell for cell in cells[:40] if not looks_missing(cell)]
    present = present or [cell for cell in cells if not looks_missing(cell)]
    if any(isinstance(cell, str) and _CODE.fullmatch(cell) for cell in present):
        return False
    return bool(present) and 2 * sum(map(looks_numeric, present)) >= len(present)


def _list(table: Table, columns: Sequence[int]) -> str:
    labels = [table.label(i) if table.names[i] else f"column {i + 1}" for i in columns]
    if len(labels) > _LISTED:
        return f"{', '.join(labels[: _LISTED - 2])}, ..., {labels[-1]} ({len(labels):,} in all)"
    return ", ".join(labels)
