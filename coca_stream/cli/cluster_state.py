"""What `cluster --state` takes over from the earlier files, and what it warns of."""

import json
import shlex
from contextlib import ExitStack, suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from coca_stream.cli.console import counted, say
from coca_stream.errors import InputError, SettingsError
from coca_stream.files.reader import PointReader
from coca_stream.files.source import digest, is_file
from coca_stream.files.table import ReadOptions
from coca_stream.offline.centers import CenterTable
from coca_stream.offline.replay import Replay
from coca_stream.offline.saved_run import History, SavedRun, locked, save_run
from coca_stream.settings import Sources
from coca_stream.settings.sites import file_of
from coca_stream.settings.validation import flag_of

# They say what a row means. One that was forgotten on a later day would do harm in silence.
_ROLES = ("id_column", "weight_column", "stream_column", "time_column")
_INHERITED = ("columns", *_ROLES, "weight_scale", "stream")
_NOT_JSON = {"columns": tuple, "weight_scale": Decimal}


class StateFile:
    """It is read from `source` and saved to `target`, which is locked until `stack` closes."""

    def __init__(self, source: Path | None, target: Path, file: str, stack: ExitStack) -> None:
        stack.enter_context(locked(target))
        if source and source != target and not source.exists():
            raise SettingsError(f"--state: there is no file {source}")
        self.target, self._file = target, file
        self.saved = SavedRun.read(source) if source and source.exists() else None
        self._history = self.saved.history if self.saved else History(0, [], {})
        self._last = {name: json.loads(text) for name, text in self._history.reading.items()}
        self._digests = []
        with suppress(OSError):  # the reader will say what is wrong
            self._digests = [digest(file)] if is_file(file) else []
        self.rows = self._history.rows
        if self.saved:
            say(f"Going on from {source}, after {counted(self.rows, 'row')}.")

    def settings(self, given: Sources) -> Sources:
        """With the state's in place of those that are left out."""
        stored = self.saved.settings if self.saved else {}
        if file_of(given.values.get("centers")):  # which has the sites of every stream
            for table in stored.get("streams", {}).values():
                table.pop("centers", None)
        return replace(given, values=stored | dict(given.values))

    def reading(self, given: ReadOptions) -> ReadOptions:
        """With the last file's flags in place of those that are left out. An empty name drops one."""
        kept: dict[str, Any] = {
            name: self._last[name]
            for name in _INHERITED
            if self._last.get(name) and getattr(given, name) in (None, ())
        }
        if given.stream is not None or given.stream_column is not None:
            kept.pop("stream", None)
            kept.pop("stream_column", None)
        if given.weight_column == "":
            kept.pop("weight_scale", None)
        if kept:
            texts = {name: ",".join(it) if name == "columns" else str(it) for name, it in kept.items()}
            flags = shlex.join(word for name, text in texts.items() for word in (flag_of(name), text))
            say(f"As for the last file: {flags}")
        kept |= {name: None for name in _ROLES if getattr(given, name) == ""}
        kept |= {name: kind(kept[name]) for name, kind in _NOT_JSON.items() if name in kept}
        reading = replace(given, **kept)
        if reading.id_column is None and set(self._digests) & set(self._history.digests):
            raise InputError(
                f"{self._file} is in the state already, and its rows have no ids, so each would take room a "
                "second time. If that is meant, give the file on standard input, as -."
            )
        return reading

    def check_coordinates(self, reader: PointReader) -> None:
        """Places come latitude first, whatever their names."""
        now, last = reader.coordinate_names, self._last.get("coordinates")
        if last and now != last and not (reader.is_places and self._last["places"]):
            say(
                f"warning: the coordinates are {', '.join(now)}, but were {', '.join(last)} in the last file."
            )

    def save(self, replay: Replay, centers: CenterTable, reader: PointReader, reading: ReadOptions) -> None:
        used = {name: getattr(reading, name) for name in _INHERITED}
        used |= {"coordinates": reader.coordinate_names, "places": reader.is_places}
        history = History(
            self.rows + reader.rows,
            self._history.digests + self._digests,
            {name: json.dumps(value, default=str) for name, value in used.items()},
        )
        save_run(self.target, replay, centers, history)
        say(f"Saved the {'' if self.saved else 'new '}state in {self.target}.")
