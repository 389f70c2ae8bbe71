"""An untrusted Avro schema as a graph of types, checked and bounded."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from coca_stream.wire.reasons import Reason, Unreadable, quoted

MAX_SCHEMA_BYTES = 1 << 20
MAX_DEPTH = 64
_MAX_NAME = 512
_MAX_SCALE = 1000
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
# Each may run to the end of the text, so that no start is tried twice.
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\]++|\\.)*+"?|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


@dataclass(eq=False, repr=False)
class Type:
    """One type. A recursive schema makes a cycle."""

    kind: str
    name: str = ""
    fields: dict[str, "Type"] = field(default_factory=dict)
    children: list["Type"] = field(default_factory=list)  # a union's branches; the item of an array or a map
    symbols: list[str] = field(default_factory=list)
    size: int = 0
    scale: int | None = None  # set for a decimal
    uuid: bool = False

    @cached_property
    def choices(self) -> list["Type"]:
        """What a value of this type may be, apart from null."""
        branches = self.children if self.kind == "union" else [self]
        return [branch for branch in branches if branch.kind != "null"]

    @cached_property
    def _by_lower_case(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.fields:
            names.setdefault(name.lower(), []).append(name)
        return names

    def field_named(self, name: str) -> str | None:
        """The field of that name, or else the only one that differs from it in letter case."""
        if name in self.fields:
            return name
        names = self._by_lower_case.get(name.lower(), [])
        if len(names) > 1:
            raise bad_schema(f"both {quoted(names[0])} and {quoted(names[1])} could be its field {name!r}")
        return names[0] if names else None


def bad_schema(cause: str) -> Unreadable:
    return Unreadable(Reason.BAD_SCHEMA, f"the schema cannot be used: {cause}")


def parse_types(texts: Sequence[str | bytes]) -> Type:
    """The type of the last schema in `texts`, which may refer to names that the earlier ones define."""
    if sum(map(len, texts)) > MAX_SCHEMA_BYTES:
        raise Unreadable(Reason.TOO_LARGE, f"the schema is longer than {MAX_SCHEMA_BYTES:,} bytes")
    named: dict[str, Type] = {}
    return [_parse(_load(text), "", named, 0) for text in texts][-1]


def load_json(text: str | bytes) -> Any:
    """JSON with comments, which Java's Avro allows in a schema, and registries keep."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        return json.loads(_STRING_OR_COMMENT.sub(_blanked, error.doc))


def _blanked(found: re.Match[str]) -> str:
    """Lines and columns stay where they were, for the next error's message."""
    return found[0] if found[0].startswith('"') else re.sub(r"[^\n]", " ", found[0])


def _load(text: str | bytes) -> Any:
    try:
        return load_json(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise bad_schema(f"it is not JSON ({error})") from None


def _too_deep() -> Unreadable:
    return Unreadable(Reason.TOO_LARGE, f"the schema is nested more than {MAX_DEPTH} deep")


def _parse(schema: Any, namespace: str, named: dict[str, Type], depth: int) -> Type:
    if depth > MAX_DEPTH:
        raise _too_deep()
    if isinstance(schema, str):
        if schema in _PRIMITIVES:
            return Type(schema)
        if found := named.get(_full_name(schema, namespace)) or named.get(schema):
            return found
        raise bad_schema(f"the type {quoted(schema)} is not defined")
    if isinstance(schema, list):
        branches = [_parse(branch, namespace, named, depth + 1) for branch in schema]
        if len({(branch.kind, branch.name) for branch in branches if branch.kind != "union"}) < len(branches):
            raise bad_schema("a union holds another union, or one type twice")
        return Type("union", children=branches)

    kind = _member(schema, "type", object)
    if kind in _PRIMITIVES:
        return _with_logical_type(Type(kind), schema)
    if kind in ("array", "map"):
        item = _member(schema, "items" if kind == "array" else "values", object)
        return Type(kind, children=[_parse(item, namespace, named, depth + 1)])
    if kind in ("record", "error", "enum", "fixed"):
        return _parse_named(schema, namespace, named, depth)
    return _parse(kind, namespace, named, depth + 1)


def _parse_named(schema: dict[str, Any], namespace: str, named: dict[str, Type], depth: int) -> Type:
    if schema.get("namespace") is not None:
        namespace = _member(schema, "namespace", str)
    name = _full_name(_member(schema, "name", str), namespace)
    if name in named:
        raise bad_schema(f"the type {quoted(name)} is defined twice")
    new = named[name] = Type("record" if schema["type"] == "error" else schema["type"], name)
    if new.kind == "enum":
        new.symbols = _member(schema, "symbols", list)
        if not all(isinstance(symbol, str) for symbol in new.symbols):
            raise bad_schema(f"the symbols of {quoted(name)} are not all strings")
    elif new.kind == "fixed":
        new.size = _member(schema, "size", int)
        if not 0 <= new.size < 2**31:
            raise bad_schema(f"the size of {quoted(name)} is out of range")
    else:
        inner = name.rpartition(".")[0]
        for entry in _member(schema, "fields", list):
            key = _member(entry, "name", str)
            if key in new.fields:
                raise bad_schema(f"{quoted(name)} has two fields named {quoted(key)}")
            new.fields[key] = _parse(_member(entry, "type", object), inner, named, depth + 1)
    return _with_logical_type(new, schema)


def _with_logical_type(new: Type, schema: dict[str, Any]) -> Type:
    """Only decimals and UUIDs matter here. The rest, such as timestamps, are read as their plain type."""
    logical = schema.get("logicalType")
    if logical == "decimal" and new.kind in ("bytes", "fixed"):
        scale = schema.get("scale", 0)
        new.scale = scale if type(scale) is int and 0 <= scale <= _MAX_SCALE else None
    new.uuid = logical == "uuid" and (new.kind == "bytes" or (new.kind == "fixed" and new.size == 16))
    return new


def _full_name(name: str, namespace: str) -> str:
    if len(name) + len(namespace) > _MAX_NAME:
        raise bad_schema(f"the name {quoted(name)} is longer than {_MAX_NAME} characters with its namespace")
    return name if "." in name or not namespace else f"{namespace}.{name}"


def _member(holder: Any, key: str, kind: type) -> Any:
    if not isinstance(holder, dict) or key not in holder or not isinstance(holder[key], kind):
        raise bad_schema(f"a type or a field has no valid {key!r}")
    return holder[key]


def outline(root: Type, anonymous: bool = False) -> Any:
    """`root` as a schema, with only what bears on its bytes and their meaning.

    An `anonymous` one has numbers for its types' names, and ints for its enums.
    """
    names: dict[Type, str] = {}

    def describe(type_: Type) -> Any:
        kind = type_.kind
        if type_ in names:
            return names[type_]
        if kind == "union":
            return [describe(branch) for branch in type_.children]
        if kind in ("array", "map"):
            return {"type": kind, "items" if kind == "array" else "values": describe(type_.children[0])}
        if kind == "enum" and anonymous:
            return "int"
        meaning = {"scale": type_.scale, "uuid": type_.uuid}
        if kind in _PRIMITIVES:
            return kind if type_.scale is None else {"type": kind, **meaning}
        name = names[type_] = f"T{len(names)}" if anonymous else type_.name
        named = {"type": kind, "name": name, "namespace": ""}
        if kind == "record":
            return named | {"fields": [{"name": key, "type": describe(t)} for key, t in type_.fields.items()]}
        return named | ({"symbols": type_.symbols} if kind == "enum" else {"size": type_.size, **meaning})

    return describe(root)
