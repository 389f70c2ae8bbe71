"""JSON that is not a record to a line: an array of records, perhaps within an object, as GeoJSON has it.

A document is built as it is parsed, but a long array of records is handed on and emptied as it grows.
"""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from coca_stream.files.geometry import holds_point, is_geojson
from coca_stream.files.json_lines import BEFORE_A_RECORD
from coca_stream.files.names import fold, pairs
from coca_stream.files.numbers import looks_numeric
from coca_stream.files.records import fault_of, flatten, holds_rows, is_feature
from coca_stream.files.table import Block, Fault, Notify, choices, library, quote
from coca_stream.files.text import MAX_LINE

MAX_DEPTH = 100

_BLOCK_ROWS = 1000
_JUDGED_ROWS = 20
_LONGEST_FIRST_LINE = 1 << 20  # that is looked at whole
_BLANK = f" \t\n{BEFORE_A_RECORD}"
_ARRAY_OF_ROWS = re.compile(r"\[[ \t]*(\n|\{|\[)")
_OBJECT = re.compile(r'\{\s*("|$)')
_NUMBERS, _PLACES = 1, 2


def start_of(pieces: Iterator[str]) -> str:
    """As much of the text as `is_document` needs."""
    start = ""
    for piece in pieces:
        start += piece
        text = start.lstrip(_BLANK)
        first, ended, rest = text.partition("\n")
        # An object with arrays of its own is a record if another follows, so that has to be awaited.
        is_open = not ended or (not rest.strip() and bool(re.search(r"\[\s*[\[{]", first)))
        if len(start) > _LONGEST_FIRST_LINE or (text and not (text[0] in "[{" and is_open)):
            break
    return start


def is_document(start: str, array: str | None) -> bool:
    text = start.lstrip(_BLANK)
    if not _OBJECT.match(text):
        return bool(_ARRAY_OF_ROWS.match(text)) or text.rstrip() == "[]"
    first, ended, rest = text.partition("\n")
    try:
        value = json.loads(first, parse_int=float)
    except json.JSONDecodeError as error:
        return error.pos >= len(first.rstrip()) if ended or len(start) <= _LONGEST_FIRST_LINE else True
    except RecursionError:
        return False
    if array is not None or _is_collection(value):
        return True
    return not rest.strip() and _choose(value, None) is not None


def read_document(pieces: Iterator[str], array: str | None, notify: Notify) -> Iterator[Block]:
    """`array` names the one with the rows, where the user has chosen."""
    count = 0
    builder = _Builder(array, notify)
    for events in _events(pieces, builder):
        builder.add(events)
        if len(builder.records) >= _BLOCK_ROWS or (not events and builder.records):
            records, builder.records = builder.records, []
            numbers = range(count + 1, count + len(records) + 1)
            count += len(records)
            faults = {
                i: fault
                for i, record in enumerate(records)
                if type(record) is not dict and (fault := fault_of(record, f"record {numbers[i]}", record))
            }
            yield Block([{} if i in faults else it for i, it in enumerate(records)], numbers, faults)


def _events(pieces: Iterator[str], builder: "_Builder") -> Iterator[list[tuple[str, Any]]]:
    """The parser's events, piece by piece, and an empty list at the end."""
    ijson = library("ijson", "a JSON document or GeoJSON")
    events = ijson.sendable_list()
    parser = ijson.basic_parse_coro(events, multiple_values=True)
    line = 1
    for piece in chain(filter(None, pieces), [""]):
        try:
            if piece:
                parser.send(piece.replace("\x1e", " ").replace("\x1a", " ").encode())
            else:
                parser.close()
        except UnicodeEncodeError as error:
            place = f"line {line + piece.count(chr(10), 0, error.start)}"
            raise Fault(
                "the text is not UTF-8. Name its code page with --encoding: cp1252, say", place
            ) from None
        except (
            ValueError,
            ArithmeticError,
            SystemError,
        ):  # the last is ijson's, for an int that Python refuses
            raise Fault("a number has too many digits") from None
        except ijson.JSONError as error:
            said = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
            cause, _, near = said.partition("\n")
            near = near.partition("\n")[0].strip() if piece else ""
            raise Fault(
                f"the JSON is damaged or cut short ({cause.rstrip('.')}{f', near {near!r}' if near else ''})"
            ) from None
        line += piece.count("\n")
        builder.held += len(piece)
        if events:
            yield events
            events.clear()
        if builder.held > MAX_LINE:
            raise Fault(f"it has more than {MAX_LINE:,} characters in one record, or beside its records")
    yield []


