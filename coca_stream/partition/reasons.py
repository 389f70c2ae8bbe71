"""Why a partition rejects a record that it can read. The engine's own reasons are in clustering/."""

from enum import StrEnum, auto


class PartitionReason(StrEnum):
    """The stable reasons of a rejection."""

    WRONG_PARTITION = auto()
    TOO_MANY_STREAMS = auto()
    TOO_MANY_HELD = auto()
    RELEASES_OFF = auto()
    NOT_HELD = auto()
    COMMANDS_OFF = auto()
    NAME_IN_USE = auto()
    UNKNOWN_CENTER = auto()
