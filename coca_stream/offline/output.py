"""Tables as CSV in which users' text stays text."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import Literal, TextIO

import numpy as np
from numpy.typing import NDArray

from coca_stream.offline.cells import Column, Columns, as_texts, values_of

HEADER = ("point_id", "stream", "center_id", "opened", "distance")
_FLAGS = np.array(["false", "true"], object)

# A spreadsheet runs a cell that starts with one of these as a formula, also after blanks. One whose
# delimiter is the semicolon or the tab starts a new cell there, inside our quotes or not.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\0\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
_SIGNED_NUMBER = re.compile(r"-\d+(\.\d+)?")
_SUSPECT = re.compile(r"[=+@\t\r\uff1d\uff0b\uff0d\uff20]|[\s\0\";]-")
# Outside an id, a negative number is meant as one however it is spelled.
_ANY_NEGATIVE = re.compile(r" *-[.,]?\d[\d.,]*([eE][+-]?\d+)? *")


def inert(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet would start a formula."""
    return text if _SIGNED_NUMBER.fullmatch(text) else _FORMULA.sub("'", text)


def _inert_cell(text: str) -> str:
    return text if _ANY_NEGATIVE.fullmatch(text) else inert(text)


class CsvWriter:
    """Writes the header with the first rows. `escape` is applied to users' text, for a terminal.

    Under `exact`, no text gets an apostrophe.
    """

    def __init__(
        self,
        file: TextIO,
        escape: Callable[[str], str] | None = None,
        *,
        exact: bool = False,
        delimiter: str = ",",
    ) -> None:
        self._file, self._escape, self._exact, self._delimiter = file, escape, exact, delimiter
        self._started = False

    def write(self, columns: Columns) -> None:
        if not self._started:
            self._started = True
            self._write([("", [name]) for name in columns])
        self._write(list(columns.items()))
        self._file.flush()

    def _write(self, columns: Sequence[tuple[str, Column]]) -> None:
        cells = [self._cells(name, column) for name, column in columns]
        everything, rows = "".join(map("".join, cells)), zip(*cells, strict=True)
        if len(cells) > 1 and not any(mark in everything for mark in (self._delimiter, '"', "\r", "\n")):
            self._file.write("\n".join([*map(self._delimiter.join, rows), ""]))  # faster than `csv`
            return
        # Before Python 3.13 a carriage return is quoted only where it is part of the line ending.
        quoting: Literal[0, 1] = csv.QUOTE_ALL if "\r" in everything else csv.QUOTE_MINIMAL
        lines = io.StringIO()
        csv.writer(lines, delimiter=self._delimiter, lineterminator="\n", quoting=quoting).writerows(rows)
        self._file.write(lines.getvalue())

    def _cells(self, name: str, column: Column) -> Sequence[str]:
        if isinstance(column, np.ndarray):
            if column.dtype == np.bool_:
                return values_of(_FLAGS[column.astype(np.intp)])
            numbers = list(map(repr, column.tolist()))
            if name != "distance" and "nan" in numbers:  # a rejected point's distance is written so
                return ["" if number == "nan" else number for number in numbers]
            return numbers
        texts = as_texts(column)
        if not self._exact and _SUSPECT.search("\n" + "\n".join(texts)):
            texts = list(map(inert if name in HEADER else _inert_cell, texts))
        return texts if self._escape is None else list(map(self._escape, texts))


class DecisionWriter:
    """The five columns of `HEADER`."""

    def __init__(self, file: TextIO, escape: Callable[[str], str] | None = None) -> None:
        self._writer = CsvWriter(file, escape)

    def write(
        self,
        ids: Sequence[str],
        streams: Sequence[str],
        center: NDArray[np.int64],
        opened: NDArray[np.bool_],
        distance: NDArray[np.float64],
    ) -> None:
        self._writer.write(dict(zip(HEADER, (ids, streams, center, opened, distance), strict=True)))
