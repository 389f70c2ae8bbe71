"""The parameters of each request, and how a query string becomes them."""

import math
import re
from typing import Annotated, Literal, TypeVar, get_args
from urllib.parse import parse_qsl

import msgspec
from msgspec import Meta, Struct

_LONGEST = 2000  # characters of an id or a name, as a rejection quotes them

Name = Annotated[str, Meta(max_length=_LONGEST)]
Number = Annotated[int, Meta(ge=0, le=2**53)]
Limit = Annotated[int, Meta(ge=1, le=1000)]
Area = Annotated[
    str, Meta(max_length=200, description="x0,y0,x1,y1 on the map. To cross the date line, give x1 past 180.")
]
After = Annotated[str, Meta(max_length=_LONGEST + 1, description="The `next` of the page before.")]


class Unanswered(Exception):
    """Becomes a `Problem`."""

    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code = status, code


def bad(name: str, cause: str) -> Unanswered:
    return Unanswered(400, "bad_parameter", f"{name}: {cause}")


class Ask(Struct, kw_only=True, frozen=True):
    pass


class OfStream(Ask, kw_only=True, frozen=True):
    stream: Name = "default"


class OfPoint(OfStream, kw_only=True, frozen=True):
    id: Annotated[Name, Meta(min_length=1)]


class OfStreams(Ask, frozen=True):
    after: After | None = None
    limit: Limit = 100


class OfCenters(OfStream, frozen=True):
    box: Area | None = None
    state: Annotated[
        Literal["open", "full", "paused", "retired", "closed", "forgotten"] | None,
        Meta(description="By default, all but the closed."),
    ] = None
    order: Annotated[Literal["fill", "id"], Meta(description="`fill` has the fullest first.")] = "id"
    after: After | None = None
    limit: Limit = 100


class OfMap(OfStream, frozen=True):
    box: Area | None = None
    limit: Annotated[int, Meta(ge=1, le=10_000, description="The most centers.")] = 2000
    cells: Annotated[int, Meta(ge=1, le=100, description="About the most cells across.")] = 64


class OfCenter(Ask, frozen=True):
    center_id: Number


class OfMembers(OfCenter, frozen=True):
    status: Annotated[Literal["held", "any"], Meta(description="`any` adds those that have left.")] = "held"
    after: After | None = None
    limit: Limit = 100


class OfHistory(OfStream, frozen=True):
    seconds: Annotated[int, Meta(ge=1, le=366 * 86_400, description="How far back from now.")] = 900
    limit: Annotated[Limit, Meta(description="The most buckets.")] = 180


class OfEvents(Ask, frozen=True):
    stream: Annotated[Name | None, Meta(description="By default, all streams.")] = None
    after: Annotated[Number, Meta(description="The `last` of an earlier answer.")] = 0
    limit: Limit = 50


Asked = TypeVar("Asked", bound=Ask)


def parse(kind: type[Asked], query: bytes) -> Asked:
    """Raises `Unanswered`, with the parameter's name and the cause."""
    given: dict[str, object] = {}
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    text = query.decode(errors="surrogateescape")
    for name, value in parse_qsl(text, keep_blank_values=True, errors="surrogateescape"):
        if name not in fields:
            raise bad(ascii(name[:40]), f"is no parameter here; there are: {', '.join(fields) or 'none'}")
        if name in given:
            raise bad(name, "is given twice")
        if re.search("[\ud800-\udfff]", value):
            raise bad(name, "is not UTF-8")
        given[name] = _converted(name, value, fields[name].type)
    if missing := [name for name, field in fields.items() if field.required and name not in given]:
        raise bad(missing[0], "is missing")
    return kind(**given)


def _converted(name: str, value: str, kind: object) -> object:
    is_number = get_args(kind)[0] is int
    if is_number and not re.fullmatch("-?[0-9]{1,30}", value):
        raise bad(name, f"should be a whole number of at most 16 digits, not {value[:40]!r}")
    try:
        return msgspec.convert(int(value) if is_number else value, kind)
    except msgspec.ValidationError as error:
        raise bad(name, f"{str(error)[:200]} (given {value[:40]!r})") from None


def corners(box: str | None) -> list[float] | None:
    if box is None:
        return None
    try:
        numbers = [float(each) for each in box.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != 4 or not all(map(math.isfinite, numbers)):
        raise bad("box", "should be four finite numbers, x0,y0,x1,y1")
    if numbers[0] > numbers[2] or numbers[1] > numbers[3]:
        raise bad("box", "x0 and y0 should be no greater than x1 and y1")
    return numbers


def cursor(after: str, parts: int) -> list[int]:
    """The numbers in a `next` that has so many."""
    if not re.fullmatch("-".join([r"[0-9]{1,18}"] * parts), after):
        raise bad("after", "should be the `next` of the page before")
    return [int(each) for each in after.split("-")]
