"""Finds the places in a table, and the order of their numbers. The service takes the latitude first."""

import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from coca_stream.errors import CocaError
from coca_stream.files.geometry import (
    WGS84,
    Geometry,
    angle,
    geometry_of,
    in_degrees,
    looks_like_an_angle,
    pair_of,
    x_and_y,
)
from coca_stream.files.names import latitude_first, pairs, words
from coca_stream.files.numbers import looks_missing, looks_numeric
from coca_stream.files.table import Fault, Notify, Table, Unclear, quote

Unpack = Callable[[Any], list[Any]]

_JUDGED_ROWS = 40
_MOST_CHOICES = 10
_SAME_DEGREES = 1e-3
_PLAINLY_NAMED = re.compile(r"(.* )?(lat|latitude|lon|lng|long|longitude)")
_LIKE_A_PLACE = re.compile(r"lo[ck]a|\bloc\b|[ck]oord|geo|point|posi|gps|\blat|place|where|ubica|standort")
_ASK_METRIC = "Give --metric as the service has it"


@dataclass(frozen=True)
class Coordinates:
    """Where a point's coordinates are: in a column each, in one array, or in one cell that `unpack` opens."""

    columns: list[int]
    names: list[str]
    is_places: bool = False  # a latitude, then a longitude
    unpack: Unpack | None = None
    how: str = ""  # a remark on the way that they are read


@dataclass(frozen=True)
class _Candidate:
    rank: int  # the lowest is taken
    columns: list[int]
    places: list[tuple[float, float] | None]  # of the first rows


def find_place(table: Table, free: list[int], geographic: bool | None, notify: Notify) -> Coordinates | None:
    """The one place among these columns, or None. Several of equal standing are a fault."""
    candidates = _candidates(table, free, geographic, notify)
    if not candidates:
        return None
    distinct: list[_Candidate] = []
    for candidate in sorted(candidates, key=lambda it: it.rank):
        if len(distinct) < _MOST_CHOICES and not any(_agree(candidate, other) for other in distinct):
            distinct.append(candidate)
    best, *others = distinct
    if any(other.rank == best.rank for other in others):
        choices = "".join(f"\n  {flag_for(table, it.columns)}" for it in distinct)
        raise Fault(f"it has several places in a row. Choose one:{choices}")
    for other in [it for it in others if any(it.places)][:3]:
        notify(
            f"warning: the rows have another place too. For that one, give {flag_for(table, other.columns)}."
        )
    if len(best.columns) == 2:
        return Coordinates(best.columns, [table.names[i] for i in best.columns], is_places=True)
    return in_one_cell(table, best.columns[0], geographic)


def _candidates(table: Table, free: list[int], geographic: bool | None, notify: Notify) -> list[_Candidate]:
    rows = table.sample[:_JUDGED_ROWS]
    found, axes = [], []
    for pair in pairs([table.names[i] for i in free]):
        columns = [free[pair.latitude], free[pair.longitude]]
        plain = pair.sure and all(_PLAINLY_NAMED.fullmatch(words(table.names[i])) for i in columns)
        filled = [[row[i] for i in columns] for row in table.sample if not looks_missing(row[columns[0]])]
        fits = _mostly([_as_place(cells) is not None for cells in filled[:_JUDGED_ROWS]])
        places = [_as_place([row[i] for i in columns]) for row in rows]
        if pair.sure and (fits or plain or (geographic and not filled)):
            found.append(_Candidate((1 if plain else 2) if fits else 5, columns, places))
        elif not pair.sure and _mostly([_number(cells[0]) is not None for cells in filled[:_JUDGED_ROWS]]):
            axes.append((_Candidate(4, columns, places), fits))
    for column in free:
        own = column == table.roles.get("geometry")
        if (own or geographic or found or not axes) and _holds_points(table, column, geographic):
            found.append(_Candidate(0 if own else 3, [column], [_place_in(row[column]) for row in rows]))
    if geographic:
        found += [candidate for candidate, fits in axes if fits]
        if axes and not found:
            y, x = axes[0][0].columns
            raise Fault(
                f"{table.label(x)} and {table.label(y)} are no longitude and latitude in degrees, which the "
                "metric haversine needs. If they are projected, as in metres, leave that metric out. "
                f"If {table.label(x)} is the latitude, give {flag_for(table, [x, y])}"
            )
    elif geographic is None and not found:
        # Nobody gives places in whole degrees.
        likely = [it for it, fits in axes if fits and any(y % 1 or x % 1 for y, x in filter(None, it.places))]
        for candidate in likely[:1]:
            notify(
                f"warning: if {' and '.join(table.label(i) for i in reversed(candidate.columns))} are a "
                f"longitude and a latitude, the metric haversine needs {flag_for(table, candidate.columns)}. "
                f"{_ASK_METRIC}, or --columns."
            )
    # Columns that are only named like a place count for nothing beside real ones.
    return [it for it in found if it.rank < 5] or found


