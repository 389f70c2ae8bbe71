"""Which changes of settings a checkpoint can bear."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from coca_stream.clustering.state import ADDED
from coca_stream.errors import SettingsError
from coca_stream.partition.checkpoint.saved import Models
from coca_stream.partition.routing import Routing
from coca_stream.settings import ModelSettings, StreamSettings

_ALWAYS_FREE = {"capacity", "fill", "max_centers", "max_distance"}
_CHECKED_APART = {"centers", "partition", "dimensions", "releases", "hold_for"}
_MOST_SHOWN = 10


def check_settings(models: Models | None, settings: ModelSettings, placement: Routing) -> None:
    """Raise `SettingsError`, naming both values, for each change that would break a guarantee."""
    for name, stream in settings.named_streams.items():
        if stream.partition is not None and stream.partition >= placement.partitions:
            raise SettingsError(
                f"partition: is {stream.partition} for the stream {name!r}, "
                f"but the input's partitions are 0 to {placement.partitions - 1}"
            )
    if models and (faults := unbearable(models, settings, placement)):
        remedy = (
            "Start with the earlier values, or give the new ones to a new stream. To drop the models "
            "instead, stop all workers and run `coca-stream reset models`."
        )
        raise SettingsError("\n".join([*faults, remedy]))


def unbearable(models: Models, settings: ModelSettings, placement: Routing | None = None) -> list[str]:
    """A line for each of the first few such changes. With no `placement` every stream is at home."""
    return list(islice(_faults(models, settings, placement), _MOST_SHOWN))


def _faults(models: Models, settings: ModelSettings, placement: Routing | None) -> Iterator[str]:
    lives, center_lives = models.state.streams.life, models.state.centers.life
    keeps = [False] * len(models.names) if lives is None else (lives["keeps"] != 0).tolist()
    started = models.points > 0 if lives is None else (models.points > 0) | (lives["largest"] > 0)
    added: dict[int, dict[str, bool]] = defaultdict(dict)  # by stream and name: whether it is no preset
    for slot, name, row in models.named_centers():
        added[slot][name] = center_lives is not None and bool(center_lives["flags"][row] & ADDED)
    for slot, (name, dimensions) in enumerate(zip(models.names, models.dimensions, strict=True)):
        old, new = models.settings.for_stream(name), settings.for_stream(name)
        if old.releases:
            yield from _turned_off(models, slot, old, new)
        if started[slot]:
            for key in _frozen_changes(old, new):
                yield _refused(key, name, getattr(old, key), getattr(new, key))
        if new.fixed_dimensions not in (None, dimensions):
            yield _refused("dimensions", name, dimensions, new.fixed_dimensions)
        yield from _changed_presets(name, old, new, added[slot] if keeps[slot] else None)
        if placement and new.pinned and (home := placement.home(name, new)) != placement.partition:
            yield (
                f"partition: the stream {name!r} lives in partition {placement.partition}, but would now "
                f"live in {home}, which would copy its centers. Set partition = {placement.partition} for "
                "that stream"
            )


@functools.lru_cache(maxsize=64)
def _frozen_changes(old: StreamSettings, new: StreamSettings) -> list[str]:
    free = _ALWAYS_FREE | _CHECKED_APART | ({"k"} if old.algorithm == "paced" else set())
    return [
        key
        for key in StreamSettings.model_fields
        if key not in free and getattr(old, key) != getattr(new, key)
    ]


def _turned_off(models: Models, slot: int, old: StreamSettings, new: StreamSettings) -> Iterator[str]:
    name = models.names[slot]
    held, expiring = (0 if counts is None else int(counts[slot]) for counts in (models.held, models.expiring))
    if held and not new.releases:
        yield (
            f"releases: cannot be turned off for the stream {name!r}, which holds {held:,} points that could "
            "then never leave. Release them first"
        )
    elif expiring and not new.hold_for:
        yield (
            f"hold_for: cannot be turned off for the stream {name!r}, which holds {expiring:,} points that "
            "are to expire. Release them first, or give it a longer time"
        )
    elif not new.releases and old.algorithm == "paced" and models.points[slot]:
        yield f"releases: cannot be turned off for the stream {name!r}, as paced has budgeted with them"


def _changed_presets(
    name: str, old: StreamSettings, new: StreamSettings, added: dict[str, bool] | None
) -> Iterator[str]:
    """`added` has the names of the centers that are not closed, if the stream keeps its full ones."""
    given = {preset.id: preset for preset in new.centers}
    for taken in sorted((given.keys() - {preset.id for preset in old.centers}) & (added or {}).keys()):
        yield f"centers: {taken!r} is new for the stream {name!r}, but a command has added a center so named"
    for preset in old.centers:
        now = given.get(preset.id)
        if now is None:
            if added is None:
                yield f"centers: {preset.id!r} of the stream {name!r} is open for good, but is now missing"
            elif not added.get(preset.id, True):
                yield f"centers: {preset.id!r} of the stream {name!r} is now missing, but has not closed"
        elif now.coordinates != preset.coordinates:
            yield _refused(f"centers: the place of {preset.id!r}", name, preset.coordinates, now.coordinates)
        elif now.capacity != preset.capacity and new.capacity_of(now) != old.capacity_of(preset):
            capacities = old.capacity_of(preset), new.capacity_of(now)
            yield _refused(f"centers: the capacity of {preset.id!r}", name, *capacities)


def _refused(key: str, stream: str, old: object, new: object) -> str:
    return f"{key}: was {old!r} for the stream {stream!r}, and cannot change to {new!r}"
