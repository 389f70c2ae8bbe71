"""Which fields of a writer's schema make a point, a release or a command, and what a decoded datum holds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coca_stream.clustering.settings import MAX_DIMENSIONS, MAX_NAME_BYTES
from coca_stream.settings.formats import FormatSettings
from coca_stream.wire.avro_types import Type, bad_schema
from coca_stream.wire.batch import DEFAULT_STREAM, Content, Doubles, Point, Rejection, Release
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.reasons import Reason, quoted
from coca_stream.wire.values import BadValue, can_be_number, can_be_text, to_double, to_long, to_text

_OWN_POINT, _OWN_RELEASE, _OWN_COMMAND = (f"coca_stream.{n}" for n in ("Point", "Release", "CenterCommand"))
_DELETED = "it reports a deleted row, which takes no capacity and frees none"


class Place(NamedTuple):
    """A field, by the names that lead to it from the top of the datum."""

    path: tuple[str, ...]
    type: Type

    def value(self, datum: Any) -> Any:
        for name in self.path:
            datum = None if datum is None else datum[name]
        return datum

    def __str__(self) -> str:
        return quoted(".".join(self.path))


def mapping_for(root: Type, formats: FormatSettings) -> "FieldMapping | CommandMapping":
    """Releases and commands are known by their record's name, so any version of their schemas will do."""
    record = _record_of(root)
    return CommandMapping(root) if record and record.name == _OWN_COMMAND else FieldMapping(root, formats)


class FieldMapping:
    """Raises `Unreadable` where the schema lacks what a point, or a release, needs."""

    def __init__(self, root: Type, formats: FormatSettings) -> None:
        record = _record_of(root)
        if record is None:
            raise bad_schema("it is not a record")
        self.holds_points = record.name != _OWN_RELEASE
        if record.name in (_OWN_POINT, _OWN_RELEASE):  # so that our producer works beside a mapped writer
            formats = FormatSettings()
        top = Place((), root)
        before, after = _find(top, "before"), _find(top, "after")
        is_envelope = before and after and _record_of(after.type) and _find(top, "op")
        # The row is the datum itself, or the new row in Debezium's envelope.
        self.row = after if after and is_envelope else top
        same_type = before and is_envelope and before.type.choices == self.row.type.choices
        self._old_row = before if same_type else None

        self.id = self._require(formats.id_field or "id", "id_field", can_be_text)
        self.stream = self._optional(formats.stream_field, "stream", can_be_text)
        self.weight = self._optional(formats.weight_field, "weight", can_be_number)
        # Debezium's flattening transform keeps a deleted row, and marks it so.
        self.deleted = _find(self.row, "__deleted")
        self.coordinates = [
            self._require(name, "coordinate_fields", lambda type_: can_be_number(item_of(type_) or type_))
            for name in formats.coordinate_fields or ("coordinates",)
            if self.holds_points
        ]
        name, self.marks = formats.release_mark or ("", ())
        self.mark = self._require(name, "release_when", _can_mark) if name else None

    def _optional(self, setting: str | None, name: str, fits: Callable[[Type], bool]) -> Place | None:
        if setting == "" or (setting is None and _find(self.row, name) is None):
            return None
        return self._require(setting or name, f"{name}_field", fits)

    def _require(self, name: str, setting: str, fits: Callable[[Type], bool]) -> Place:
        place = _find(self.row, name)
        if place is None:
            fields = list(self.row.type.choices[0].fields)
            listed = ", ".join(map(quoted, fields[:12])) + ", …" * (len(fields) > 12)
            raise bad_schema(f"it has no field {name!r}; set {setting} to one of {listed or 'its fields'}")
        if not fits(place.type):
            kinds = " or ".join(choice.kind for choice in place.type.choices[:5]) or "null"
            raise bad_schema(f"its field {place} ({kinds}) is of no type that {setting} can take")
        return place

    def content(self, datum: Any) -> Content:
        marker = self.deleted and self.deleted.value(datum)
        if self.row.value(datum) is None or marker is True or marker == "true":
            point_id, stream = self._deleted_name(datum)
            refusal = Rejection(Reason.DELETED, _DELETED, point_id, stream)
            return refusal if point_id is None or stream is None else Release(point_id, stream, refusal)
        stream = None
        reason = Reason.BAD_STREAM
        try:
            stream = _text(self.stream, datum, "stream", DEFAULT_STREAM)
            reason = Reason.BAD_ID
            point_id = _text(self.id, datum, "id", None)
            if not self.holds_points or self._is_marked(datum):
                return Release(point_id, stream)
            reason = Reason.BAD_COORDINATES
            coordinates = self._coordinates(datum)
            reason = Reason.BAD_WEIGHT
            return Point(point_id, coordinates, stream, self._weight(datum))
        except BadValue as error:
            return Rejection(reason, str(error), _text_or_none(self.id, datum, "id", None), stream)

    def _is_marked(self, datum: Any) -> bool:
        if self.mark is None or (value := self.mark.value(datum)) is None:
            return False
        text = str(value).lower() if isinstance(value, bool) else to_text(value, self.mark.type)
        return text in self.marks

    def _deleted_name(self, datum: Any) -> tuple[str | None, str | None]:
        if self._old_row:
            datum = {self.row.path[0]: self._old_row.value(datum)}
        if self.row.value(datum) is None:
            return None, None
        stream = _text_or_none(self.stream, datum, "stream", DEFAULT_STREAM)
        return _text_or_none(self.id, datum, "id", None), stream

    def _coordinates(self, datum: Any) -> Doubles:
        if not (numbers := _numbers(self.coordinates, datum)):
            raise BadValue("it has no coordinates")
        return np.array(numbers)

    def _weight(self, datum: Any) -> int:
        if self.weight is None or (value := self.weight.value(datum)) is None:
            return 1
        try:
            return to_long(value, self.weight.type)
        except BadValue as error:
            raise BadValue(f"the weight in the field {self.weight} {error}") from None


