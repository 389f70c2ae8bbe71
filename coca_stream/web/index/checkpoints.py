"""Takes from the state topic what no event tells: the streams' metrics, and whether there was a reset."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterable

from coca_stream.web.index.progress import Progress
from coca_stream.wire.checkpoint import HEAD_KEY, Head, Segment, UnreadableState, is_own_key, stored_keys


class Checkpoints:
    """What cannot be read is passed over: to judge a checkpoint is the service's job."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._parts: dict[int, dict[bytes, bytes]] = defaultdict(dict)  # of each partition's next segment

    def read(self, records: Iterable[tuple[int, bytes | None, bytes | None]]) -> None:
        """Each record is a partition, a key and a value."""
        for partition, key, value in records:
            with contextlib.suppress(UnreadableState):
                if key == HEAD_KEY and value:
                    self._head(partition, Head.unpack({key: value}))
                elif key and value and key.startswith(b"model/") and is_own_key(key):
                    self._segment(self._parts[partition], key, value)

    def _head(self, partition: int, head: Head) -> None:
        if head.partition != partition:
            return
        past = self._progress.partitions[partition]
        past.first_center = max(past.first_center, head.model_first_center)
        past.has_changes = bool(past.has_changes or head.next_change)
        origin = head.assignments_origin, head.rejected_origin, head.changes_origin
        if any(origin) and origin not in past.origins:
            past.origins.append(origin)

    def _segment(self, parts: dict[bytes, bytes], key: bytes, value: bytes) -> None:
        first = key.partition(b"+")[0]
        if key == first:
            parts.clear()
        parts[key] = value
        if key == stored_keys(first, parts)[-1]:
            settings = Segment.unpack(int(first.removeprefix(b"model/")), parts).settings
            parts.clear()
            if settings:
                stored = json.loads(settings)
                self._progress.metric = stored["metric"]
                tables = stored.get("streams", {}).items()
                self._progress.metrics = {name: each["metric"] for name, each in tables if "metric" in each}