def _holds_points(table: Table, column: int, geographic: bool | None) -> bool:
    if looks_numeric(table.sample[0][column]) and not geometry_of(table.sample[0][column]):
        return False
    cells = _present(table, column)
    if _mostly([(it := geometry_of(cell)) is not None and it.kind == "Point" for cell in cells]):
        return True
    # Two numbers may as well be a size or a range, so the metric or the name must speak for a place.
    if not (geographic or _LIKE_A_PLACE.search(words(table.names[column]))):
        return False
    return _mostly([bool(_as_place(both := pair_of(cell) or []) or _as_place(both[1::-1])) for cell in cells])


def has_shapes(table: Table, column: int) -> bool:
    """Whether the column is meant for geometries of any kind."""
    cells = _present(table, column)
    return column == table.roles.get("geometry") or _mostly([bool(geometry_of(cell)) for cell in cells])


def in_one_cell(table: Table, column: int, geographic: bool | None) -> Coordinates | None:
    """For a column of geometries, or of pairs as text or under a name that gives their order. Else None."""
    if has_shapes(table, column):
        return _from_geometries(table, column, geographic)
    cells, name = _present(table, column), table.names[column]
    said = latitude_first(name)
    if geographic and said is not None and _mostly([isinstance(cell, list) for cell in cells]):
        return _as_places(column, picking([0, 1] if said else [1, 0]), said)
    if not (both := list(filter(None, map(pair_of, cells)))) or 2 * len(both) < len(cells):
        return None
    forwards, backwards = (all(_as_place(it[:2][::step]) for it in both) for step in (1, -1))
    if not geographic and not ((forwards or backwards) and len(both[0]) == 2):
        return Coordinates([column], [name], unpack=_numbers_in)
    # So programs print a geometry's x and y, R as c(x, y), and also a list of latitude and longitude.
    if said is None and ((backwards and not forwards) or str(cells[0]).lstrip().startswith(("[", "c("))):
        if geographic is False:
            return Coordinates([column], [name], unpack=_numbers_in)
        raise Fault(f"{table.label(column)} may have the longitude first. {_either_order(table, column)}")
    places = _as_places(column, picking([1, 0] if said is False else [0, 1]), said is not False)
    if said is None and backwards and not looks_like_an_angle(cells[0]):
        swapped = flag_for(table, [column], (1, 0))
        return replace(places, how=f", taken to have the latitude first (if not, give {swapped})")
    return places


def _as_places(column: int, unpack: Unpack, is_first: bool) -> Coordinates:
    how = f", which has the {'latitude' if is_first else 'longitude'} first"
    return Coordinates([column], ["lat", "lon"], True, unpack, how)


def _either_order(table: Table, column: int) -> str:
    as_it_is, swapped = (flag_for(table, [column], order) for order in ((0, 1), (1, 0)))
    return f"If so, give {swapped}; if not, {as_it_is}"


