"""Cells that hold a whole point: GeoJSON, WKT, WKB, or a pair of numbers. And angles as people write them."""

import json
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from coca_stream.files.numbers import looks_missing
from coca_stream.files.table import library, quote

WGS84 = 4326
UNNAMED_SYSTEM = -1

# In the order of their codes in WKB, from 1.
_KINDS = (
    *(
        "Point",
        "LineString",
        "Polygon",
        "MultiPoint",
        "MultiLineString",
        "MultiPolygon",
        "GeometryCollection",
    ),
    *("CircularString", "CompoundCurve", "CurvePolygon", "MultiCurve", "MultiSurface"),
)
_BY_NAME = {kind.lower(): kind for kind in _KINDS}
_WKT = re.compile(
    r"(?:SRID=(\d{1,9})\s*;\s*)?([a-z]+?)\s*(ZM|Z|M)?\s*(\(\s*[-+.\d(a-z]|EMPTY$)", re.IGNORECASE
)
_HEX = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){8,}+)", re.IGNORECASE)
_HAS_SRID, _FLAGS = 0x20000000, 0xE0000000  # PostGIS's, in the code of the kind

_ANGLE = re.compile(
    r"(?P<before>[-+NSEW])? ?(?P<degrees>\d+(?:[.,]\d+)?) ?(?:°(?: ?(?P<minutes>[0-5]?\d(?:[.,]\d+)?) ?'"
    r"(?: ?(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?:\"|''))?)?)? ?(?P<after>[NSEW])?"
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2032": "'", "\u2019": "'", "\u201d": '"', "\udcb0": "°"})
_FLOAT = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
# Open-data portals put a street address before the brackets.
_BRACKETED = re.compile(r"(?:.*\s|c)?\(([^()]{3,200})\)|\[([^\[\]]{3,200})\]", re.DOTALL)


class Geometry(NamedTuple):
    """What a cell says of itself. Only a point is ever parsed further."""

    kind: str
    srid: int | None
    body: Any  # a GeoJSON object, WKT as text, or WKB as bytes


def in_degrees(srid: int) -> bool:
    """EPSG numbers the classic geographic systems in the 4000s. The few others there fail by their values."""
    return 4000 < srid < 5000 or srid in (6318, 6668, 6706, 7844)


def is_geojson(value: object) -> TypeGuard[dict[str, Any]]:
    return (
        isinstance(value, dict)
        and ("coordinates" in value or "geometries" in value)
        and isinstance(kind := value.get("type"), str)
        and kind.lower() in _BY_NAME
    )


def geometry_of(cell: Any) -> Geometry | None:
    if isinstance(cell, str):
        cell = cell.strip()
        if (wkt := _WKT.match(cell)) and (kind := _BY_NAME.get(wkt[2].lower())):
            return Geometry(kind, int(wkt[1] or 0) or None, cell[wkt.start(2) :])
        if digits := _HEX.fullmatch(cell):
            cell = bytes.fromhex(digits[1])
        elif cell.startswith("{"):
            try:
                cell = json.loads(cell)
            except (ValueError, RecursionError):
                return None
    if is_geojson(cell):
        return Geometry(_BY_NAME[cell["type"].lower()], _srid_of(cell.get("crs")), cell)
    if isinstance(cell, bytes) and len(cell) >= 9 and cell[0] < 2:
        code, srid = (int.from_bytes(cell[at : at + 4], "little" if cell[0] else "big") for at in (1, 5))
        dimensions, number = divmod(code & ~_FLAGS, 1000)
        if dimensions < 4 and 1 <= number <= len(_KINDS):
            return Geometry(_KINDS[number - 1], srid if code & _HAS_SRID and srid else None, cell)
    return None


def _srid_of(crs: object) -> int | None:
    """Of the `crs` of GeoJSON's first version: a name such as urn:ogc:def:crs:EPSG::3857, or a code."""
    if not crs:
        return None
    said = crs.get("properties") if isinstance(crs, dict) else crs
    name = str(said.get("name", said.get("code")) if isinstance(said, dict) else said)
    if re.search(r"(CRS|WGS) ?:?(84|83|27)h?$", name):
        return WGS84
    return int(code[1]) if (code := re.search(r"\b(\d{4,6})$", name)) else UNNAMED_SYSTEM


def x_and_y(geometry: Geometry) -> list[float]:
    """Without a height or a measure. Raises `ValueError` with the cause."""
    body = geometry.body
    if geometry.kind != "Point":
        raise ValueError(f"it is a {geometry.kind}, and only a Point can be read")
    if isinstance(body, dict):
        position = body.get("coordinates")
        try:
            if position and (not isinstance(position, list) or bool in map(type, position)):
                raise TypeError
            both = [float(position[0]), float(position[1])] if position else []
        except (TypeError, ValueError, IndexError, OverflowError):
            raise ValueError(f"{quote(position)} is no position") from None
    else:
        both = _parser()(body)
    if not both:
        raise ValueError("the point is empty")
    return both


@cache
def _parser() -> Callable[[str | bytes], list[float]]:
    shapely = library("shapely", "WKT and WKB")

    def parse(body: str | bytes) -> list[float]:
        try:
            with np.errstate(all="ignore"):  # a number that is not finite gets its error later
                point = shapely.from_wkt(body) if isinstance(body, str) else shapely.from_wkb(body)
        except (shapely.errors.ShapelyError, UnicodeError) as error:
            raise ValueError(f"{quote(body)} is a damaged point ({str(error).strip()})") from None
        both: list[float] = shapely.get_coordinates(point).ravel().tolist()
        return both

    return parse


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_SIGNS).strip()


def looks_like_an_angle(cell: object) -> bool:
    """Whether the cell has a degree sign or a hemisphere."""
    return isinstance(cell, str) and bool(re.search(r"°|^[NSEW]|[NSEW]$", _tidy(cell)))


def angle(text: str, hemispheres: str = "NSEW") -> float | None:
    """Degrees from 40.7, 40.7°N or 40°42'0"N; or None."""
    text = _tidy(text)
    if _FLOAT.fullmatch(text):
        return float(text.replace(",", "."))
    found = _ANGLE.fullmatch(text)
    if not found or (found["before"] and found["after"]):
        return None
    side = found["before"] or found["after"] or "+"
    if side not in "+-" + hemispheres:
        return None
    whole, minutes, seconds = (Decimal((it or "0").replace(",", ".")) for it in found.group(2, 3, 4))
    return float(whole + minutes / 60 + seconds / 3600) * (-1 if side in "-SW" else 1)


def pair_of(cell: object) -> list[float] | None:
    """The two or three numbers in text such as "(40.7, -73.9)", as they stand; or None."""
    if not isinstance(cell, str) or len(cell) > 1000:
        return None
    bracketed = _BRACKETED.fullmatch(text := cell.strip())
    text = bracketed[1] or bracketed[2] if bracketed else text
    for separator in (";", r",\s", ",", r"(?<=[NS])\s", r"\s"):
        parts = [part for part in re.split(separator, text) if part.strip()]
        # Without brackets, "1,5" is one number, and "1 234.5" may be.
        if 2 <= len(parts) <= 3 and (bracketed or all(re.search(r"\d[.,]\d|°", part) for part in parts)):
            numbers = [angle(part, sides) for part, sides in zip(parts, ("NS", "EW", ""), strict=False)]
            if None not in numbers:
                return [number for number in numbers if number is not None]
    return None


def holds_point(cell: object) -> bool:
    return not looks_missing(cell) and bool(geometry_of(cell) or pair_of(cell))
