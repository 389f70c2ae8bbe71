"""A geometry in a record, as a point's coordinates: WKB, PostGIS's EWKB, WKT or GeoJSON.

All of them put x, the longitude, first.
"""

import re
import struct
from typing import Any

from coca_stream.wire.avro_types import Type
from coca_stream.wire.json_values import read_json
from coca_stream.wire.places import record_of
from coca_stream.wire.reasons import Unreadable, quoted
from coca_stream.wire.values import ANY, BadValue, from_base64, to_double

_SIMPLE = ("Point", "LineString", "Polygon")
_KINDS = dict(enumerate((*_SIMPLE, *(f"Multi{kind}" for kind in _SIMPLE), "GeometryCollection"), 1))
_EWKB_Z, _EWKB_M, _EWKB_SRID = 1 << 31, 1 << 30, 1 << 29
_HEX = re.compile(r"(?:\\x)?(0[01](?:[0-9a-fA-F]{2}){20,}+)")  # PostgreSQL puts \x before a bytea
_BASE64 = re.compile(r"A[AQ][0-9a-zA-Z+/]{26,}+=*")
_EPSG = re.compile(r"EPSG[:/](?:[0-9.]{0,12}[:/])?([0-9]{1,9})$", re.I)
_WKT = re.compile(
    r"(?:SRID=([0-9]{1,9});)?\s*+([A-Z]{5,18}?)\s*+(ZM|Z|M)?\s*+(?:\((.*)\)|EMPTY)\s*", re.I | re.S
)
# EPSG's codes for longitude and latitude in degrees: WGS 84, and the datums that countries use. 0 is none.
_IN_DEGREES = {0, 4326, 4979, 4258, 4937, 4269, 4267, 4152, 4759, 6318, 4617, 4283, 7844, 4167, 4171, 4230}
_IN_DEGREES |= {4277, 4314, 4619, 4674, 4686, 4148, 4490, 4612, 6668, 4737, 4755, 4284, 4150, 4289, 4313}


def can_be_geometry(type_: Type) -> bool:
    """Plain bytes, Debezium's record with `wkb` and `srid`, or a record in GeoJSON's shape."""
    if record := record_of(type_):
        names = {name.lower() for name in record.fields}
        return "wkb" in names or names >= {"type", "coordinates"}
    return [(choice.kind, choice.scale) for choice in type_.choices] == [("bytes", None)]


def point_in(value: Any, type_: Type, on_earth: bool) -> list[float] | None:
    """Latitude and longitude if `on_earth`, else x, y and any z. None for a value that is no geometry."""
    found = _read(value, type_)
    if found is None:
        return None
    numbers, srid = found
    if len(numbers) < 2 or all(each != each for each in numbers):  # WKB's empty point is all NaN
        raise BadValue("is an empty point")
    if not on_earth:
        return numbers
    if srid not in _IN_DEGREES:
        raise BadValue(
            f"has the SRID {quoted(srid)}, which is projected or unknown, and haversine needs degrees; "
            "transform it to 4326, or use the euclidean metric"
        )
    return [numbers[1], numbers[0]]


def _read(value: Any, type_: Type) -> tuple[list[float], int] | None:
    if isinstance(value, str) and value.startswith("{"):  # as ST_AsGeoJSON gives it
        try:
            type_, value = read_json(value.encode(errors="surrogatepass"))
        except Unreadable as error:
            raise BadValue(f"is not GeoJSON: {error}") from None
    if isinstance(value, str):
        if _HEX.fullmatch(value) or _BASE64.fullmatch(value):
            return _wkb(value)
        return _wkt(*found.groups()) if (found := _WKT.fullmatch(value)) else None
    if not can_be_geometry(type_):
        return None
    if isinstance(value, bytes):
        return _wkb(value)
    members = {name.lower(): each for name, each in value.items()}
    if "wkb" in members:
        numbers, inner = _wkb(members["wkb"])
        outer = members.get("srid")
        if outer is not None and type(outer) is not int:
            raise BadValue(f"has the SRID {quoted(outer)}, which is no whole number")
        return numbers, inner or max(outer or 0, 0)
    kind, place = members["type"], members["coordinates"]
    if type(kind) is int:  # an enum's index
        fields = type_.choices[0].fields
        symbols = next(fields[name] for name in fields if name.lower() == "type").choices[0].symbols
        kind = symbols[kind] if symbols else kind
    _require_point(str(kind))
    return [to_double(each, ANY) for each in place[:3]] if type(place) is list else [], _srid_in(members)


def _srid_in(members: dict[str, Any]) -> int:
    """GeoJSON has none, but PostGIS and GDAL name one in `crs` where the place is not in degrees."""
    match members.get("crs"):
        case {"properties": {"name": str(name)}} if found := _EPSG.search(name):
            return int(found[1])
    return 0


def _wkb(data: object) -> tuple[list[float], int]:
    if isinstance(data, str):
        data = bytes.fromhex(digits[1]) if (digits := _HEX.fullmatch(data)) else from_base64(data)
    if not isinstance(data, bytes) or len(data) < 5 or data[0] > 1:
        raise BadValue("is not WKB")
    order = "<" if data[0] else ">"
    (code,) = struct.unpack_from(order + "I", data, 1)
    iso, kind = divmod(code & (_EWKB_SRID - 1), 1000)  # ISO adds 1000 for z, and 2000 for m
    _require_point(_KINDS.get(kind, f"geometry of WKB's type {kind}"))
    z, m = bool(code & _EWKB_Z or iso & 1), bool(code & _EWKB_M or iso & 2)
    layout = order + "i" * bool(code & _EWKB_SRID) + "d" * (2 + z + m)
    if iso > 3 or len(data) != 5 + struct.calcsize(layout):
        raise BadValue("is a WKB point that is damaged")
    numbers = list(struct.unpack_from(layout, data, 5))
    srid = max(numbers.pop(0), 0) if code & _EWKB_SRID else 0
    return numbers[: 2 + z], srid


def _wkt(srid: str | None, kind: str, axes: str | None, inside: str | None) -> tuple[list[float], int]:
    _require_point(kind)
    words = (inside or "").split(maxsplit=4)
    if len(words) > 4:
        raise BadValue("is a WKT point that is damaged")
    kept = 2 if axes in ("M", "m") else 3
    return [to_double(word, ANY) for word in words[:kept]], int(srid or 0)


def _require_point(kind: str) -> None:
    if kind.lower() != "point":
        raise BadValue(f"is a {quoted(kind)}, not a point")
