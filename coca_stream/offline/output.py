"""Decisions as CSV in which users' text stays text."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import Literal, TextIO

import numpy as np
from numpy.typing import NDArray

HEADER = ("point_id", "stream", "center_id", "opened", "distance")

# A spreadsheet runs a cell that starts with one of these as a formula, also after blanks. One whose
# delimiter is the semicolon or the tab starts a new cell there, inside our quotes or not.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\0\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
_SIGNED_NUMBER = re.compile(r"-\d+(\.\d+)?")
_SUSPECT = re.compile(r"[=+@\t\r\uff1d\uff0b\uff0d\uff20]|[\s\0\";]-")


def inert(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet would start a formula."""
    return text if _SIGNED_NUMBER.fullmatch(text) else _FORMULA.sub("'", text)


class DecisionWriter:
    """Writes the header with the first rows. `escape` is applied to users' text, for a terminal."""

    def __init__(self, file: TextIO, escape: Callable[[str], str] | None = None) -> None:
        self._file = file
        self._escape = escape
        self._started = False

    def write(
        self,
        ids: Sequence[str],
        streams: Sequence[str],
        center: NDArray[np.int64],
        opened: NDArray[np.bool_],
        distance: NDArray[np.float64],
    ) -> None:
        # Before Python 3.13 a carriage return is quoted only where it is part of the line ending.
        returns = "\r" in "".join(ids) or "\r" in "".join(streams)
        quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
        if not self._started:
            self._started = True
            self._file.write(",".join(HEADER) + "\n")
        flags = np.where(opened, "true", "false").tolist()
        rows = zip(
            self._safe(ids), self._safe(streams), center.tolist(), flags, distance.tolist(), strict=True
        )
        csv.writer(self._file, lineterminator="\n", quoting=quoting).writerows(rows)
        self._file.flush()

    def _safe(self, texts: Sequence[str]) -> Sequence[str]:
        if _SUSPECT.search("\n" + "\n".join(texts)):
            texts = list(map(inert, texts))
        return texts if self._escape is None else list(map(self._escape, texts))