class CommandMapping:
    """Raises `Unreadable` where a field has a type that a command's cannot have."""

    holds_points = False

    def __init__(self, root: Type) -> None:
        fits: dict[str, Callable[[Type], bool]] = {
            "action": can_be_text,
            "stream": can_be_text,
            "name": can_be_text,
            "center_id": can_be_number,
            "capacity": can_be_number,
            "coordinates": lambda type_: (item := item_of(type_)) is not None and can_be_number(item),
        }
        self._places = {name: place for name in fits if (place := _find(Place((), root), name))}
        for name, place in self._places.items():
            if not fits[name](place.type):
                raise bad_schema(f"its field {place} is of no type that a command's can have")

    def content(self, datum: Any) -> CenterCommand | Rejection:
        given = {name: place for name, place in self._places.items() if place.value(datum) is not None}
        stream = None
        try:
            stream = _text(given.get("stream"), datum, "stream", DEFAULT_STREAM)
            action = _text(given.get("action"), datum, "action", None)
            name = _text(given["name"], datum, "name", None) if "name" in given else None
            center, capacity = (_long(given.get(each), datum) for each in ("center_id", "capacity"))
            where = given.get("coordinates")
            numbers = tuple(_numbers([where], datum)) if where else ()
        except BadValue as error:
            return Rejection(Reason.BAD_COMMAND, str(error), None, stream)
        command = CenterCommand(action, stream, center, name, numbers or None, capacity)
        return Rejection(Reason.BAD_COMMAND, fault, None, stream) if (fault := command.fault()) else command


def _long(place: Place | None, datum: Any) -> int | None:
    try:
        return None if place is None else to_long(place.value(datum), place.type)
    except BadValue as error:
        raise BadValue(f"the field {place} {error}") from None


def _numbers(places: list[Place], datum: Any) -> list[float]:
    numbers: list[float] = []
    for place in places:
        value, item = place.value(datum), item_of(place.type) or place.type
        items = value if isinstance(value, list) else [value]
        if len(numbers) + len(items) > MAX_DIMENSIONS:
            raise BadValue(f"it has more than {MAX_DIMENSIONS:,} coordinates")
        try:
            numbers += [each if type(each) is float else to_double(each, item) for each in items]
        except BadValue as error:
            raise BadValue(f"a coordinate in the field {place} {error}") from None
    return numbers


def _can_mark(type_: Type) -> bool:
    kinds = [choice.kind for choice in type_.choices]
    return kinds in (["string"], ["enum"], ["boolean"], ["int"], ["long"])


def item_of(type_: Type) -> Type | None:
    """The item of an array that may be null."""
    choices = type_.choices
    return choices[0].children[0] if len(choices) == 1 and choices[0].kind == "array" else None


def _record_of(type_: Type) -> Type | None:
    choices = type_.choices
    return choices[0] if len(choices) == 1 and choices[0].kind == "record" else None


def _find(place: Place, dotted_name: str) -> Place | None:
    for name in dotted_name.split("."):
        record = _record_of(place.type)
        if record is None or (found := record.field_named(name)) is None:
            return None
        place = Place((*place.path, found), record.fields[found])
    return place


def _text(place: Place | None, datum: Any, what: str, default: str | None) -> str:
    value = place.value(datum) if place else None
    try:
        if place is None or value is None:
            if default is None:
                raise BadValue("is null")
            return default
        text = to_text(value, place.type)
        if not text and default is None:
            raise BadValue("is empty")
        if (size := len(text.encode())) > MAX_NAME_BYTES:
            raise BadValue(f"has {size:,} bytes, and the limit is {MAX_NAME_BYTES:,}")
    except UnicodeEncodeError:
        raise BadValue(f"the {what} is not UTF-8") from None
    except BadValue as error:
        raise BadValue(f"the {what} {error}") from None
    return text


def _text_or_none(place: Place | None, datum: Any, what: str, default: str | None) -> str | None:
    try:
        return _text(place, datum, what, default)
    except BadValue:
        return None
