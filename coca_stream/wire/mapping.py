"""Which fields of a writer's schema make a point, a release or a command, and what a decoded datum holds.

A JSON record is mapped here too, by the type that its own fields give it.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from coca_stream.clustering.settings import MAX_DIMENSIONS
from coca_stream.settings.formats import FormatSettings, name_in_key
from coca_stream.wire.avro_types import Type, bad_schema
from coca_stream.wire.batch import DEFAULT_STREAM, Content, Doubles, Point, Rejection, Release
from coca_stream.wire.commands import CenterCommand
from coca_stream.wire.geometry import can_be_geometry, point_in
from coca_stream.wire.places import (
    Context,
    InKey,
    Name,
    Place,
    find,
    item_of,
    joined,
    listed,
    record_of,
    text_at,
)
from coca_stream.wire.reasons import Reason, Unreadable, quoted
from coca_stream.wire.values import BadValue, can_be_number, can_be_text, to_double, to_long, to_text

__all__ = ["CommandMapping", "FieldMapping", "Place", "UnionMapping", "item_of", "mapping_for"]

_OWN_POINT, _OWN_RELEASE, _OWN_COMMAND = (f"coca_stream.{n}" for n in ("Point", "Release", "CenterCommand"))
_DELETED = "it reports a deleted row, which takes no capacity and frees none"
_DEFAULTS = FormatSettings()
_ALONE = Context()


def mapping_for(
    root: Type, formats: FormatSettings, *, partial: bool = False, typed: bool = True
) -> "FieldMapping | CommandMapping":
    """Releases and commands are known by their record's name, so any version of their schemas will do."""
    record = record_of(root)
    if record and record.name == _OWN_COMMAND:
        return CommandMapping(root, typed=typed)
    return FieldMapping(root, formats, partial=partial, typed=typed)


