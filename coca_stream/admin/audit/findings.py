"""What an audit reports: violations, and what it could not check."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from coca_stream.wire.batch import Flags

MOST_EXAMPLES = 5


class Violation(StrEnum):
    """The values are stable codes."""

    MISSING_OUTCOME = "missing_outcome"
    SECOND_OUTCOME = "second_outcome"
    STRAY_OUTCOME = "stray_outcome"
    INPUT_MISMATCH = "input_mismatch"
    BAD_EVENT = "bad_event"
    OPENED_TWICE = "opened_twice"
    MISSING_CENTER = "missing_center"
    STRAY_CENTER = "stray_center"
    CENTER_MISMATCH = "center_mismatch"
    OVER_CAPACITY = "over_capacity"
    WRONG_REMAINING = "wrong_remaining"
    WRONG_DISTANCE = "wrong_distance"
    WRONG_REPEAT = "wrong_repeat"
    MISSED_REPEAT = "missed_repeat"
    BAD_CHECKPOINT = "bad_checkpoint"
    TOO_FAR = "too_far"
    CENTER_UNAVAILABLE = "center_unavailable"
    WRONG_RETURN = "wrong_return"
    EARLY_EXPIRY = "early_expiry"
    MISSED_EXPIRY = "missed_expiry"
    WRONG_CHANGE = "wrong_change"
    WRONG_SEQUENCE = "wrong_sequence"


class Gap(StrEnum):
    """Why something could not be checked. The values are stable codes."""

    INPUT_REMOVED = "input_removed"
    INPUT_REPLACED = "input_replaced"
    INPUT_UNREADABLE = "input_unreadable"
    OUTCOMES_REMOVED = "outcomes_removed"
    LOADS_REMOVED = "loads_removed"
    CENTERS_REMOVED = "centers_removed"
    FIRST_ANSWER_GONE = "first_answer_gone"
    OLD_WINDOW = "old_window"
    OLD_SETTINGS = "old_settings"
    OPEN_TRANSACTION = "open_transaction"
    CHANGES_REMOVED = "changes_removed"
    OLD_LIMITS = "old_limits"


MEANINGS: dict[Violation | Gap, str] = {
    Violation.MISSING_OUTCOME: "an input record has no outcome",
    Violation.SECOND_OUTCOME: "an input record has a second outcome, or one that is out of order",
    Violation.STRAY_OUTCOME: "an outcome has no input record, or lies beyond the checkpoint",
    Violation.INPUT_MISMATCH: "an outcome does not match its input record",
    Violation.BAD_EVENT: "a record in an output topic is no well-formed event of its partition",
    Violation.OPENED_TWICE: "a center is opened a second time",
    Violation.MISSING_CENTER: "a center that takes points was never announced, or never opened",
    Violation.STRAY_CENTER: "a center is announced that no point opened",
    Violation.CENTER_MISMATCH: "a center's event does not match the point that opened or joined it",
    Violation.OVER_CAPACITY: "a center holds more than its capacity",
    Violation.WRONG_REMAINING: "`remaining` is not the center's room",
    Violation.WRONG_DISTANCE: "`distance` is not that from the point to its center",
    Violation.WRONG_REPEAT: "a repeat differs from its first answer, or has none",
    Violation.MISSED_REPEAT: "a point whose id was remembered or held was taken as new",
    Violation.BAD_CHECKPOINT: "the checkpoint is missing or damaged, or disagrees with the events",
    Violation.TOO_FAR: "a point joined a center beyond max_distance",
    Violation.CENTER_UNAVAILABLE: "a point joined a center that was paused, retired or closed",
    Violation.WRONG_RETURN: "weight came back that the center did not hold for that point",
    Violation.EARLY_EXPIRY: "a point expired before it was due",
    Violation.MISSED_EXPIRY: "a point was held after it was due",
    Violation.WRONG_CHANGE: "a change does not fit its center's state, capacity or load",
    Violation.WRONG_SEQUENCE: "`sequence` has a gap, or a number twice",
    Gap.INPUT_REMOVED: "outcomes whose input record was removed by retention or compaction",
    Gap.INPUT_REPLACED: "outcomes of an earlier input topic, which was deleted or replaced",
    Gap.INPUT_UNREADABLE: "outcomes whose input cannot be read without the service's format settings",
    Gap.OUTCOMES_REMOVED: "input records whose outcome retention may have removed",
    Gap.LOADS_REMOVED: "centers whose first assignments were removed by retention",
    Gap.CENTERS_REMOVED: "assignments whose center's event was removed by retention",
    Gap.FIRST_ANSWER_GONE: "repeats whose first answer was removed, or lies further back than remembered_ids",
    Gap.OLD_WINDOW: "ids taken as new twice, which is right if models were reset or remembered_ids was lower",
    Gap.OLD_SETTINGS: "distances in models whose settings are gone, as after `reset models`",
    Gap.OPEN_TRANSACTION: "events that an open transaction may hide; try again when it has ended",
    Gap.CHANGES_REMOVED: "events that depend on others from before retention or `reset input`",
    Gap.OLD_LIMITS: "expiries, distances and capacities whose settings or clock are gone",
}

# What a record that cannot be read yet would explain.
_ABSENCES = {
    Violation.WRONG_SEQUENCE,
    Violation.MISSING_OUTCOME,
    Violation.STRAY_OUTCOME,
    Violation.MISSING_CENTER,
    Violation.STRAY_CENTER,
    Violation.MISSED_REPEAT,
    Violation.BAD_CHECKPOINT,
}


@dataclass(frozen=True)
class Unread:
    """A topic's partition that could not be read from `offset` to `end`, as a transaction is open there."""

    topic: str
    offset: int
    end: int


@dataclass
class Findings:
    """One partition's. It keeps every count, and the first few examples of each violation."""

    partition: int
    obscured: bool = False  # by a transaction that stayed open
    changing: bool = False  # where weight comes back, a hidden event would explain nearly anything
    checked: Counter[str] = field(default_factory=Counter)
    violations: Counter[Violation] = field(default_factory=Counter)
    examples: dict[Violation, list[str]] = field(default_factory=dict)
    gaps: Counter[Gap] = field(default_factory=Counter)
    unread: list[Unread] = field(default_factory=list)

    def add(self, kind: Violation, example: str) -> None:
        self.flag(kind, np.ones(1, np.bool_), lambda _: example)

    def add_unreadable(self, topic: str, faults: Mapping[int, str]) -> None:
        for offset, why in faults.items():
            self.add(Violation.BAD_EVENT, f"offset {offset} of the {topic} topic: {why}")

    def flag(self, kind: Violation, rows: Flags, describe: Callable[[int], str]) -> None:
        """Count a violation for each row that is set."""
        if not len(found := np.flatnonzero(rows)):
            return
        if self.obscured and (self.changing or kind in _ABSENCES) and kind != Violation.BAD_EVENT:
            self.gaps[Gap.OPEN_TRANSACTION] += len(found)
            return
        self.violations[kind] += len(found)
        examples = self.examples.setdefault(kind, [])
        examples += map(describe, found[: MOST_EXAMPLES - len(examples)].tolist())

    def skip(self, gap: Gap, rows: Flags | int) -> None:
        if count := rows if isinstance(rows, int) else int(np.count_nonzero(rows)):
            self.gaps[gap] += count
