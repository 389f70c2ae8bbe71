"""The files that a command writes: checked before any work, and then written whole or not at all."""

import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, BinaryIO

from coca_stream.errors import CocaError, SettingsError

Named = tuple[str, Path | IO[Any] | None]
"""What the user knows a file as, such as its flag; and its path, or the open file, if there is one."""


def check_writable(path: Path, flag: str) -> None:
    try:
        folder = _real(path).parent
        if not folder.is_dir():
            raise SettingsError(f"{flag}: there is no folder {path.parent}")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise SettingsError(f"{flag}: {path} is {'read-only' if path.is_file() else 'no plain file'}")
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SettingsError(f"{flag}: cannot write {path}: {error.strerror}") from None


def check_apart(inputs: Iterable[Named], outputs: Iterable[Named]) -> None:
    """Refuse an output that is an input or another output, under whatever name or link."""
    taken = {_identity(file): role for role, file in inputs}
    for role, file in outputs:
        if (identity := _identity(file)) and identity in taken:
            name = f"{file} " if isinstance(file, Path) else "it "
            raise SettingsError(f"{role}: {name}is also {taken[identity]}, which would be overwritten")
        taken[identity] = role if role[0] != "-" else f"the file of {role}"


def _identity(file: Path | IO[Any] | None) -> object:
    """None for a pipe or a terminal, which several may share."""
    if file is None:
        return None
    try:
        found = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())
    except (OSError, ValueError):
        # Some file systems tell no capitals from small letters.
        return str(_real(file)).casefold() if isinstance(file, Path) else None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended well, and it is on the disk."""
    target = _real(path)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):  # there is no old one, or the file system has no modes
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise CocaError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # Windows opens no folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
