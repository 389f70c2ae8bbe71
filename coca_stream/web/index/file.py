"""The index's file: whose it is, who may write it, and connections to it."""

import contextlib
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from coca_stream.errors import CocaError, SettingsError
from coca_stream.web.index.tables import SCHEMA, VERSION

_APPLICATION = b"coca"  # SQLite keeps it in bytes 68 to 71
_LONG_LOG_BYTES = 192 << 20


class Outdated(Exception):
    """The index must be built again. The message says why."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or "no such table" in str(error)


class IndexFile:
    """Locks the file against a second `serve`. One thread opens and writes it, and any may read."""

    def __init__(self, path: Path) -> None:
        self.path = path = path.resolve()
        self._changed = threading.Condition()
        self._idle: list[sqlite3.Connection] = []
        self._lent = 0
        self._writer: sqlite3.Connection | None = None
        self._inode = 0
        self.damage = ""  # what a reader has met
        try:
            self._require_ours()
            self._lock = self._locked()
        except (OSError, sqlite3.Error) as error:
            raise SettingsError(f"index: cannot use {path}: {error}") from None

    def open(self, *, anew: bool = False) -> None:
        """Raises `Outdated`, `OSError` or `sqlite3.Error`."""
        self._disconnect()
        self._require_ours()
        if not self._beside("-lock").exists():
            self._lock.close()
            self._lock = self._locked()
        if anew or not self.path.exists():
            for suffix in ("-wal", "-shm", "-journal", ""):
                self._beside(suffix).unlink(missing_ok=True)
            self.path.touch(0o600)  # it holds ids and places
        db = self._connect()
        try:
            if not db.execute("PRAGMA page_count").fetchone()[0]:
                marks = (
                    f"PRAGMA application_id = {int.from_bytes(_APPLICATION)}; PRAGMA user_version = {VERSION}"
                )
                db.executescript(f"PRAGMA page_size = 8192; BEGIN; {marks}; {SCHEMA} COMMIT")
            if db.execute("PRAGMA user_version").fetchone()[0] != VERSION:
                raise Outdated("another release wrote it")
            # A power cut may take the last transactions, but takes their offsets with them.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            db.executescript("PRAGMA cache_size = -32000; PRAGMA wal_autocheckpoint = 8000")
        except BaseException:
            db.close()
            raise
        with self._changed:
            self._writer, self._inode, self.damage = db, self.path.stat().st_ino, ""
            self._changed.notify_all()

    def check(self) -> None:
        """Raise `Outdated` if the file is no longer what was opened."""
        if self.damage:
            raise Outdated(f"it was damaged ({self.damage})")
        with contextlib.suppress(FileNotFoundError):
            if self.path.stat().st_ino == self._inode and self._beside("-wal").exists():
                return
        raise Outdated("its file was deleted")

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction."""
        assert self._writer is not None
        with self._writer as db:
            db.execute("BEGIN IMMEDIATE")
            yield db

    def tidy(self) -> None:
        """Empty a long log. SQLite's own checkpoints cannot, while readers overlap."""
        assert self._writer is not None
        if self._beside("-wal").stat().st_size > _LONG_LOG_BYTES:
            self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextlib.contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """One snapshot. Raises `sqlite3.Error`."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._writer, timeout=1):
                raise sqlite3.OperationalError("it is not open")
            db = self._idle.pop() if self._idle else self._connect("?mode=ro")
            self._lent += 1
        try:
            with db:
                db.execute("BEGIN")
                yield db
        except (sqlite3.Error, Outdated) as error:
            if isinstance(error, Outdated) or is_damage(error):
                self.damage = str(error)
            raise
        finally:
            with self._changed:
                self._idle.append(db)
                self._lent -= 1
                self._changed.notify_all()

    def close(self) -> None:
        self._disconnect()
        self._lock.close()

    def _locked(self) -> sqlite3.Connection:
        """A file of its own, so that the lock outlasts the index's being built again."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(self._beside("-lock"), timeout=1, check_same_thread=False)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise CocaError(
                f"another `serve` uses the index {self.path}. Give this one its own --index"
            ) from None
        return lock

    def _connect(self, options: str = "") -> sqlite3.Connection:
        uri = self.path.as_uri() + options
        db = sqlite3.connect(uri, timeout=1, isolation_level=None, check_same_thread=False, uri=True)
        db.execute("PRAGMA temp_store = MEMORY")  # no other folder need be writable
        return db

    def _disconnect(self) -> None:
        with self._changed:
            writer, self._writer = self._writer, None
            self._changed.wait_for(lambda: not self._lent)
            while self._idle:
                self._idle.pop().close()
        if writer is not None:
            writer.close()

    def _require_ours(self) -> None:
        if not self.path.exists():
            return
        if self.path.is_file():
            with self.path.open("rb") as file:
                if (header := file.read(72))[68:] == _APPLICATION or not header:
                    return
        raise SettingsError(
            f"index: {self.path} is not an index of `serve`, or is damaged past knowing. It is left as it "
            "is: delete it, or name another file"
        )

    def _beside(self, suffix: str) -> Path:
        return Path(os.fspath(self.path) + suffix)
