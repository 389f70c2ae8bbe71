"""Numbers as people write them: decimal commas, separators between thousands, typographic signs."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coca_stream.files.table import Notify, Unclear, quote

_TYPED = {float, int, Decimal}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\udca0": " ", "\0": ""})
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


def _pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[ '{_OTHER[mark]}])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_MISSING = re.compile(r"|[-?.]|[+-]?(nan|inf|infinity)|n/?a|null|none|\\n|#[a-z/0]+[!?]?", re.IGNORECASE)
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]*)?")
_DECORATION = "()$€£%°- "


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()


def _marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def _marked(cells: Iterable[Any]) -> list[str]:
    return [_tidy(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)]


def looks_numeric(cell: object) -> bool:
    """Whether the cell is meant as a number. One such as "$5" is, so that it gets an error and no silence."""
    if isinstance(cell, str):
        return bool(_PLAIN.fullmatch(cell) or _marks(_tidy(cell).strip(_DECORATION)))
    return type(cell) in _TYPED


def looks_counted(cells: Sequence[Any]) -> bool:
    """Whether some cells are plain whole numbers, and the others could all be whole too."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    return any(map(str.isdecimal, texts)) and all(len(_marks(text)) != 1 for text in _marked(texts))


def looks_missing(cell: object) -> bool:
    """Whether the cell is empty, or one of the words that programs write where they have no number."""
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or (isinstance(cell, str) and bool(_MISSING.fullmatch(cell.strip())))


class Numbers:
    """Reads the numbers of one file, which has one decimal mark: the first that its cells show."""

    def __init__(
        self, mark: str | None, notify: Notify, *, semicolons: bool, others: Iterable[Any] = ()
    ) -> None:
        """`others` are cells of the columns that are not read, for a file whose own leave the mark open."""
        self._mark = mark
        self._notify = notify
        self._semicolons = semicolons
        self._others = others
        self._is_shown = mark is not None  # and not only assumed
        # Until the file shows that it separates thousands, "1,234" beside "1.5" may well be a slip.
        self._separates_thousands = mark is not None
        self._told_of_thousands = False

    def learn(self, cells: Sequence[Any], degrees: Sequence[Any] = ()) -> None:
        """`degrees` are those of the cells that cannot be in the thousands."""
        texts = _marked(cells)
        telling = [(text, marks[0]) for text in texts if len(marks := _marks(text)) == 1]
        self._separates_thousands |= any(_OTHER[mark] in text for text, mark in telling)
        if self._mark is None and texts:
            has_commas = any("," in text for text in texts)
            shown = {telling[0][1]} if telling else set("".join(_marked(degrees))) & set(_OTHER)
            if not shown and (has_commas or self._semicolons):
                shown = {marks[0] for text in _marked(self._others) if len(marks := _marks(text)) == 1}
            if len(shown) == 1:
                self._mark, self._is_shown = shown.pop(), True
            elif not has_commas:
                self._mark = "."
                if self._semicolons and _marks(texts[0]):
                    self._notify(
                        f"Read {quote(texts[0])} with a decimal point. If it is in the thousands, "
                        "give --decimal comma."
                    )
            elif self._semicolons and not any("." in text for text in texts):
                self._mark = ","  # which is why a spreadsheet writes semicolons

    def read_plain(self, cells: Sequence[Any]) -> NDArray[np.float64] | None:
        """All cells at once, or None where one of them needs `read`."""
        try:
            joined = "".join(cells)
        except TypeError:
            if not set(map(type, cells)) <= _TYPED:
                return None
        else:
            if self._mark is None and ("," in joined or "." in joined):
                self.learn(cells)
            if "_" in joined or (self._mark != "." and "." in joined):  # float() would take both
                return None
            if self._mark == ",":
                cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except (ValueError, OverflowError):
            return None
        return values if np.isfinite(values).all() else None

    def read(self, cell: object, *, counts: bool = False) -> float:
        """A finite number, or a ValueError that says why the cell is none.

        In a column that `counts` things, "1,004" is in the thousands if other cells show a decimal point.
        """
        if cell is None or (isinstance(cell, str) and not cell.strip()):
            raise ValueError("the value is missing" if cell is None else "the cell is empty")
        if isinstance(cell, str):
            value = float(self._plain(cell, counts))
        elif isinstance(cell, float | int | Decimal) and not isinstance(cell, bool):
            value = float(Decimal(cell))  # a huge int would raise
        else:
            raise ValueError(f"{quote(cell)} is not a number")
        if not math.isfinite(value):
            raise ValueError(f"{quote(cell)} is not a finite number")
        return value

    def read_exactly(self, cell: object) -> Decimal:
        """As `read`. A float with a fraction counts by its first 15 digits, as a spreadsheet shows it."""
        value = self.read(cell, counts=True)
        if not value:
            return Decimal(0)
        if isinstance(cell, str | int | Decimal):
            return Decimal(self._plain(cell, counts=True) if isinstance(cell, str) else cell)
        return Decimal(f"{value:.15g}" if value % 1 else value)

    def _plain(self, cell: str, counts: bool) -> str:
        """The number as Python writes it."""
        text = _tidy(cell)
        marks = _marks(text)
        if not marks:
            raise ValueError(f"{quote(cell.strip())} is not a number")
        if self._mark is None or _OTHER[self._mark] in text:
            self.learn([cell])
        mark = self._mark or "."
        if mark not in marks:
            raise Unclear(
                f"{quote(text)} has a decimal {_NAMES[marks[0]]}, but the file is read with "
                f"a decimal {_NAMES[mark]}. Write all numbers one way, or see --decimal"
            )
        if _OTHER[mark] in text and not (self._mark and self._separates_thousands):
            whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
            if not (counts and self._is_shown):
                raise Unclear(
                    f"{quote(text)} may be {whole} or {fraction}. "
                    "Name the file's decimal mark with --decimal point or --decimal comma"
                )
            if not self._told_of_thousands:
                self._told_of_thousands = True
                self._notify(
                    f"Read {quote(text)} as {whole}, as other numbers have a decimal {_NAMES[mark]}."
                )
        return re.sub(f"[ '{_OTHER[mark]}]", "", text).replace(",", ".")
