"""Bytes to lines, in any encoding and with any line ending.

Bytes that are not UTF-8 are kept as surrogates and judged only where they matter: in an id or a stream's
name. An old code page in a column that nobody asked for then stops nothing.
"""

import codecs
import io
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass

from coca_stream.errors import SettingsError
from coca_stream.files.source import Source
from coca_stream.files.table import SAMPLE_ROWS, Fault, Unclear, quote

MAX_LINE = 1 << 24
_PATIENCE_SECONDS = 1.0  # for the first lines of a slow pipe
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|kml|gpx)[\s>]", re.IGNORECASE)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_A_NUMBER = re.compile(r"\b\d")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_WORD = re.compile("[\udc80-\udcff]{3}")
_WESTERN = re.compile("[ -~À-ÖØ-öø-ÿŠšŽžŒœ°ºªµ€’–—\xa0]*")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")


@dataclass(frozen=True)
class Lines:
    """Consecutive lines, without their endings."""

    first: int
    texts: list[str]


def read_lines(source: Source, encoding: str | None, skip: int = 0) -> Iterator[Lines]:
    return lines_of(source, read_text(source, encoding), skip)


def lines_of(source: Source, pieces: Iterator[str], skip: int = 0) -> Iterator[Lines]:
    """The lines after the first `skip`. The first block holds a whole sample, unless a pipe is slow."""
    first = 1
    held: list[str] = []
    sampled = False
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for texts in _split(pieces):
        skipped = min(len(texts), max(0, skip - first + 1))
        first += skipped
        held += texts[skipped:]
        if not held:
            continue
        sampled = sampled or len(held) >= SAMPLE_ROWS
        if not sampled and _A_NUMBER.search(held[-1]):
            sampled = source.stays_silent(max(0.0, deadline - time.monotonic()))
        if sampled:
            yield Lines(first, held)
            first, held = first + len(held), []
    if held:
        yield Lines(first, held)


def blank_first_lines(pieces: Iterator[str], count: int) -> Iterator[str]:
    for piece in pieces:
        *blanked, rest = piece.split("\n", count)
        count -= len(blanked)
        yield "\n" * len(blanked) + ("" if count else rest)


def _split(pieces: Iterator[str]) -> Iterator[list[str]]:
    count, rest = 0, ""
    for piece in pieces:
        *texts, rest = (rest + piece).split("\n")
        count += len(texts)
        if len(rest) > MAX_LINE:
            raise Fault(f"the line is longer than {MAX_LINE:,} characters", f"line {count + 1}")
        yield texts
    if rest := rest.rstrip("\x1a"):  # DOS marks the end of a file with this
        yield [rest]


def read_text(source: Source, encoding: str | None) -> Iterator[str]:
    """In pieces that may end anywhere, with a line feed for every line ending."""
    chunk = source.read()
    marked = _marked_encoding(chunk)
    name = marked or encoding or "utf-8"
    errors = "surrogateescape" if name.startswith("utf-8") and not encoding else "strict"
    decoder = io.IncrementalNewlineDecoder(_decoder(name, errors), translate=True)
    if not (marked or encoding) and len(re.findall(b"[\x01-\x08]", chunk[:1024])) > 4:
        raise Fault("this is not text, nor an Excel workbook, a Parquet file or an Avro container file")
    if _MARKUP.match(chunk):
        raise Fault("this is XML or a web page, and no table. Export the points as CSV or GeoJSON")
    count = 0
    while True:
        try:
            piece = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            good = chunk[: getattr(error, "start", 0)].count(b"\n")
            cause = f"this is not {name} text. Name the file's encoding with --encoding"
            raise Fault(cause, f"line {count + good + 1}") from error
        yield piece
        if not chunk:
            return
        count += piece.count("\n") if errors == "strict" else 0
        chunk = source.read()


def _decoder(name: str, errors: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(name)  # refuses codecs, such as hex, that do not give text
        return codecs.getincrementaldecoder(name)(errors)
    except (LookupError, ValueError) as error:
        raise SettingsError(f"--encoding: {quote(name)} is unknown. Try cp1252, utf-8 or utf-16") from error


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # UTF-16 without a mark shows in the zero half of each digit and comma.
    even, odd = start[0:512:2].count(0), start[1:512:2].count(0)
    if max(even, odd) > max(len(start[:512]) // 4, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def as_western(text: str) -> str:
    """The text with each byte that is not UTF-8 read as Windows-1252."""
    return _STRAY_BYTE.sub(lambda match: _original(match[0]).decode("cp1252", "replace"), text)


def fix_encoding(text: str) -> str:
    """`as_western` where that gives a Western European word; otherwise a ValueError with the readings."""
    if not _STRAY_BYTE.search(text) or re.search("[\ud800-\udc7f\udd00-\udfff]", text):
        raise ValueError(f"{quote(text)} is not valid Unicode")
    fixed = as_western(text)
    if _WESTERN.fullmatch(fixed) and re.search("[A-Za-z]", text) and not _STRAY_WORD.search(text):
        return fixed
    readings = {page: _original(text).decode(page, "replace") for page in _CODE_PAGES}
    choices = ", ".join(f"{page} gives {quote(it)}" for page, it in readings.items() if "\ufffd" not in it)
    raise Unclear(f"the text is not UTF-8. Name its code page with --encoding: {choices or 'cp1252, say'}")


def _original(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
