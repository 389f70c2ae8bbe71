"""Records of any format, as a table. A nested field is the column `outer.inner`, and a geometry one cell."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, Literal

from coca_stream.files.geometry import is_geojson
from coca_stream.files.table import BadRow, Block, Fault, Table, quote
from coca_stream.files.text import as_western

Survey = Callable[[list[str]], list[str]]
"""Takes the fields of the first records, and gives those that only later ones have."""

_POINT_DEFAULTS = {"stream": "default", "weight": 1}
_GEOJSON_MEMBERS = ("type", "bbox", "crs", "coordinates", "geometries")


def as_table(blocks: Iterator[Block], unit: Literal["line", "record"], survey: Survey | None = None) -> Table:
    """Each row of `blocks` is a record. `survey` is for a format without a schema."""
    blocks = (block for block in blocks if block.rows)
    top = next(blocks, None)
    if top is None:
        raise Fault("it holds no points")
    if not (records := top.sample()):
        raise top.faults[0]
    sample = list(map(flatten, records))
    keys = list(dict.fromkeys(chain.from_iterable(sample)))
    if not keys:
        raise Fault("the record has no fields", f"{unit} {top.lines[0]}")
    nested = sample != records or any("." in key or not key for key in keys)
    keys += survey(keys) if survey else []

    # GeoJSON, and a record shaped like the service's `Point`, say themselves which field is what.
    roles: dict[str, int] = {}
    by_role = {_fold(key): key for key in keys}
    if any(is_feature(record) or is_geojson(record) for record in records):
        roles = {"geometry": keys.index("geometry")}
    elif any(isinstance(record.get(by_role.get("coordinates", "?")), list) for record in sample):
        keys += [role for role in _POINT_DEFAULTS if role not in by_role]
        by_role = {_fold(key): key for key in keys}
        roles = {
            role: keys.index(by_role[role])
            for role in ("coordinates", "id", *_POINT_DEFAULTS)
            if role in by_role
        }
    known = set(keys)
    late: dict[str, None] = {}

    def to_block(block: Block) -> Block:
        records = list(block.rows)
        if nested or not all(type(record) is dict for record in records):
            records = list(map(flatten, records))
        if survey and not all(map(known.issuperset, records)):
            late.update((key, None) for key in chain.from_iterable(records) if key not in known)
        columns = [[record.get(key) for record in records] for key in keys]
        for role, default in _POINT_DEFAULTS.items():
            if role in roles:
                columns[roles[role]] = _optional_field(records, role, default)
        return Block(list(zip(*columns, strict=True)), block.lines, block.faults)

    first = to_block(top)
    names = [as_western(key) for key in keys]
    rest = chain([first], map(to_block, blocks))
    return Table(names, first.sample(), rest, unit, roles=roles, late_fields=late if survey else None)


def is_feature(record: object) -> bool:
    return (
        isinstance(record, dict)
        and record.get("type") in ("Feature", "feature")
        and ("geometry" in record or "properties" in record)
    )


def fault_of(record: object, place: str, shown: object) -> BadRow | None:
    """A record is an object, or an array of coordinates."""
    if isinstance(record, dict) or (isinstance(record, list) and not holds_rows(record)):
        return None
    return BadRow(f"{quote(shown)} is not one point", place)


def holds_rows(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)


def _fold(key: str) -> str:
    return key.strip().casefold()


def _optional_field(records: list[dict[str, Any]], name: str, default: object) -> list[Any]:
    """The field under any spelling, lest the default stand in for one record's "Weight" without a word."""
    cells = [default] * len(records)
    for key in sorted(key for key in set().union(*records) if _fold(key) == name):
        given = (record.get(key) for record in records)
        cells = [old if new is None else new for old, new in zip(cells, given, strict=True)]
    return cells


def flatten(record: Any) -> dict[str, Any]:
    """One level of fields. A record that is a bare array is a point's coordinates."""
    if not isinstance(record, dict):
        return {"coordinates": record}
    if "type" in record:
        record = _as_plain_record(record)
    flat = {}
    pending = list(reversed(record.items()))
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict) and not is_geojson(value):
            pending += [(f"{key}.{inner}", cell) for inner, cell in reversed(value.items())]
        else:
            flat[key] = value
    return flat


def _as_plain_record(record: dict[str, Any]) -> dict[str, Any]:
    """A feature's properties keep their names, and its own members yield to them."""
    if is_geojson(record):
        members = {key: value for key, value in record.items() if key not in _GEOJSON_MEMBERS}
        return members | {"geometry": {key: record[key] for key in _GEOJSON_MEMBERS if key in record}}
    if not is_feature(record):
        return record
    properties, geometry = record.get("properties"), record.get("geometry")
    properties = properties if isinstance(properties, dict) else {}
    if not is_geojson(geometry):
        geometry = str(geometry) if geometry else None
    elif record.get("crs"):
        geometry = {"crs": record["crs"], **geometry}
    plain = {
        f"feature.{key}" if key in properties else key: value
        for key, value in record.items()
        if key not in (*_GEOJSON_MEMBERS, "properties", "geometry")
    }
    plain |= properties
    if "geometry" in plain:
        plain["properties.geometry"] = plain.pop("geometry")
    return plain | {"geometry": geometry}