class FieldMapping:
    """Raises `Unreadable` where the schema lacks what a point, or a release, needs.

    A `partial` one, for a type that is one of many, takes a field that is not there as null, and notes it in
    `lacking`. Unless it is `typed`, only a field's value shows whether it is of any use.
    """

    def __init__(
        self, root: Type, formats: FormatSettings, *, partial: bool = False, typed: bool = True
    ) -> None:
        record = record_of(root)
        if record is None:
            raise bad_schema("it is not a record")
        self._partial, self._typed = partial, typed
        self.lacking: dict[str, str] = {}  # by setting, the words for it
        self.holds_points = record.name != _OWN_RELEASE
        self.is_own = record.name in (_OWN_POINT, _OWN_RELEASE)
        if self.is_own:  # so that our producer works beside a mapped writer
            formats = _DEFAULTS
        top = Place((), root)
        before, after = find(top, "before"), find(top, "after")
        is_envelope = before and after and record_of(after.type) and find(top, "op")
        # The row is the datum itself, or the new row in Debezium's envelope.
        self.row = after if after and is_envelope else top
        same_type = before and is_envelope and before.type.choices == self.row.type.choices
        self._old_row = before if same_type else None

        whole = formats.id_field and find(self.row, formats.id_field)  # a name may have a comma of its own
        names = (formats.id_field or "",) if whole else formats.id_fields
        parts = [part for name in names if (part := self._name(name, "id_field"))]
        self.id: Name | None = None if self.lacking else joined(parts)
        stream, weight = (
            self._named(formats.stream_field, "stream"),
            self._named(formats.weight_field, "weight"),
        )
        self.stream = self._name(stream, "stream_field") if stream else None
        self.weight = self._require(weight, "weight_field", can_be_number) if weight else None
        # Debezium's flattening transform keeps a deleted row, and marks it so.
        self.deleted = find(self.row, "__deleted")
        self.may_be_geometry = len(formats.coordinate_fields) == 1
        self.coordinates = [
            place
            for name in formats.coordinate_fields or ("coordinates",)
            if self.holds_points and (place := self._require(name, "coordinate_fields", self._can_place))
        ]
        name, self.marks = formats.release_mark or ("", ())
        self.mark = self._require(name, "release_when", _can_mark) if name else None

    @property
    def items(self) -> tuple[Place, tuple[int, ...]] | None:
        """If all coordinates are items of one array: its path with an item's type, and their indexes."""
        indexes = tuple(step for place in self.coordinates if isinstance(step := place.path[-1], int))
        arrays = {place.path[:-1] for place in self.coordinates}
        if len(arrays) != 1 or len(indexes) < len(self.coordinates):
            return None
        return Place(arrays.pop(), self.coordinates[0].type), indexes

    def _named(self, setting: str | None, default: str) -> str | None:
        return default if setting is None and find(self.row, default) else setting

    def _name(self, name: str, setting: str) -> Place | InKey | None:
        inner = name_in_key(name)
        return self._require(name, setting, can_be_text) if inner is None else InKey(inner)

    def _can_place(self, type_: Type) -> bool:
        return can_be_number(item_of(type_) or type_) or (self.may_be_geometry and can_be_geometry(type_))

    def _require(self, name: str, setting: str, fits: Callable[[Type], bool]) -> Place | None:
        place = find(self.row, name)
        if place is None:
            words = (
                f"it has no field {name!r}; set {setting} to one of {listed(self.row.type) or 'its fields'}"
            )
            words += ", or to @key for the record's key" * (setting == "id_field")
            if not self._partial:
                raise bad_schema(words)
            self.lacking.setdefault(setting, words)
        elif self._typed and not fits(place.type):
            kinds = " or ".join(choice.kind for choice in place.type.choices[:5]) or "null"
            raise bad_schema(f"its field {place} ({kinds}) is of no type that {setting} can take")
        return place

    def content(self, datum: Any, context: Context = _ALONE) -> Content:
        marker = self.deleted and self.deleted.value(datum)
        if self.row.value(datum) is None or marker is True or marker == "true":
            point_id, stream = self._deleted_name(datum, context)
            refusal = Rejection(Reason.DELETED, _DELETED, point_id, stream)
            return refusal if point_id is None or stream is None else Release(point_id, stream, refusal)
        point_id = stream = None
        reason = Reason.BAD_STREAM
        try:
            stream = text_at(self.stream, datum, context, "stream", DEFAULT_STREAM)
            reason = Reason.BAD_ID
            if self.id is None:
                return self._lacks("id_field", reason, None, stream)
            point_id = text_at(self.id, datum, context, "id")
            if not self.holds_points or (self.mark and self.is_mark(self.mark.value(datum))):
                return Release(point_id, stream)
            reason = Reason.BAD_COORDINATES
            if "coordinate_fields" in self.lacking:
                return self._lacks("coordinate_fields", reason, point_id, stream)
            coordinates = self._coordinates(datum, context, stream)
            reason = Reason.BAD_WEIGHT
            return Point(point_id, coordinates, stream, self._weight(datum))
        except BadValue as error:
            if reason == Reason.BAD_STREAM:
                point_id = _text_or_none(self.id, datum, context)
            return Rejection(reason, str(error), point_id, stream)

    def _lacks(self, setting: str, reason: Reason, point_id: str | None, stream: str) -> Rejection:
        words = self.lacking[setting]
        if self._typed:
            return Rejection(
                Reason.BAD_SCHEMA, f"its branch of the union is no point: {words}", point_id, stream
            )
        kind = "Release" if point_id else "Release or coca_stream.CenterCommand"
        return Rejection(
            reason, f"{words}. If it is no point, give it the type coca_stream.{kind}", point_id, stream
        )

    def is_mark(self, value: Any) -> bool:
        """Whether this value of the field in `release_when` makes a release."""
        if self.mark is None or not isinstance(value, str | int):
            return False
        text = str(value).lower() if isinstance(value, bool) else to_text(value, self.mark.type)
        return text in self.marks

    def _deleted_name(self, datum: Any, context: Context) -> tuple[str | None, str | None]:
        if self._old_row:
            datum = {self.row.path[0]: self._old_row.value(datum)}
        point_id = _text_or_none(self.id, datum, context)
        stream_in_row = isinstance(self.stream, Place) or "stream_field" in self.lacking
        if self.row.value(datum) is None and (point_id is None or stream_in_row):
            return point_id, None
        return point_id, _text_or_none(self.stream, datum, context, DEFAULT_STREAM)

    def _coordinates(self, datum: Any, context: Context, stream: str) -> Doubles:
        if self.may_be_geometry and not isinstance(value := self.coordinates[0].value(datum), list | None):
            try:
                if point := point_in(value, self.coordinates[0].type, context.on_earth(stream)):
                    return np.array(point)
            except BadValue as error:
                raise BadValue(f"the geometry in the field {self.coordinates[0]} {error}") from None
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


