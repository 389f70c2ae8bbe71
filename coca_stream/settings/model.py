"""The settings that shape decisions: those of every stream, and the exceptions for single streams."""

from functools import cached_property
from typing import Any, Self

from pydantic import Field, model_validator

from coca_stream.clustering.settings import MAX_NAME_BYTES, ClusterSettings, Whole
from coca_stream.settings.durations import MILLISECOND, Duration, duration_text
from coca_stream.settings.validation import validate

DEFAULT_STREAM = "default"
DEFAULT_REMEMBERED_IDS = 1_000_000
MAX_PARTITIONS = 2**13

# A stream that changes the setting on the left does not inherit those on the right.
_DEPENDENTS = {"metric": ("p",), "k": ("cluster_probabilities",)}
_OPTIONAL = ("releases", "hold_for", "max_distance")


class StreamSettings(ClusterSettings):
    """One stream's settings."""

    hold_for: Duration = Field(
        default=None, description="A point leaves by itself after this long, such as 30m. Implies releases."
    )
    partition: Whole | None = Field(
        default=None,
        ge=0,
        lt=MAX_PARTITIONS,
        description="The one partition that takes the stream's points, if not the one its name hashes to.",
    )

    @property
    def pinned(self) -> bool:
        """Whether the stream stands for real, finite things, and so lives in one partition alone."""
        return bool(self.centers) or self.max_centers is not None or self.partition is not None

    @property
    def hold_ms(self) -> int:
        """`hold_for` in milliseconds, or 0."""
        return self.hold_for // MILLISECOND if self.hold_for else 0

    @model_validator(mode="before")
    @classmethod
    def _imply_releases(cls, given: Any) -> Any:
        return {"releases": True, **given} if isinstance(given, dict) and _holds(given) else given

    @model_validator(mode="after")
    def _check_hold(self) -> Self:
        if self.hold_for and not self.releases:
            raise ValueError("releases: cannot be off, as hold_for makes points leave")
        return self


class ModelSettings(StreamSettings):
    """Clustering."""

    streams: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="Other clustering settings for single streams, by name."
    )
    max_streams: Whole = Field(
        default=100_000, ge=1, lt=2**31, description="The most streams in a partition."
    )
    remembered_ids: Whole = Field(
        default=DEFAULT_REMEMBERED_IDS,
        ge=0,
        le=10**9,
        description="How many of a partition's latest ids are known again as repeats; 0 turns that off.",
    )

    center_commands: bool = Field(
        default=False, description="Accept commands that add, resize, pause, resume and retire centers."
    )
    max_held: Whole = Field(
        default=10_000_000, ge=1, le=10**9, description="The most points that a partition holds for release."
    )

    @cached_property
    def publishes_changes(self) -> bool:
        """Whether points can leave or centers can change. Only then is there a topic of changes."""
        return self.center_commands or any(stream.releases for stream in self._all_streams)

    @cached_property
    def keeps_time(self) -> bool:
        """Whether the records' timestamps play a part."""
        return any(stream.hold_for for stream in self._all_streams)

    def stored(self) -> str:
        """As JSON for a checkpoint. It names no feature that is off, which an older release would refuse."""
        unused = {key for key in _OPTIONAL if not any(getattr(each, key) for each in self._all_streams)}
        unused |= set() if self.publishes_changes else {"center_commands", "max_held"}
        tables = {name: dict(table) for name, table in self.streams.items()}
        for name, table in tables.items():
            if "hold_for" in table:
                table["hold_for"] = duration_text(self.for_stream(name).hold_for)
            for key in unused:
                table.pop(key, None)
        return self.model_copy(update={"streams": tables}).model_dump_json(exclude=unused)

    @property
    def _all_streams(self) -> list[StreamSettings]:
        return [self.other_streams, *self.named_streams.values()]

    def for_stream(self, name: str) -> StreamSettings:
        return self.named_streams.get(name, self.other_streams)

    @cached_property
    def other_streams(self) -> StreamSettings:
        """The settings of a stream that has no table of its own."""
        return validate(StreamSettings, self._inherited(None))

    @cached_property
    def named_streams(self) -> dict[str, StreamSettings]:
        """The settings of "default", and of each stream that has a table."""
        named = {}
        for name, table in {DEFAULT_STREAM: {}, **self.streams}.items():
            dropped = [
                dependent
                for key, dependents in _DEPENDENTS.items()
                if table.get(key, getattr(self, key)) != getattr(self, key)
                for dependent in dependents
            ]
            if _holds(table):
                dropped.append("releases")
            elif _is_off(table.get("releases")):
                dropped.append("hold_for")
            inherited = {key: value for key, value in self._inherited(name).items() if key not in dropped}
            named[name] = validate(StreamSettings, inherited | table, within=f"streams.{name}.")
        return named

    def _inherited(self, name: str | None) -> dict[str, Any]:
        own = () if name == DEFAULT_STREAM else ("centers", "partition")
        return {key: getattr(self, key) for key in StreamSettings.model_fields if key not in own}

    @model_validator(mode="after")
    def _check_streams(self) -> Self:
        for name in self.named_streams:
            if len(name.encode()) > MAX_NAME_BYTES:
                raise ValueError(f"streams: {name[:40]!r}… is a name of more than {MAX_NAME_BYTES} bytes")
        if (sited := sum(bool(stream.centers) for stream in self.named_streams.values())) > self.max_streams:
            raise ValueError(f"max_streams: {self.max_streams} is less than the {sited} streams with centers")
        return self


def _holds(values: dict[str, Any]) -> bool:
    return str(values.get("hold_for")).strip().lower() != "none"


def _is_off(value: object) -> bool:
    return str(value).lower() in ("false", "0", "off", "no")
