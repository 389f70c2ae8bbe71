"""A seeded input with timestamps, and all that can happen: points, repeats, releases, commands, rubbish."""

import random
from collections import deque

from coca_stream.partition.routing import first_center
from tests.support.offline import command, point, release

# Under these, `Mix` causes each kind of change within about 1,000 records.
LIFECYCLE = {"k": 3, "capacity": 12, "hold_for": "2s", "center_commands": True}

_ACTIONS = ["add"] * 3 + ["resize"] * 3 + ["pause", "resume"] * 2 + ["retire"] * 2


class Mix:
    """`homes` gives each stream's partition. The clock moves by 10 ms a record, and now and then leaps."""

    def __init__(self, homes=None, seed=0, start=1_000_000, dimensions=2, heaviest=3):
        self.clock, self.count = start, 0
        self._homes, self._dimensions, self._heaviest = homes or {"default": 0}, dimensions, heaviest
        self._chance, self._recent, self._prefix = random.Random(seed), deque(maxlen=400), f"m{seed}-"

    def records(self, count):
        """The next ones, as (partition, key, value, timestamp)."""
        return [self._record() for _ in range(count)]

    def _record(self):
        chance = self._chance
        self.count += 1
        self.clock += 3000 if chance.random() < 0.001 else chance.randrange(21)
        time = self.clock - (chance.randrange(5000) if chance.random() < 0.05 else 0)
        stream, value = self._value(chance.choice(list(self._homes)), chance.random())
        return self._homes[stream], stream, value, time

    def _value(self, stream, luck):
        chance = self._chance
        if luck < 0.02:
            return stream, chance.choice([None, b"{}", point("nowhere", [float("nan")], stream)])
        if luck < 0.06:
            return stream, self._command(stream)
        if luck < 0.08:  # before its point
            return stream, release(f"{self._prefix}{self.count + 1}", stream)
        if luck < 0.4 and self._recent:  # held, or released already, or expired
            stream, name, value = self._recent[-1 - int(len(self._recent) * chance.random() ** 3)]
            return stream, release(name, stream) if luck < 0.33 else value
        name = f"{self._prefix}{self.count}"
        value = point(name, self._place(), stream, chance.randint(1, self._heaviest))
        self._recent.append((stream, name, value))
        return stream, value

    def _command(self, stream):
        chance, action = self._chance, self._chance.choice(_ACTIONS)
        fields = {"stream": stream, "name": f"depot-{chance.randrange(4)}"}
        if action == "add":
            fields |= {"coordinates": self._place(), "capacity": chance.choice([None, 5, 40])}
        elif chance.random() < 0.4:
            fields |= {"name": None, "center_id": first_center(self._homes[stream]) + chance.randrange(30)}
        if action == "resize":
            fields["capacity"] = chance.randrange(30)
        return command(action, **fields)

    def _place(self):
        middle = 10 * self._chance.randrange(5)
        return tuple(self._chance.gauss(middle) for _ in range(self._dimensions))
