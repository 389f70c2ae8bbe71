"""Releases and commands on centers, one at a time: whether each can apply, and what it sets."""

from collections.abc import Sequence
from enum import StrEnum, auto
from typing import NamedTuple

from coca_stream.clustering import lifecycle
from coca_stream.clustering.layout import Struct
from coca_stream.clustering.pool import Pool
from coca_stream.clustering.problems import find_problem
from coca_stream.clustering.settings import MAX_CAPACITY, ClusterSettings
from coca_stream.clustering.state import ADDED, PAUSED, RETIRED, Floats
from coca_stream.errors import InputError


class CommandFault(StrEnum):
    """The stable reasons of a rejection."""

    NOT_HELD = auto()
    UNKNOWN_CENTER = auto()
    CENTER_RETIRED = auto()
    ALREADY_PAUSED = auto()
    NOT_PAUSED = auto()
    BAD_CAPACITY = auto()
    BAD_COORDINATES = auto()
    WRONG_DIMENSIONS = auto()


class Refused(InputError):
    """A release or a command cannot apply, and has changed nothing."""

    def __init__(self, reason: CommandFault, message: str) -> None:
        super().__init__(reason, message)
        self.reason, self.message = reason, message

    def __str__(self) -> str:
        return self.message


class Changed(NamedTuple):
    """A center after a release or a command, and what followed from that."""

    center: int
    capacity: int
    remaining: int  # the capacity less the load, paused or not; 0 if that is below `min_weight`
    retired: bool = False  # by the rule
    closed: bool = False


def release(pool: Pool, index: int, center: int, weight: int) -> Changed:
    slot, life = _find(pool, index, center)
    held = int(life["load"] - life["staying"])
    if not 1 <= weight <= held:
        raise Refused(
            CommandFault.NOT_HELD, f"center {center} holds {held} that can be released, not {weight}"
        )
    return _apply(pool, center, slot, weight)


def check_new_center(
    settings: ClusterSettings, dimensions: int | None, point: Sequence[float] | Floats, capacity: int | None
) -> None:
    """`dimensions` is None until the stream has one."""
    if problem := find_problem(settings, dimensions, point, settings.min_weight):
        raise Refused(CommandFault(problem[0].reason), problem[1])
    if capacity is not None:
        _check_capacity(settings.min_weight, capacity)


def add(
    pool: Pool, index: int, settings: ClusterSettings, point: Sequence[float] | Floats, capacity: int | None
) -> Changed:
    stream = _keeping(pool, index)
    check_new_center(settings, int(stream["dimensions"]), point, capacity)
    capacity = capacity or settings.capacity
    center = pool.add_preset(index, point, capacity, ADDED)
    _allow_weight(stream, capacity)
    pool.tend(index)  # with no point in between, nothing else would pack the tree
    return Changed(center, capacity, capacity)


def resize(pool: Pool, index: int, center: int, capacity: int) -> Changed:
    (slot, life), stream = _find_unretired(pool, index, center), pool.streams[index]
    _check_capacity(int(stream["min_weight"]), capacity)
    stream["total_capacity"] += capacity - life["capacity"]
    life["capacity"] = capacity
    _allow_weight(stream, capacity)
    return _apply(pool, center, slot)


def pause(pool: Pool, index: int, center: int) -> Changed:
    slot, life = _find_unretired(pool, index, center)
    if life["flags"] & PAUSED:
        raise Refused(CommandFault.ALREADY_PAUSED, f"center {center} is already paused")
    life["flags"] |= PAUSED
    return _apply(pool, center, slot)


def resume(pool: Pool, index: int, center: int) -> Changed:
    slot, life = _find_unretired(pool, index, center)
    if not life["flags"] & PAUSED:
        raise Refused(CommandFault.NOT_PAUSED, f"center {center} is not paused")
    life["flags"] &= ~PAUSED
    return _apply(pool, center, slot)


def retire(pool: Pool, index: int, center: int) -> Changed:
    slot, life = _find_unretired(pool, index, center)
    life["flags"] |= RETIRED
    return _apply(pool, center, slot)


def _keeping(pool: Pool, index: int) -> Struct:
    if not 0 <= index < pool.stream_count or not pool.streams[index]["keeps"]:
        raise ValueError(f"there is no stream {index} that keeps its full centers")
    return pool.streams[index]


def _find(pool: Pool, index: int, center: int) -> tuple[int, Struct]:
    _keeping(pool, index)
    slot = lifecycle.find_slot(pool.packed, int(center)) if 0 <= center < pool.next_center else -1
    if slot < 0 or pool.centers[slot]["stream"] != index:
        causes = "it never had, or the center has closed, or it was full before releases or commands were on"
        raise Refused(CommandFault.UNKNOWN_CENTER, f"this stream has no center {center}: {causes}")
    return slot, pool.need_lives()[slot]


def _find_unretired(pool: Pool, index: int, center: int) -> tuple[int, Struct]:
    slot, life = _find(pool, index, center)
    if life["flags"] & RETIRED:
        raise Refused(CommandFault.CENTER_RETIRED, f"center {center} is retired, which is for good")
    return slot, life


def _check_capacity(min_weight: int, capacity: int) -> None:
    if not min_weight <= capacity <= MAX_CAPACITY:
        hint = "; to take no points, pause the center" if capacity < min_weight else ""
        message = f"a capacity is from {min_weight} (min_weight) to {MAX_CAPACITY}, not {capacity}{hint}"
        raise Refused(CommandFault.BAD_CAPACITY, message)


def _allow_weight(stream: Struct, capacity: int) -> None:
    stream["largest"] = max(stream["largest"], capacity)
    stream["max_weight"] = max(stream["max_weight"], capacity)


def _apply(pool: Pool, center: int, slot: int, weight: int = 0) -> Changed:
    lives = pool.need_lives()
    followed, room = lifecycle.change(pool.packed, lives, slot, int(weight))
    retired, closed = bool(followed & lifecycle.RETIRES), bool(followed & lifecycle.CLOSES)
    return Changed(center, int(lives[slot]["capacity"]), room, retired, closed)
