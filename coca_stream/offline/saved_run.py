"""The file in which `cluster` keeps its state from one input to the next. See docs/checkpoints.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import fastavro
import numpy as np
from filelock import FileLock, Timeout

from coca_stream.errors import CocaError, SettingsError, StateError
from coca_stream.offline.centers import ROW, CenterTable
from coca_stream.offline.replay import Replay
from coca_stream.offline.targets import replacing
from coca_stream.partition.checkpoint.compatibility import unbearable
from coca_stream.partition.checkpoint.saved import Models, Saved
from coca_stream.partition.checkpoint.whole import whole_checkpoint
from coca_stream.settings import ModelSettings
from coca_stream.wire.checkpoint import NewerFormat, UnreadableState, pack_run, unpack_run
from coca_stream.wire.container import CONTAINER_MAGIC

_RECORD = {
    "type": "record",
    "name": "coca_stream.state.Record",
    "fields": [{"name": "key", "type": "bytes"}, {"name": "value", "type": "bytes"}],
}


@dataclass(frozen=True)
class History:
    """What the files so far were. See schemas/state/run.avsc."""

    rows: int
    digests: list[str]
    reading: dict[str, str]


@dataclass(frozen=True)
class SavedRun:
    path: Path
    history: History
    checkpoint: Saved
    models: Models
    centers: CenterTable

    @classmethod
    def read(cls, path: Path) -> Self:
        with _naming_faults(path):
            records = _records(path)
            checkpoint, run = Saved.read(records), unpack_run(records)
            if checkpoint.models is None:
                raise UnreadableState("it has no settings")
            history = History(run["rows"], run["digests"], run["reading"])
            return cls(path, history, checkpoint, checkpoint.models, _centers(run, checkpoint))

    @property
    def settings(self) -> dict[str, Any]:
        """Those that are not at their defaults."""
        return self.models.settings.model_dump(exclude_defaults=True)

    def replay(self, settings: ModelSettings) -> Replay:
        """One that goes on from here. Call it once."""
        if faults := unbearable(self.models, settings):
            remedy = f"{self.path} cannot go on with that. Keep the earlier values, or begin a new state."
            raise SettingsError("\n".join([*faults, remedy]))
        with _naming_faults(self.path):
            self.centers.settings = settings
            return Replay(settings, self.centers, self.checkpoint.decider(settings))


def save_run(path: Path, replay: Replay, centers: CenterTable, history: History) -> None:
    table = {
        "centers": centers.rows.tobytes(),
        "coordinates": centers.coordinates.astype("<f8").tobytes(),
        "streams": list(centers.streams),
        "presets": list(centers.names),
        "names": list(centers.names.values()),
    }
    records = whole_checkpoint(replay.decider) | pack_run(vars(history) | table)
    with replacing(path) as file:
        fastavro.writer(file, _RECORD, ({"key": key, "value": value} for key, value in records.items()))


def lock_of(path: Path) -> Path:
    """Another file, as each run puts a new one in the state's place."""
    return Path(f"{path.resolve()}.lock")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Two runs at once would hand out the same room. The system frees the lock if a run dies."""
    lock = FileLock(lock_of(path), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise CocaError(f"{path}: another run is using this state. Try again when it has ended.") from None
    except OSError as error:
        raise CocaError(f"cannot lock {lock_of(path)}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except NewerFormat as fault:
        raise StateError(f"{path}: a later release saved this state, so use that one: {fault}") from None
    except UnreadableState as fault:
        remedy = "Put back a copy, or begin a new state and cluster the earlier files again."
        raise StateError(f"{path}: the state is damaged: {fault}. {remedy}") from None


def _records(path: Path) -> dict[bytes, bytes]:
    try:
        with path.open("rb") as file:
            if file.peek().startswith(CONTAINER_MAGIC):
                reader: Any = fastavro.reader(file)
                if reader.writer_schema["name"] == _RECORD["name"]:
                    return {record["key"]: record["value"] for record in reader}
    except OSError as error:
        raise StateError(f"{path}: cannot be read ({error.strerror})") from None
    except Exception:  # fastavro raises all kinds
        raise UnreadableState("it is cut short or garbled") from None
    raise StateError(f"{path}: this is no state that `cluster` saved. To begin one, name a new file.")


def _centers(run: dict[str, Any], checkpoint: Saved) -> CenterTable:
    try:
        rows, coordinates = np.frombuffer(run["centers"], ROW), np.frombuffer(run["coordinates"], "<f8")
        names = dict(zip(run["presets"], run["names"], strict=True))
    except ValueError:
        raise UnreadableState("its table of centers is garbled") from None
    if not (
        len(rows) == checkpoint.head.next_center
        and rows["dimensions"].sum() == len(coordinates)
        and np.isin(rows["stream"], np.arange(len(run["streams"]))).all()
    ):
        raise UnreadableState("its table of centers does not fit its checkpoint")
    streams = {name: number for number, name in enumerate(run["streams"])}
    return CenterTable(None, rows.copy(), coordinates.copy(), streams, names)
