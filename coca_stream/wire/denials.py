"""When a registry's "not found" is believed.

A follower learns of a new schema a moment after its leader has given out the id, and a rejection is for good.
So a denial has to last. All ids of a batch wait side by side, and two rules keep junk from costing more:
an id that was believed unknown is not waited for again, and after a wait in vain the next ones are short.
"""

import math
import time

_MEMORY_SECONDS = 60.0  # for which either rule holds
_SHORT_SHARE = 0.1
_KEPT_IDS = 4096
_LONGEST_PAUSE = 0.25


class Denials:
    def __init__(self) -> None:
        self._doubted_until: dict[bytes, float] = {}
        self._believed_at: dict[bytes, float] = {}
        self._full_wait_at = -math.inf  # when a wait of full length last ended in vain
        self._full_waits: set[bytes] = set()
        self.pause = 0.0  # the seconds after which to ask again

    def believe(self, prefix: bytes, wait: float) -> bool:
        """Note that the registry has just denied `prefix`. Gives whether that has lasted long enough."""
        now = time.monotonic()
        if now - self._believed_at.pop(prefix, -math.inf) > _MEMORY_SECONDS:
            if prefix not in self._doubted_until:
                if now - self._full_wait_at > _MEMORY_SECONDS:
                    self._full_waits.add(prefix)
                else:
                    wait *= _SHORT_SHARE
                self._doubted_until[prefix] = now + wait
                self.pause = min(_LONGEST_PAUSE, wait / 4)
            if now < self._doubted_until[prefix]:
                return False
            if prefix in self._full_waits:
                self._full_wait_at = now
        if len(self._believed_at) == _KEPT_IDS:
            del self._believed_at[next(iter(self._believed_at))]
        self._believed_at[prefix] = now
        return True

    def end_batch(self) -> None:
        self._doubted_until.clear()
        self._full_waits.clear()
