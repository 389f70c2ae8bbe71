"""Where a deployment stands, from its checkpoints and its topics' offsets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from coca_stream.admin.observer import Observer
from coca_stream.admin.stalls import find_stalls
from coca_stream.errors import StateError
from coca_stream.kafka.topics import misfits, same_id
from coca_stream.partition.checkpoint.saved import Models, Saved
from coca_stream.service import refusals
from coca_stream.service.monitoring.room import is_running_out
from coca_stream.service.monitoring.stalls import Cause, Stall
from coca_stream.service.published import Published, next_unanswered
from coca_stream.service.recovery.replay import ends_aborted
from coca_stream.service.restore import refusal_of
from coca_stream.settings import ServiceSettings
from coca_stream.settings.advice import outgrows
from coca_stream.wire.checkpoint import UnreadableState


@dataclass(slots=True)
class Load:
    """What is there now, in a deployment whose points can leave or whose centers can change."""

    held_points: int  # that can yet leave
    held_weight: int
    room: int  # in the centers that take points
    live_centers: int
    running_out: bool  # of a partition: whether any of its streams is


@dataclass(slots=True)
class StreamStatus:
    """`weight` and `capacity` are of all time. `fill` is the weight held, over that plus the room."""

    name: str
    algorithm: str
    points: int
    centers: int
    open_centers: int
    weight: int
    capacity: int
    fill: float | None
    mean_distance: float | None
    outgrown: bool
    load: Load | None = None


@dataclass
class PartitionStatus:
    """`state` is new, ok, stalled or refused. Figures that a fault hides are None."""

    partition: int
    state: str
    worker: str | None
    end_offset: int | None
    next_offset: int | None = None
    lag: int | None = None
    points: int | None = None
    repeats: int | None = None
    rejections: int | None = None
    centers: int | None = None
    open_centers: int | None = None
    fill: float | None = None
    streams: list[StreamStatus] = field(default_factory=list)
    load: Load | None = None


@dataclass
class Status:
    """`problems` are those for which the service refuses to run, each with its remedy."""

    name: str
    workers: int
    missing_topics: list[str]
    problems: list[str]
    partitions: list[PartitionStatus]
    stalls: list[Stall] = field(default_factory=list)


def read_status(
    observer: Observer,
    stall_after: float = ServiceSettings().stall_after,
    watching: Callable[[float], None] = lambda _: None,
) -> Status:
    """It takes `stall_after` seconds if something is stalled, and tells `watching` how far it is."""
    workers, stalls = find_stalls(observer.connection, observer.partitions, stall_after, watching)
    problems, partitions, changes = [], [], False
    for number in observer.partitions:
        causes, worker = (
            {each.cause for each in stalls if each.partition == number},
            workers.owners.get(number),
        )
        if Cause.NO_LEADER in causes:
            partitions.append(PartitionStatus(number, "stalled", worker, None))
            continue
        saved, problem = _examine(observer, number, causes)
        partitions.append(_partition(observer, number, worker, saved, refused=bool(problem)))
        changes |= bool(saved and saved.models and saved.models.settings.publishes_changes)
        if problem:
            problems.append(problem)
        elif causes:
            partitions[-1].state = "stalled"
    names = [*observer.names, *([observer.connection.changes] if changes else [])]
    if changes:
        observer.has(names[-1], 0)  # which looks it up
    missing = [name for name in names if name not in observer.topics]
    problems[:0] = _topic_problems(observer, names, changes=changes)
    name = observer.connection.settings.name
    return Status(name, workers.total, missing, [*dict.fromkeys(problems)], partitions, stalls)


def _topic_problems(observer: Observer, names: list[str], *, changes: bool) -> Iterator[str]:
    needed = len(observer.partitions)
    found = [name for name in names if name in observer.topics]
    if short := [name for name in found if observer.topics[name].partitions < needed]:
        has = observer.topics[short[-1]].partitions
        yield str(refusals.too_few_partitions(short[-1], has, observer.names.points, needed))
    if found == names and (unfit := list(misfits(observer.connection, changes=changes))):
        yield str(refusals.unfit_topics(unfit))


def _examine(observer: Observer, partition: int, stalls: set[Cause]) -> tuple[Saved | None, str | None]:
    """The checkpoint, and the refusal that a restore would end in."""
    state, saved = observer.names.state, None
    answered = observer.last_outcomes(partition)
    try:
        saved = observer.checkpoint(partition)
        changed = 0
        if saved and saved.head.format > 1:
            changed = observer.answered_by_changes(partition, saved.head.changes_origin)
        if _published_beyond(answered, changed, saved):
            # The commit that published them may not have reached the state topic yet.
            if not observer.settled(state, partition)[1]:
                return saved, None
            saved = observer.checkpoint(partition)
    except UnreadableState as fault:
        return None, str(refusals.unreadable_state(state, partition, fault))
    if saved is None and stalls & {Cause.HIDDEN_OUTPUT, Cause.PENDING_OFFSETS}:
        return None, None  # the open transaction may hold the first checkpoint
    published = _published_beyond(answered, changed, saved)
    if (published or not saved) and _is_torn(observer, partition, saved, published):
        return saved, None
    refusal = _refusal(observer, partition, saved, published)
    return saved, str(refusal) if refusal else None


def _is_torn(observer: Observer, partition: int, saved: Saved | None, published: int | None) -> bool:
    """Whether a lost marker took the last checkpoint, which the service then makes again."""
    state = observer.names.state
    if (published and not saved) or not observer.held(state, partition):
        return False
    return ends_aborted(observer.connection, observer.reader, partition)


def _published_beyond(answered: list[Published | None], changed: int, saved: Saved | None) -> int | None:
    """The input offset after the last published outcome, if the checkpoint has not come that far."""
    published = max(next_unanswered(answered, saved.head if saved else None) or 0, changed)
    return published if published > (saved.head.next_offset if saved else 0) else None


def _refusal(
    observer: Observer, partition: int, saved: Saved | None, published: int | None
) -> StateError | None:
    names = observer.names
    if saved is None:
        if published is not None:
            return refusals.missing_state(names.state, partition, "events are published for it")
        offset = observer.reader.committed(names.points, partition) if observer.input else None
        if offset is None or (observer.settled(names.state, partition)[0] and observer.checkpoint(partition)):
            return None
        evidence = f"the group {observer.connection.settings.name} has committed offset {offset}"
        return refusals.missing_state(names.state, partition, evidence)
    held = observer.held(names.points, partition, stable=False)
    return refusal_of(saved.head, names, observer.input, held, published)


def _partition(
    observer: Observer, number: int, worker: str | None, saved: Saved | None, *, refused: bool
) -> PartitionStatus:
    held = observer.held(observer.names.points, number, stable=False)
    status = PartitionStatus(number, "refused" if refused else "ok" if saved else "new", worker, held.stop)
    if refused and saved is None:
        return status
    status.next_offset = saved.head.next_offset if saved else held.start
    if saved is None or (observer.input and same_id(saved.head.input_id, observer.input.id)):
        status.lag = max(held.stop - status.next_offset, 0)
    status.repeats, status.rejections = (saved.head.repeats, saved.head.rejections) if saved else (0, 0)
    streams = status.streams = stream_statuses(saved.models) if saved and saved.models else []
    status.points = sum(stream.points for stream in streams)
    status.centers = sum(stream.centers for stream in streams)
    status.open_centers = sum(stream.open_centers for stream in streams)
    status.fill = _ratio(sum(each.weight for each in streams), sum(each.capacity for each in streams))
    if saved and saved.models and saved.models.settings.publishes_changes:
        loads = [stream.load for stream in streams if stream.load]
        held_weight, room = sum(each.held_weight for each in loads), sum(each.room for each in loads)
        live, short = sum(each.live_centers for each in loads), any(each.running_out for each in loads)
        status.load = Load(saved.head.held, held_weight, room, live, short)
        status.fill = _ratio(held_weight, held_weight + room)
    return status


def stream_statuses(models: Models) -> list[StreamStatus]:
    rows, centers = models.state.streams, models.state.centers
    counters = rows.counters[["points", "centers", "weight", "total_capacity", "distance_sum"]].tolist()
    with_room = np.bincount(centers.stream[centers.remaining > 0], minlength=len(counters)).tolist()
    statuses = []
    for name, (points, opened, weight, capacity, distance), open_centers in zip(
        models.names, counters, with_room, strict=True
    ):
        own = models.settings.for_stream(name)
        outgrown = outgrows(own, weight)
        figures = int(weight), int(capacity), _ratio(weight, capacity), _ratio(distance, points)
        statuses.append(StreamStatus(name, own.algorithm, points, opened, open_centers, *figures, outgrown))
    if models.settings.publishes_changes:
        _add_loads(models, statuses)
    return statuses


def _add_loads(models: Models, statuses: list[StreamStatus]) -> None:
    """As `Engine.totals` counts them, and so as the metrics do."""
    lives, centers = models.state.streams.life, models.state.centers
    rooms = np.bincount(centers.stream, centers.remaining, len(statuses))
    for slot, stream in enumerate(statuses):
        held, room, live = stream.weight, stream.capacity - stream.weight, stream.centers
        closed_presets = 0 if lives is None else int(lives[slot]["closed_presets"])
        if lives is not None and (life := lives[slot])["keeps"]:
            held, room, live = int(life["held"]), int(rooms[slot]), live - int(life["closed"])
        own, points = models.settings.for_stream(stream.name), 0 if models.held is None else models.held[slot]
        stream.load = Load(
            int(points), held, room, live, is_running_out(own, held, room, live + closed_presets)
        )
        stream.fill = _ratio(held, held + room)
        stream.outgrown = outgrows(own, held)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