class _Builder:
    def __init__(self, array: str | None, notify: Notify) -> None:
        self.records: list[Any] = []  # that are complete, for the caller to take
        self.held = 0  # characters since the last of them
        self._array = array
        self._notify = notify
        self._told = False
        self._open: list[Any] = []  # the objects and arrays that have not ended, from the outermost
        self._key = ""
        self._chosen: tuple[str, list[Any]] | None = None
        self._first_rows: list[Any] = []

    def add(self, events: list[tuple[str, Any]]) -> None:
        stack, key = self._open, self._key
        for event, value in events:
            if event == "map_key":
                key = value
            elif event in ("end_map", "end_array"):
                ended = stack.pop()
                if not stack:
                    self._finish(ended)
            else:
                opens = event in ("start_map", "start_array")
                item = ({} if event == "start_map" else []) if opens else value
                if not stack:
                    self.records += [] if opens else [item]
                elif type(stack[-1]) is dict:
                    stack[-1][key] = item
                else:
                    stack[-1].append(item)
                if opens:
                    stack.append(item)
                    if len(stack) > MAX_DEPTH:
                        raise Fault(f"the JSON is nested more than {MAX_DEPTH} deep")
        self._key = key
        self._drain()

    def _drain(self) -> None:
        """Takes all but the last item, which may be open, from an array that has grown long."""
        growing: list[Any] = next((it for it in self._open if type(it) is list), [])
        if len(growing) <= (1 if self._first_rows else _JUDGED_ROWS):
            return
        root = self._open[0]
        is_plain = growing is root or _is_collection(root)
        # A short document is seen whole before one of its arrays is chosen.
        if not self._chosen and (is_plain or len(growing) > _BLOCK_ROWS or self.held > MAX_LINE // 4):
            self._chosen = _choose(root, self._array)
        if self._chosen and growing is self._chosen[1]:
            self._first_rows = self._first_rows or growing[:_JUDGED_ROWS]
            self._take(root, self._chosen[0], growing[:-1])
            del growing[:-1]
        elif (self._chosen or self._array is not None) and len(growing) > _BLOCK_ROWS:
            del growing[_JUDGED_ROWS:-1]
            self.held = 0

    def _finish(self, root: Any) -> None:
        chosen = self._chosen or _choose(root, self._array, is_whole=True)
        if chosen is None:
            self.records.append(root)
            self.held = 0
            return
        name, rows = chosen
        self._take(root, name, rows)
        rows[:] = self._first_rows or rows
        if self._chosen and (later := _choose(root, self._array)) and later[1] is not rows:
            raise _several([name, later[0]])
        self._chosen, self._first_rows = None, []

    def _take(self, root: Any, name: str, rows: list[Any]) -> None:
        if name and not _is_collection(root) and not self._told:
            self._told = True
            self._notify(f"Rows: the array {quote(name)}.")
        if isinstance(root, dict) and root.get("crs"):
            rows = [{"crs": root["crs"], **it} if is_feature(it) else it for it in rows]
        self.records += rows
        self.held = 0


def _is_collection(root: Any) -> bool:
    """Whether it is GeoJSON's. The member `type` may be still to come."""
    features = root.get("features") if isinstance(root, dict) else None
    return isinstance(features, list) and (
        root.get("type") == "FeatureCollection" or any(map(is_feature, features[:1]))
    )


def _choose(root: Any, asked: str | None, *, is_whole: bool = False) -> tuple[str, list[Any]] | None:
    """The array of rows, with its name; or None where the document is itself a record."""
    if isinstance(root, list):
        return (
            ("", root) if not root or any(isinstance(it, dict | list) for it in root[:_JUDGED_ROWS]) else None
        )
    if asked is None and _is_collection(root):
        return "features", root["features"]
    fields = flatten(root)
    arrays = {name: value for name, value in fields.items() if holds_rows(value)}
    if asked is not None:
        found = next((it for it in arrays.items() if fold(it[0]) == fold(asked)), None)
        if is_whole and not found:
            raise Fault(
                f"it has no array {quote(asked)} (--sheet). Its arrays of rows are {quote(list(arrays))}"
            )
        return found
    # A polygon's rings are no rows, even before its `type` has come.
    arrays = {name: rows for name, rows in arrays.items() if name.rpartition(".")[2] != "coordinates"}
    if not arrays or is_feature(root) or is_geojson(root):
        return None
    merits = {name: max(_merit(flatten(it)) for it in rows[:_JUDGED_ROWS]) for name, rows in arrays.items()}
    best = max(merits.values())
    if best < (_PLACES if _merit(fields) == _PLACES else _NUMBERS):
        return None
    names = [name for name, merit in merits.items() if merit == best]
    if len(names) > 1:
        raise _several(names)
    return names[0], arrays[names[0]]


def _merit(fields: dict[str, Any]) -> int:
    """Whether a record has a place, only numbers, or neither."""
    arrays = [name for name, it in fields.items() if isinstance(it, list) and any(map(looks_numeric, it[:1]))]
    is_point = "coordinates" in arrays and len(fields) > 1
    if is_point or pairs(list(fields)) or any(map(holds_point, fields.values())):
        return _PLACES
    return _NUMBERS if arrays or any(map(looks_numeric, fields.values())) else 0


def _several(names: list[str]) -> Fault:
    return Fault(f"it has {len(names)} arrays of rows. {choices('--sheet', names)}")
