"""Times as files hold them: dates with a time of day, or counts since 1970. Nothing ambiguous is guessed."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from coca_stream.files.numbers import looks_missing
from coca_stream.files.table import Notify, Unclear, quote

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_END_MS = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MILLISECOND
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COUNT = re.compile(r"-?\d{1,20}([.,]\d{1,20})?", re.ASCII)
_ROUNDED = re.compile(r"\d[.,]\d{0,8}e\+?\d+", re.IGNORECASE)
_DIGITS_OF_A_DATE = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?"
)
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?[0-5]\d)?)?)?"
)
_DATES = [
    re.compile(day + _CLOCK, re.ASCII)
    for day in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/](?P<year>\d{4})",
        r"(?:[a-z]+, )?(?P<day>\d\d?)[- ](?P<month>[a-z]{3})[a-z]*[- ](?P<year>\d{4})",
        r"(?:[a-z]+, )?(?P<month>[a-z]{3})[a-z]* (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]


def _tidy(cell: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).replace("\u2212", "-").split())


def _parts(text: str) -> dict[str, str] | None:
    return next((found.groupdict("") for form in _DATES if (found := form.fullmatch(text.lower()))), None)


def in_words(time: int) -> str:
    """A time in milliseconds since 1970, for a message."""
    return f"{_EPOCH + time * _MILLISECOND:%Y-%m-%d %H:%M:%S} UTC"


class Times:
    """Reads the times of one file, which has one unit, one order of day and month, and zones or none."""

    def __init__(self, form: str | None, sample: Iterable[object], notify: Notify) -> None:
        self._form, self._notify = form, notify
        self._order = form if form in ("dmy", "mdy") else None
        self._kind = ""  # of the first cell
        for cell in sample if self._order is None else ():
            parts = _parts(_tidy(cell)) or {}
            if "first" in parts and max(int(parts["first"]), int(parts["next"])) > 12:
                self._order = "dmy" if int(parts["first"]) > 12 else "mdy"
                break

    def read(self, cell: object) -> int:
        """Milliseconds since 1970, rounded down. Raises `ValueError` with the cause."""
        if looks_missing(cell):
            raise ValueError("the time is missing")
        text = _tidy(cell)
        pattern = self._form if self._form and "%" in self._form else None
        if (self._form in _PER_SECOND and not isinstance(cell, date)) or (
            not pattern and _COUNT.fullmatch(text)
        ):
            time, kind = self._count(text)
        else:
            moment = self._moment(text, None if isinstance(cell, date) else pattern)
            kind = "a time with a zone" if moment.tzinfo else "a time with no zone, taken as UTC"
            time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND
        if not 0 <= time <= _END_MS:
            raise ValueError(f"{quote(text)} is not from 1970 to 9999, as {kind}")
        if not self._kind:
            self._kind = kind
            self._notify(f"Times: the first, {quote(text)}, is {kind}: {in_words(time)}.")
        elif kind != self._kind:
            raise Unclear(f"{quote(text)} is {kind}, but the first is {self._kind}. Write all alike")
        return time

    def _count(self, text: str) -> tuple[int, str]:
        if not _COUNT.fullmatch(text):
            raise ValueError(f"{quote(text)} is no plain number, which --time-format {self._form} needs")
        count = Decimal(text.replace(",", "."))
        unit = self._form if self._form in _PER_SECOND else None
        if unit is None and not _DIGITS_OF_A_DATE.fullmatch(text):
            # From 1973 to 2286, a count fits one unit only.
            unit = next((name for name, per in _PER_SECOND.items() if 10**8 <= count / per < 10**10), None)
        if unit is None:
            raise Unclear(
                f"{quote(text)} could mean several times. Give --time-format: s, ms, us or ns for a count "
                "since 1970, or a pattern such as %Y%m%d%H%M. Save a spreadsheet's day numbers as dates"
            )
        return int(count * 1000 / _PER_SECOND[unit]), f"a count of {unit} since 1970"

    def _moment(self, text: str, pattern: str | None) -> datetime:
        try:
            if pattern:
                return datetime.strptime(text, pattern)
            if (parts := _parts(text)) is None:
                return datetime.fromisoformat(text)  # the standard's rarer forms
        except (ValueError, re.error):
            if _ROUNDED.fullmatch(text):
                raise ValueError(f"{quote(text)} has lost digits. Save the column with all of them") from None
            remedy = (
                "Write it as 2024-03-31T17:05:00Z, or give --time-format a pattern such as '%d/%m/%y %H:%M'"
            )
            cause = f"does not fit {quote(pattern)}" if pattern else f"is no date and time. {remedy}"
            raise ValueError(f"{quote(text)} {cause}") from None
        if "first" in parts:
            if self._order is None and int(parts["first"]) != int(parts["next"]):
                raise Unclear(
                    f"{quote(text)} may have the day or the month first. Give --time-format dmy or mdy"
                )
            names = ("day", "month") if self._order == "dmy" else ("month", "day")
            parts |= zip(names, (parts["first"], parts["next"]), strict=True)
        try:
            return _from_parts(parts)
        except ValueError:
            order = f" in the order {self._order}" if "first" in parts and self._order else ""
            raise ValueError(f"{quote(text)} is no date and time that exists{order}") from None


def _from_parts(parts: dict[str, str]) -> datetime:
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.index(parts["month"]) + 1
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = range(1, 13).index(hour) + 1  # which refuses 13 pm
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    clock = f"{hour:02}:{parts['minute']:0>2}:{parts['second']:0>2}.{parts['fraction']:0<6}"
    zone = "Z" if parts["zone"].isalpha() else parts["zone"]
    return datetime.fromisoformat(f"{parts['year']}-{month:02}-{parts['day']:0>2}T{clock}{zone}")
