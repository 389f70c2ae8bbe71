"""Decides which columns hold a point's coordinates, id, weight, stream and time."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coca_stream.errors import SettingsError
from coca_stream.files.numbers import looks_missing, looks_numeric
from coca_stream.files.table import Fault, Notify, ReadOptions, Table, quote

# Columns with such names are never taken for coordinates unless the user asks for them.
_ROLE_NAMES = {
    "id": re.compile(r"(.* )?(id|uuid|guid)|id .*|index|idx|row|key|no|nr|#|unnamed: \d+"),
    "weight": re.compile(r"weights?|demand"),
    "stream": re.compile(r"stream"),
    "label": re.compile(r"(.* )?label|class|target|cluster"),
    "time": re.compile(r"(.* )?(date|datetime|timestamp)|time|ts|.*ed (at|on)"),
}
_USUAL_NAMES = {"id": "id", "weight": "weight", "demand": "weight", "stream": "stream"}
_PLACE_NAMES = (re.compile(r"(.* )?(lat|latitude)"), re.compile(r"(.* )?(lon|lng|long|longitude)"))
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


def _fold(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def _words(name: str) -> str:
    """The name in lower case, with a space for each break in it, as in `storeId` or `store.id`."""
    return _fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[-.]", " ", name))


def names_a_column(name: str, header: Sequence[str]) -> bool:
    folded = set(map(_fold, header))
    return _fold(name) in folded or all(_fold(end) in folded for end in name.split(":", 1))


def is_place(names: Sequence[str]) -> bool:
    """Whether these are the names of a latitude and a longitude, in that order."""
    return len(names) == 2 and all(map(re.Pattern.fullmatch, _PLACE_NAMES, map(_words, names)))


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
        coordinates = [column for name in options.columns for column in _find_range(table, name)]
        _refuse_overlap(table, coordinates, {role: i for role, i in roles.items() if asked[role] is not None})
        roles = {role: i for role, i in roles.items() if asked[role] is not None or i not in coordinates}
    else:
        free = [i for i in range(len(table.names)) if i not in roles.values()]
        ignored = set(map(_fold, options.ignored))
        free = [i for i in free if _fold(table.names[i]) not in ignored]
        coordinates = _guess_coordinates(table, free)
        left = [i for i in free if i not in coordinates]
        left_out = f" Left out: {_list(table, left)}." if left else ""
        notify(f"Coordinates: {_list(table, coordinates)}.{left_out} Choose others with --columns.")

    for column, name in enumerate(table.names):
        role = _USUAL_NAMES.get(_fold(name))
        unused = column not in coordinates and column not in roles.values()
        if role and role not in roles and unused and (role != "stream" or options.stream is None):
            notify(f"Column {quote(name)} is not used as the {role}. Give --{role}-column to use it.")
    if is_place([table.names[column] for column in reversed(coordinates)]):
        notify("warning: the longitude comes first here, but the metric haversine takes the latitude first.")
    return Columns(coordinates, roles.get("id"), roles.get("weight"), roles.get("stream"), roles.get("time"))


def _find(table: Table, name: str, flag: str) -> int:
    """By its exact name, by its name in any case and spacing, or by its number."""
    found = [i for i, it in enumerate(table.names) if it and it == name]
    found = found or [i for i, it in enumerate(table.names) if it and _fold(it) == _fold(name)]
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
    if ":" not in name or _fold(name) in map(_fold, table.names):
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


def _guess_coordinates(table: Table, free: list[int]) -> list[int]:
    if "coordinates" in table.roles:
        return [table.roles["coordinates"]]
    words = [_words(name) for name in table.names]
    plain = [i for i in free if not any(pattern.fullmatch(words[i]) for pattern in _ROLE_NAMES.values())]
    if any(words) and not words[0] and 0 in plain:  # the index that pandas and R write
        plain.remove(0)

    latitudes, longitudes = ([i for i in plain if pattern.fullmatch(words[i])] for pattern in _PLACE_NAMES)
    if len(latitudes) == len(longitudes) == 1:
        return latitudes + longitudes
    cells = {i: [row[i] for row in table.sample] for i in plain}
    numeric = [i for i in plain if _is_numeric(cells[i])]
    arrays = [i for i in plain if _is_numeric([it[0] for it in cells[i] if isinstance(it, list) and it])]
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
