"""Turns any bytes into a schema and a nearly valid datum of it, which changing bytes of JSON seldom does."""

import json
import struct

from tests.support.avro import array, decimal, long, record, sized

_FIELDS = ["stream", "weight", "__deleted", "other", "more", "ID", "before", "after", "op"]
_WHOLE = [0, 1, -1, 63, 64, 2**31 - 1, 2**31, -(2**31) - 1, 2**53 + 1, 2**63 - 1, -(2**63)]
_TEXT = [
    b"a",
    b"",
    b"true",
    b"1.5",
    b"-2e3",
    "é".encode(),
    b"\xff",
    b"\xed\xa0\x80",
    b"x" * 1024,
    b"x" * 1025,
]


class Shaper:
    """Each method gives a schema, and a function that makes a datum of it."""

    def __init__(self, data):
        self._bytes = iter(data)
        self._names = 0

    def case(self):
        schema, make = self.row(0)
        return json.dumps(schema).encode() + b"\n" + make()

    def byte(self):
        return next(self._bytes, 0)

    def pick(self, choices):
        return choices[self.byte() % len(choices)]

    def take(self, count):
        return bytes(self.byte() for _ in range(count))

    def name(self):
        self._names += 1
        return f"N{self._names}"

    def row(self, depth):
        names = ["id", "coordinates", *(self.pick(_FIELDS) for _ in range(self.byte() % 4))]
        turn = self.byte() % len(names)
        fields = {name: self.any(depth + 1) for name in names[turn:] + names[:turn]}
        schema = record(self.name(), **{name: schema for name, (schema, _) in fields.items()})
        return schema, lambda: b"".join(make() for _, make in fields.values())

    def any(self, depth):
        choice = self.byte() % (16 if depth < 4 else 10)
        if choice < 10:
            return self.leaf(choice)
        if choice == 10:
            return self.row(depth)
        schema, make = self.any(depth + 1)
        if choice == 11:
            return {"type": "map", "values": schema}, lambda: self.blocks(lambda: sized(b"k") + make())
        if choice < 14:
            return array(schema), lambda: self.blocks(make)
        branches = [(schema, make), self.leaf(9 if choice == 14 else self.byte() % 10)][:: self.pick([1, -1])]
        return [each for each, _ in branches], lambda: long(index := self.byte() % 2) + branches[index][1]()

    def leaf(self, choice):
        if choice < 2:
            return ("long", "int")[choice], lambda: long(self.pick(_WHOLE))
        if choice < 4:
            return ("string", "bytes")[choice - 2], lambda: sized(self.pick(_TEXT))
        if choice == 4:
            return self.pick([("double", lambda: self.take(8)), ("float", lambda: self.take(4))])
        if choice == 5:
            return decimal(self.pick([0, 6, 22, 23])), lambda: sized(self.take(self.byte() % 10))
        if choice == 6:
            size, logical = self.pick([0, 3, 16]), self.pick(["uuid", "decimal", None])
            schema = {"type": "fixed", "name": self.name(), "size": size, "logicalType": logical}
            return schema, lambda: self.take(size)
        if choice == 7:
            schema = {"type": "enum", "name": self.name(), "symbols": ["A", "true"]}
            return schema, lambda: long(self.byte() % 3)
        return ("boolean", lambda: struct.pack("B", self.byte() % 3)) if choice == 8 else ("null", bytes)

    def blocks(self, make):
        data = b""
        for count in (self.byte() % 4, self.byte() % 2):
            items = b"".join(make() for _ in range(count))
            if count:
                data += long(-count) + sized(items) if self.byte() == 255 else long(count) + items
        return data + long(0)