def _from_geometries(table: Table, column: int, geographic: bool | None) -> Coordinates:
    def srid_of(geometry: Geometry) -> int | None:
        return (
            geometry.srid or table.srids.get(column) or (WGS84 if isinstance(geometry.body, dict) else None)
        )

    cells = _present(table, column)
    srid = next(map(srid_of, filter(None, map(geometry_of, cells))), table.srids.get(column))
    points = [cell for cell in cells if _position(cell)]
    fits = not points or _mostly([_place_in(cell) is not None for cell in points])
    if geographic is None and srid is None and points and fits:
        raise Fault(
            f"{table.label(column)} may hold places, which have the longitude first, or points on a plane. "
            f"{_ASK_METRIC}"
        )
    is_places = bool(geographic or (srid and in_degrees(srid) and fits))

    def unpack(cell: object) -> list[float]:
        if (geometry := geometry_of(cell)) is None:
            raise ValueError(
                "the value is missing" if looks_missing(cell) else f"{quote(cell)} is no geometry"
            )
        x, y = x_and_y(geometry)
        own = srid_of(geometry)
        if is_places and own and not in_degrees(own):
            remedy = ", or leave out the metric haversine" if geographic else ""
            raise Unclear(f"{_system(own)} is not in degrees. Convert the file to EPSG:{WGS84}{remedy}")
        if not is_places and own and srid and own != srid:
            raise Unclear(f"it is in {_system(own)}, but the first point is in {_system(srid)}")
        if is_places and not _is_place(y, x):
            raise ValueError(f"{x:.10g}, {y:.10g} is no longitude and latitude in degrees")
        return [y, x] if is_places else [x, y]

    if is_places:
        return _as_places(column, unpack, is_first=False)
    advice = " (for places, give --metric haversine)" if fits and not srid else ""
    return Coordinates([column], ["x", "y"], unpack=unpack, how=f", as x and y on a plane{advice}")


def _system(srid: int) -> str:
    return f"SRID {srid}" if srid > 0 else "a coordinate system of its own"


def picking(indexes: Sequence[int]) -> Unpack:
    def unpack(cell: object) -> list[Any]:
        numbers = _numbers_in(cell)
        if max(indexes) >= len(numbers):
            raise ValueError(f"{quote(cell)} has no number [{max(indexes)}]; the first is [0]")
        return [numbers[index] for index in indexes]

    return unpack


def _numbers_in(cell: object) -> list[Any]:
    if isinstance(cell, list):
        return cell
    if geometry := geometry_of(cell):
        return x_and_y(geometry)
    if (both := pair_of(cell)) is None:
        raise ValueError(
            "the value is missing" if looks_missing(cell) else f"{quote(cell)} is no pair of numbers"
        )
    return both


def flag_for(table: Table, columns: Sequence[int], indexes: Sequence[int] = ()) -> str:
    """The flag as it can be typed. A name that would not find its column gives way to the column's number."""
    names = [
        name
        if name.isprintable() and re.fullmatch("[^,]+", name) and table.names.count(name) == 1
        else str(i + 1)
        for i, name in ((i, table.names[i]) for i in columns)
    ]
    return f"--columns {shlex.quote(','.join([f'{names[0]}[{it}]' for it in indexes] or names))}"


def _present(table: Table, column: int) -> list[Any]:
    cells = [row[column] for row in table.sample[:_JUDGED_ROWS] if not looks_missing(row[column])]
    return cells or [row[column] for row in table.sample if not looks_missing(row[column])]


def _mostly(votes: list[bool]) -> bool:
    """A few bad cells do not change what a column is: they must get their error."""
    return bool(votes) and 2 * sum(votes) >= len(votes)


def _number(cell: Any) -> float | None:
    with suppress(TypeError, OverflowError):
        return angle(cell) if isinstance(cell, str) else None if isinstance(cell, bool) else float(cell)
    return None


def _is_place(latitude: float, longitude: float) -> bool:
    return abs(latitude) <= 90 and abs(longitude) <= 360


def _as_place(cells: Sequence[Any]) -> tuple[float, float] | None:
    latitude, longitude = map(_number, [*cells, None, None][:2])
    if latitude is None or longitude is None or not _is_place(latitude, longitude):
        return None
    return latitude, longitude


def _position(cell: object) -> list[Any]:
    with suppress(ValueError, CocaError):  # the extra is asked for only once this column is read
        return _numbers_in(cell)
    return []


def _place_in(cell: object) -> tuple[float, float] | None:
    return _as_place(_position(cell)[:: -1 if geometry_of(cell) else 1])


def _agree(one: _Candidate, other: _Candidate) -> bool:
    """Portals often give the same place twice, once in two columns and once in one."""
    both = [(a, b) for a, b in zip(one.places, other.places, strict=True) if a and b]
    if one.rank == other.rank and len(one.columns) == 2:
        return bool(both) and one.places == other.places
    return bool(both) and all(abs(a[0] - b[0]) + abs(a[1] - b[1]) < _SAME_DEGREES for a, b in both)
