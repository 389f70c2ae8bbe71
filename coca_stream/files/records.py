"""JSON Lines and Avro container files, as a table. A nested field is the column `outer.inner`."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import fastavro

from coca_stream.files.source import Source
from coca_stream.files.table import SAMPLE_ROWS, Block, Fault, Table, quote
from coca_stream.files.text import Lines, as_western

AVRO_MAGIC = b"Obj\x01"

_Records = tuple[list[Any], list[int]]  # with the line, or the number, of each
_AVRO_BLOCK_BYTES = 1 << 18
_POINT_DEFAULTS = {"stream": "default", "weight": 1}
_JSON_START = re.compile(r'\s*(\{\s*("|\'|\}|$)|\[\s*([-\d\[\]{"]|$))')
_NOT_JSON = ("//", "```", "#")
# Numbers are kept as they are written, so that the id 1.10 stays what it is.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def is_json(head: Lines) -> bool:
    texts = (text for text in head.texts if text.strip() and not text.startswith(_NOT_JSON))
    return bool(_JSON_START.match(next(texts, "")))


def read_json_lines(head: Lines, rest: Iterator[Lines]) -> Table:
    return _table(map(_parse_lines, chain([head], rest)), "line")


def read_avro(source: Source) -> Table:
    return _table(_avro_records(source), "record")


def _parse_lines(lines: Lines) -> _Records:
    records, numbers = [], []
    for number, text in enumerate(lines.texts, lines.first):
        if not text or text.isspace():
            continue
        try:
            record = _decode(text.removeprefix("\ufeff"))  # files joined with cat keep their marks
        except json.JSONDecodeError as error:
            cause = f"{quote(text.strip())} is not JSON ({error.msg}, at character {error.colno})"
            raise Fault(cause + _one_to_a_line(text), f"line {number}") from error
        except RecursionError as error:
            raise Fault("the JSON is nested too deeply", f"line {number}") from error
        if not isinstance(record, dict | list) or (record and type(record) is list and _holds_rows(record)):
            raise Fault(f"{quote(text.strip())} is not one point{_one_to_a_line(text)}", f"line {number}")
        records.append(record)
        numbers.append(number)
    return records, numbers


def _holds_rows(array: list[Any]) -> bool:
    return isinstance(array[0], dict | list)


def _one_to_a_line(text: str) -> str:
    recipe = {"[": "jq -c '.[]'", "{": "jq -c ."}.get(text.strip() if "{" in text[:1] else text.strip()[:1])
    return f". JSON Lines has one point to a line; `{recipe} FILE` writes that" if recipe else ""


def _avro_records(source: Source) -> Iterator[_Records]:
    count = 0
    records: list[Any] = []
    size = 0
    try:
        for block in fastavro.block_reader(source.stream):
            remaining = iter(block)
            while part := list(islice(remaining, 8192)):
                records += part
                size += block.size * len(part) // block.num_records
                if len(records) >= SAMPLE_ROWS and size >= _AVRO_BLOCK_BYTES // 4:
                    yield records, list(range(count + 1, count + len(records) + 1))
                    count, records, size = count + len(records), [], 0
    except Exception as error:  # fastavro lets out whatever its reading ran into
        cause = f"the Avro file is damaged, cut short or packed in an unknown way ({error})"
        raise Fault(cause, f"record {count + len(records) + 1}") from error
    yield records, list(range(count + 1, count + len(records) + 1))


def _table(blocks: Iterator[_Records], unit: Any) -> Table:
    blocks = (block for block in blocks if block[0])
    top = next(blocks, None)
    if top is None:
        raise Fault("it holds no points")
    sample = [_flatten(record) for record in top[0][:SAMPLE_ROWS]]
    keys = list(dict.fromkeys(chain.from_iterable(sample)))
    nested = any("." in key or not key for key in keys) or not isinstance(top[0][0], dict)

    # A record shaped like the service's `Point` says itself which field is what.
    roles: dict[str, int] = {}
    by_role = {_fold(key): key for key in keys}
    if any(isinstance(record.get(by_role.get("coordinates", "?")), list) for record in sample):
        keys += [role for role in _POINT_DEFAULTS if role not in by_role]
        by_role = {_fold(key): key for key in keys}
        roles = {
            role: keys.index(by_role[role])
            for role in ("coordinates", "id", *_POINT_DEFAULTS)
            if role in by_role
        }

    def to_block(block: _Records) -> Block:
        records, numbers = block
        if nested or not all(type(record) is dict for record in records):
            records = [_flatten(record) for record in records]
        columns = [[record.get(key) for record in records] for key in keys]
        for role, default in _POINT_DEFAULTS.items():
            if role in roles:
                columns[roles[role]] = _optional_field(records, role, default)
        return Block(list(zip(*columns, strict=True)), numbers)

    if not keys:
        raise Fault("the record has no fields", f"{unit} {top[1][0]}")
    first = to_block(top)
    names = [as_western(key) for key in keys]
    return Table(names, first.rows[:SAMPLE_ROWS], chain([first], map(to_block, blocks)), unit, roles=roles)


def _fold(key: str) -> str:
    return key.strip().casefold()


def _optional_field(records: list[dict[str, Any]], name: str, default: object) -> list[Any]:
    """The field under any spelling, lest the default stand in for one record's "Weight" without a word."""
    cells = [default] * len(records)
    for key in sorted(key for key in set().union(*records) if _fold(key) == name):
        given = (record.get(key) for record in records)
        cells = [old if new is None else new for old, new in zip(cells, given, strict=True)]
    return cells


def _flatten(record: object) -> dict[str, Any]:
    """One level of fields. A record that is a bare array is a point's coordinates."""
    if not isinstance(record, dict):
        return {"coordinates": record}
    flat = {}
    pending = list(reversed(record.items()))
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict):
            pending += [(f"{key}.{inner}", cell) for inner, cell in reversed(value.items())]
        else:
            flat[key] = value
    return flat
