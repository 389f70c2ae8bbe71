"""JSON with a record on each line."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain

from coca_stream.files.records import Survey, as_table, fault_of
from coca_stream.files.table import BadRow, Block, Table, quote
from coca_stream.files.text import Lines

# Files joined with cat keep their byte-order marks, and a JSON sequence has a separator before each record.
BEFORE_A_RECORD = "\ufeff\x1e"

_JSON_START = re.compile(r'\s*(\{\s*("|\'|\}|$)|\[\s*([-\d\[\]{"]|$))')
_NOT_JSON = ("//", "```", "#")
# Numbers are kept as they are written, so that the id 1.10 stays what it is.
_AS_TEXT = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_TYPED = json.JSONDecoder(parse_float=Decimal)


def is_json(head: Lines) -> bool:
    texts = (text for text in head.texts if text.strip() and not text.startswith(_NOT_JSON))
    return bool(_JSON_START.match(next(texts, "")))


def read_json_lines(
    head: Lines, rest: Iterator[Lines], survey: Survey = lambda names: [], typed: bool = False
) -> Table:
    return as_table(_records(chain([head], rest), typed), "line", survey)


def _records(blocks: Iterator[Lines], typed: bool) -> Iterator[Block]:
    decode = (_TYPED if typed else _AS_TEXT).decode
    for lines in blocks:
        records, numbers, faults = list[object](), list[int](), dict[int, BadRow]()
        for number, text in enumerate(lines.texts, lines.first):
            if not text or text.isspace():
                continue
            fault = None
            try:
                record = decode(text.lstrip(BEFORE_A_RECORD))
                if type(record) is not dict:
                    fault = fault_of(record, f"line {number}", text.strip())
            except json.JSONDecodeError as error:
                cause = f"{quote(text.strip())} is not JSON ({error.msg}, at character {error.colno})"
                fault = BadRow(cause, f"line {number}")
            except RecursionError:
                fault = BadRow("the JSON is nested too deeply", f"line {number}")
            except (ValueError, ArithmeticError):
                fault = BadRow("a number has too many digits", f"line {number}")
            if fault:
                faults[len(numbers)], record = fault, {}
            records.append(record)
            numbers.append(number)
        yield Block(records, numbers, faults)
