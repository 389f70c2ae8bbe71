"""Checks repeats against their first answers, and that no remembered id was taken as new."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coca_stream.admin.audit.cursors import Hashes
from coca_stream.admin.audit.findings import Findings, Gap, Violation
from coca_stream.admin.audit.records import Rows, keys_of, named
from coca_stream.admin.audit.scope import Scope
from coca_stream.settings.model import DEFAULT_REMEMBERED_IDS

Answers = NDArray[Any]

# New points are numbered as they come. -1 is no answer.
_ANSWER = np.dtype([("number", "i8"), ("center", "i8"), ("distance", "f8")])
_SUSPECT = np.dtype([("earlier", "i8"), ("offset", "i8"), ("source", "i8")])
_RUNS_IN_WINDOW = 4


class _Run(NamedTuple):
    """The answers of consecutive new points up to the number `stop`, sorted by key and then by number."""

    keys: Hashes
    answers: Answers
    stop: int


class RepeatCheck:
    """It keeps the answers of the last `remembered_ids` new points, and at most half as many again."""

    def __init__(self, scope: Scope, findings: Findings, *, complete: bool = True) -> None:
        self._findings = findings
        self._window = scope.settings.remembered_ids if scope.settings else DEFAULT_REMEMBERED_IDS
        self._remembered = scope.head.next_id - scope.head.oldest_id
        self._complete = complete and scope.assignments.start == 0  # whether every new point so far is kept
        self._runs: deque[_Run] = deque()
        self._suspects: deque[NDArray[Any]] = deque()
        self._count = 0

    def check(self, rows: Rows) -> None:
        """Take the next assignments."""
        numbers = self._count + np.cumsum(~rows["repeat"]) - 1
        keys = keys_of(rows["id"], rows["stream"])
        order = np.argsort(keys, kind="stable")
        rows, keys, own = rows[order], keys[order], np.empty(len(rows), _ANSWER)
        own["number"], own["center"], own["distance"] = numbers[order], rows["center"], rows["distance"]
        new = ~rows["repeat"]
        earlier = self._earlier(keys, own, new)
        self._check_repeats(rows[~new], earlier[~new])

        again = new & (earlier["number"] >= np.maximum(own["number"] - self._window, 0))
        if again.any():
            suspects = np.empty(np.count_nonzero(again), _SUSPECT)
            suspects["earlier"] = earlier["number"][again]
            suspects["offset"], suspects["source"] = rows["offset"][again], rows["source"][again]
            self._suspects.append(suspects)
        self._count = int(numbers[-1]) + 1
        self._keep(_Run(keys[new], own[new], self._count))

    def close(self, unseen: int = 0) -> None:
        """The window's past sizes are not on record. But an id that the checkpoint still remembers was never
        forgotten, so its second use is a sure fault. Up to `unseen` points took a place in the window
        without being shown here."""
        for suspects in self._suspects:
            sure = suspects["earlier"] >= self._count - self._remembered + unseen
            self._findings.skip(Gap.OLD_WINDOW, ~sure)
            self._findings.flag(
                Violation.MISSED_REPEAT,
                sure,
                lambda i: f"{named(suspects[i])} takes capacity for an id that has a center",  # noqa: B023
            )

    def _earlier(self, keys: Hashes, own: Answers, new: NDArray[np.bool_]) -> Answers:
        """For each of these sorted keys, the answer of the last new point before it that has it too."""
        last_new = np.append(-1, np.maximum.accumulate(np.where(new, np.arange(len(keys)), -1))[:-1])
        earlier: Answers = own[last_new]
        wanted = np.flatnonzero((last_new < 0) | (keys[last_new] != keys))
        earlier["number"][wanted] = -1
        for run in reversed(self._runs):
            at = np.searchsorted(run.keys, keys[wanted], side="right") - 1
            found = run.keys[at] == keys[wanted]
            earlier[wanted[found]] = run.answers[at[found]]
            wanted = wanted[~found]
        return earlier

    def _check_repeats(self, rows: Rows, first: Answers) -> None:
        findings, known = self._findings, first["number"] >= 0
        if self._complete:
            findings.flag(
                Violation.WRONG_REPEAT, ~known, lambda i: f"{named(rows[i])} repeats no earlier point"
            )
        else:
            findings.skip(Gap.FIRST_ANSWER_GONE, ~known)
        findings.flag(
            Violation.WRONG_REPEAT,
            known & ((rows["center"] != first["center"]) | (rows["distance"] != first["distance"])),
            lambda i: (
                f"{named(rows[i])} has center {rows['center'][i]} at {rows['distance'][i]}, "
                f"but the first answer was {first['center'][i]} at {first['distance'][i]}"
            ),
        )
        findings.flag(
            Violation.WRONG_REPEAT,
            rows["opened"] | (rows["weight"] != 0),
            lambda i: f"{named(rows[i])} is a repeat, but opens a center or takes capacity",
        )

    def _keep(self, run: _Run) -> None:
        runs = self._runs
        # Merging runs of like size keeps them few; a bound on their size lets the oldest be dropped whole.
        while runs and len(runs[-1].keys) < min(2 * len(run.keys), self._window // _RUNS_IN_WINDOW):
            older = runs.pop()
            keys = np.concatenate([older.keys, run.keys])
            order = np.argsort(keys, kind="stable")
            run = _Run(keys[order], np.concatenate([older.answers, run.answers])[order], run.stop)
            if len(keys) >= self._window // _RUNS_IN_WINDOW:
                break
        if len(run.keys):
            runs.append(run)
        while runs and runs[0].stop <= self._count - self._window:
            runs.popleft()
            self._complete = False
        while self._suspects and self._suspects[0]["earlier"].max() < self._count - self._remembered:
            self._findings.skip(Gap.OLD_WINDOW, len(self._suspects.popleft()))
