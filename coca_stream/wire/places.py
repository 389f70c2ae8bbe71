"""Where a setting's name leads: to a field or an item of the value, to the key, or to several of them."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from coca_stream.clustering.settings import MAX_NAME_BYTES
from coca_stream.wire.avro_types import Type
from coca_stream.wire.reasons import Unreadable, quoted
from coca_stream.wire.values import ANY, BadValue, can_be_text, to_text

_INDEXED = re.compile(r"(.*?)((?:\[[0-9]{1,4}\])*)", re.DOTALL)


def _no_key() -> tuple[Type, Any]:
    raise BadValue("is in the key, and the record has none")


class Context(NamedTuple):
    """What a mapping may need beside the record's value."""

    key: Callable[[], tuple[Type, Any]] = _no_key  # the key's type and datum; it raises `BadValue`
    on_earth: Callable[[str], bool] = lambda _: False  # whether a stream takes a latitude and a longitude


class Place(NamedTuple):
    """A field or an item, by the names and indexes that lead to it from the top of the datum."""

    path: tuple[str | int, ...]
    type: Type

    def value(self, datum: Any) -> Any:
        for step in self.path:
            if type(step) is int:
                datum = datum[step] if type(datum) is list and step < len(datum) else None
            else:
                datum = datum.get(step) if type(datum) is dict else None
        return datum

    def text(self, datum: Any, _: Context) -> str | None:
        return None if (value := self.value(datum)) is None else to_text(value, self.type)

    def __str__(self) -> str:
        steps = (f"[{step}]" if type(step) is int else f".{step}" for step in self.path)
        return quoted("".join(steps).removeprefix("."))


class InKey(NamedTuple):
    """A field of the key; with no `name`, all of the key."""

    name: str

    def text(self, _: Any, context: Context) -> str | None:
        root, datum = context.key()
        try:
            return _in_key(root, self.name).text(datum, context)
        except Unreadable as error:
            raise BadValue(f"is in the key, and {error}") from None


class Joined(NamedTuple):
    """Texts with `|` between them. A `|` or `\\` of their own gets a `\\`, so that no two lists collide."""

    parts: Sequence[Place | InKey]

    def text(self, datum: Any, context: Context) -> str | None:
        texts = []
        for part in self.parts:
            if (text := part.text(datum, context)) is None:
                raise BadValue("has a part that is null")
            texts.append(text.replace("\\", "\\\\").replace("|", "\\|"))
        return "|".join(texts)


Name = Place | InKey | Joined


def joined(parts: Sequence[Place | InKey]) -> Name:
    return parts[0] if len(parts) == 1 else Joined(parts)


@lru_cache(64)
def _in_key(root: Type, name: str) -> Name:
    top, record = Place((), root), record_of(root)
    if name:
        if (place := find(top, name)) is None:
            raise BadValue(f"is the key's field {name!r}, but the key has {listed(root) or 'no fields'}")
        places = [place]
    elif record and record.fields:
        # By name, as the order of a JSON object's members means nothing.
        names = sorted(record.fields, key=lambda each: (each.lower(), each))
        places = [Place((each,), record.fields[each]) for each in names]
    else:
        places = [top]
    if not all(can_be_text(place.type) for place in places):
        raise BadValue("is in the key, which has a type that is neither text nor a whole number")
    return joined(places)


def text_at(name: Name | None, datum: Any, context: Context, what: str, default: str | None = None) -> str:
    """An id or a stream, checked. With no `default`, it may be neither null nor empty."""
    try:
        text = name.text(datum, context) if name else None
        if text is None:
            if default is None:
                raise BadValue("is null")
            return default
        if not text and default is None:
            raise BadValue("is empty")
        if (size := len(text.encode())) > MAX_NAME_BYTES:
            raise BadValue(f"has {size:,} bytes, and the limit is {MAX_NAME_BYTES:,}")
    except UnicodeEncodeError:
        raise BadValue(f"the {what} is not UTF-8") from None
    except BadValue as error:
        raise BadValue(f"the {what} {error}") from None
    return text


def item_of(type_: Type) -> Type | None:
    """The item of an array that may be null."""
    choices = type_.choices
    return choices[0].children[0] if len(choices) == 1 and choices[0].kind == "array" else None


def record_of(type_: Type) -> Type | None:
    choices = type_.choices
    return choices[0] if len(choices) == 1 and choices[0].kind == "record" else None


def listed(type_: Type) -> str:
    """A record's first fields, for a message."""
    fields = list(record.fields) if (record := record_of(type_)) else []
    return ", ".join(quoted(name, 60) for name in fields[:12]) + ", …" * (len(fields) > 12)


def find(place: Place, dotted_name: str) -> Place | None:
    """Where a name such as `stops[0].lat` leads from `place`."""
    record = record_of(place.type)
    whole = record and record.field_named(dotted_name)  # a JSON name may have a dot of its own
    for step in (dotted_name,) if whole else _steps(dotted_name):
        if isinstance(step, str):
            record = record_of(place.type)
            if record is None or (found := record.field_named(step)) is None:
                return None
            place = Place((*place.path, found), record.fields[found])
        elif item := _item_at(place.type, step):
            place = Place((*place.path, step), item)
        else:
            return None
    return place


def _item_at(type_: Type, index: int) -> Type | None:
    if type_.kind == ANY.kind:
        return type_.children[index] if index < len(type_.children) else ANY
    return item_of(type_)


@lru_cache(256)
def _steps(dotted_name: str) -> list[str | int]:
    steps: list[str | int] = []
    for part in dotted_name.split("."):
        name, indexes = _INDEXED.fullmatch(part).groups()  # type: ignore[union-attr]
        steps += [name, *map(int, re.findall("[0-9]+", indexes))]
    return steps
