"""The names of a partition's presets and added centers, for as long as they are not closed."""

from collections.abc import Iterable, Mapping

from coca_stream.clustering.state import Ints


class CenterNames:
    """A name is unique in its stream."""

    def __init__(self) -> None:
        self.size = 0  # the names' characters
        self._by_center: dict[int, tuple[int, str]] = {}
        self._by_name: dict[tuple[int, str], int] = {}

    def add(self, stream: int, name: str, center: int) -> None:
        self._by_center[center], self._by_name[stream, name] = (stream, name), center
        self.size += len(name)

    def center(self, stream: int, name: str) -> int | None:
        return self._by_name.get((stream, name))

    def of(self, centers: Ints) -> Mapping[int, str]:
        """The name of each of these that has one."""
        known = self._by_center
        return {center: known[center][1] for center in centers.tolist() if center in known} if known else {}

    def drop(self, centers: Iterable[int]) -> None:
        for center in centers:
            if key := self._by_center.pop(center, None):
                self._by_name.pop(key, None)
                self.size -= len(key[1])