class UnionMapping:
    """A union of several kinds of events. Raises `Unreadable` unless the settings fit it as a whole."""

    def __init__(self, root: Type, formats: FormatSettings) -> None:
        self.branches: list[FieldMapping | CommandMapping | Rejection] = []
        for branch in root.children:
            try:
                self.branches.append(mapping_for(branch, formats, partial=True))
            except Unreadable as error:
                words = f"its branch {quoted(branch.name or branch.kind)} of the union is no point: {error}"
                self.branches.append(Rejection(error.reason, words))
        mapped = [each for each in self.branches if isinstance(each, FieldMapping)]
        whole = [each for each in mapped if each.lacking.keys().isdisjoint({"id_field", "coordinate_fields"})]
        self.holds_points = any(each.holds_points for each in whole)
        if not whole:
            faults = [words for each in mapped for words in each.lacking.values()]
            faults += [each.message for each in self.branches if isinstance(each, Rejection)]
            raise bad_schema(f"no branch of its union is a point: {[*faults, 'all are commands'][0]}")
        if any(each.is_own and each.holds_points for each in whole):
            return
        # A name that no branch has is a mistake, and would go unseen.
        others = [each.lacking for each in mapped if not each.is_own]
        for setting, words in others[0].items() if others else ():
            if all(setting in lacking for lacking in others):
                raise bad_schema(words)

    def content(self, branch: int, datum: Any, context: Context) -> Content:
        mapping = self.branches[branch]
        return mapping if isinstance(mapping, Rejection) else mapping.content(datum, context)


class CommandMapping:
    """Raises `Unreadable` where a field has a type that a command's cannot have."""

    holds_points = False

    def __init__(self, root: Type, *, typed: bool = True) -> None:
        fits: dict[str, Callable[[Type], bool]] = {
            "action": can_be_text,
            "stream": can_be_text,
            "name": can_be_text,
            "center_id": can_be_number,
            "capacity": can_be_number,
            "coordinates": lambda type_: (item := item_of(type_)) is not None and can_be_number(item),
        }
        self._places = {name: place for name in fits if (place := find(Place((), root), name))}
        for name, place in self._places.items():
            if typed and not fits[name](place.type):
                raise bad_schema(f"its field {place} is of no type that a command's can have")

    def content(self, datum: Any, context: Context = _ALONE) -> CenterCommand | Rejection:
        given = {name: place for name, place in self._places.items() if place.value(datum) is not None}
        stream = None
        try:
            stream = text_at(given.get("stream"), datum, context, "stream", DEFAULT_STREAM)
            action = text_at(given.get("action"), datum, context, "action")
            name = text_at(given["name"], datum, context, "name") if "name" in given else None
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


def _text_or_none(name: Name | None, datum: Any, context: Context, default: str | None = None) -> str | None:
    with contextlib.suppress(BadValue):
        return text_at(name, datum, context, "", default)
    return None
