"""What the API answers. openapi.py publishes these classes, with their words."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

State = Literal["live", "catching_up", "blocked", "waiting", "disconnected", "failing"]
Status = Literal["held", "released", "expired", "rejected", "assigned"]
CenterState = Literal["open", "full", "paused", "retired", "closed", "forgotten"]
Kind = Literal[
    "released", "expired", "added", "resized", "paused", "resumed", "retired", "closed",
    "assigned", "repeat", "rejected", "opened",
]  # fmt: skip
Time = Annotated[int, Meta(description="When the service wrote it, in milliseconds since 1970.")]
Box = Annotated[list[float], Meta(min_length=4, max_length=4, description="x0, y0, x1, y1")]
Next = Annotated[str | None, Meta(description="Give it as `after` for the next page; null on the last.")]


class Note(Struct):
    """Something that limits the answers, or that has happened to the index."""

    code: str
    message: str


class Index(Struct):
    """How far an answer can be trusted."""

    state: State
    behind: Annotated[int | None, Meta(description="Offsets still to read at the last look at Kafka.")]
    seconds_behind: Annotated[
        float | None,
        Meta(description="It has all that was committed this long ago. Null until it first catches up."),
    ]
    complete: Annotated[bool, Meta(description="It is live, and none of the past is missing.")]
    notes: list[Note]


class Answer(Struct, kw_only=True):
    index: Index


class Problem(Struct):
    """Why there is no answer."""

    error: Annotated[str, Meta(description="A code, such as unknown_point or bad_parameter.")]
    message: str
    index: Annotated[Index | None, Meta(description="Null for a client that is turned away.")]


class Center(Struct):
    """A center. Its place is null until its announcement has been read."""

    center_id: int
    stream: str
    name: str | None
    coordinates: Annotated[list[float] | None, Meta(description="In a list of centers, the first 16.")]
    x: Annotated[float | None, Meta(description="On the map; the longitude under haversine.")]
    y: float | None
    capacity: int | None
    load: int
    room: Annotated[int, Meta(description="What new points can take; 0 unless it is open.")]
    state: Annotated[CenterState, Meta(description="`reset models` leaves a center forgotten.")]
    exact: Annotated[bool, Meta(description="False if events that bear on it are lost or still to be read.")]


class Event(Struct):
    """A committed event of any topic."""

    number: Annotated[int, Meta(description="Rises in the order in which the index read them.")]
    kind: Kind
    time: Time
    stream: str | None
    point_id: str | None
    center_id: int | None
    weight: int | None
    distance: float | None
    reason: str | None
    message: str | None
    source_partition: int
    source_offset: int | None


class Point(Answer):
    """A point's latest assignment, and what has become of it."""

    stream: str
    id: str
    status: Annotated[Status, Meta(description="`assigned`: the events that would tell if it left are lost.")]
    center_id: Annotated[int | None, Meta(description="Null if it was never assigned.")]
    center: Center | None
    distance: float | None
    weight: int | None
    reason: Annotated[str | None, Meta(description="Only where the status is rejected.")]
    message: str | None
    time: Time
    exact: Annotated[bool, Meta(description="False if later events of it may be lost, or still to be read.")]
    events: Annotated[list[Event], Meta(description="Its latest events, the oldest first.")]


class Stream(Struct):
    """A stream's totals. Closed centers count in none of them."""

    name: str
    metric: Annotated[str | None, Meta(description="Null where the checkpoint has not told it.")]
    dimensions: int | None
    geographic: bool
    points: Annotated[int, Meta(description="Assignments, less the repeats.")]
    repeats: int
    left: int
    held: int
    centers: int
    full: int
    capacity: int
    load: int
    room: int
    rejected: Annotated[dict[str, int], Meta(description="By reason.")]
    exact: bool


class Streams(Answer):
    streams: list[Stream]
    total: int
    next: Next


class OneStream(Answer):
    stream: Stream


class Centers(Answer):
    centers: list[Center]
    total: int
    next: Next


class OneCenter(Answer):
    center: Center


class Member(Struct):
    """A point that was assigned to a center."""

    id: str
    status: Status
    weight: int
    distance: float
    time: Time


class Members(Answer):
    """The newest first. A page may be short, or empty, and still have a `next`."""

    points: list[Member]
    next: Next


class Dot(Struct):
    """A center on the map."""

    center_id: int
    name: str | None
    x: float
    y: float
    capacity: int
    load: int
    state: CenterState


class Cell(Struct):
    """The centers in one cell of a grid, at their mean place."""

    x: float
    y: float
    count: int
    full: int
    capacity: int
    load: int


class Map(Answer):
    """The centers in the area that are not closed or, if they are more than `limit`, cells."""

    projection: Annotated[
        Literal["geographic", "plane", "line", "projected"],
        Meta(description="Longitude and latitude; the two coordinates; the one; or a fixed view of more."),
    ]
    extent: Annotated[
        Box | None, Meta(description="Around the stream's centers. Across the date line, x1 is past 180.")
    ]
    step: Annotated[
        list[float] | None, Meta(description="A cell's width and height. Its edges are multiples of them.")
    ]
    total: Annotated[int, Meta(description="Centers in the area.")]
    centers: list[Dot]
    cells: list[Cell]
    exact: bool


class Bucket(Struct):
    """What happened from `time` on for one step, and the load and the room at its end."""

    time: int
    assigned: int
    left: int
    rejected: dict[str, int]
    load: int
    room: int


class History(Answer):
    """Buckets without a gap, the oldest first. They start no earlier than the stream's first kept event."""

    step: Annotated[int, Meta(description="Seconds in a bucket.")]
    buckets: list[Bucket]


class Events(Answer):
    """The newest events, the oldest of them first."""

    events: list[Event]
    skipped: Annotated[bool, Meta(description="Whether more came before these than `limit` allows.")]
    last: Annotated[int, Meta(description="Give it as `after` for what comes next.")]


class Overview(Answer):
    """The deployment as a whole."""

    name: str
    version: str
    streams: int
    events: Annotated[int, Meta(description="How many the index has now.")]
    keep: Annotated[int, Meta(description="How many it keeps at least.")]
    rejected: Annotated[dict[str, int], Meta(description="By reason, also of records with no stream.")]
