"""The bytes of a file or of standard input, unpacked where they are compressed."""

import bz2
import gzip
import hashlib
import io
import lzma
import select
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from coca_stream.files.table import Fault

STANDARD_INPUT = "-"
_CHUNK_BYTES = 1 << 18

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FOREIGN = {
    b"\x93NUMPY": "a NumPy array: write it with numpy.savetxt",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard: pipe it in with `zstdcat FILE |` and give - as the file",
}
READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)


class Source:
    """An open file. `size` is None for a pipe, which can be read only once."""

    def __init__(self, file: io.BufferedReader, size: int | None) -> None:
        self._file = file
        self.size = size
        self.stream = file
        for magic, unpack in _PACKED.items():
            if self.starts_with(magic):
                self.stream = unpack(file)
                break
        for magic, kind in _FOREIGN.items():
            if self.starts_with(magic):
                raise Fault(f"this is {kind}")

    @property
    def position(self) -> int:
        """How many of the `size` bytes have been read."""
        return 0 if self.size is None else self._file.tell()

    def starts_with(self, magic: bytes) -> bool:
        with _reading():
            return self.stream.peek(len(magic)).startswith(magic)

    def read(self) -> bytes:
        """The next bytes, or none at the end. A pipe gives what it has, so that slow input flows."""
        with _reading():
            return self.stream.read1(_CHUNK_BYTES) if self.size is None else self.stream.read(_CHUNK_BYTES)

    @contextmanager
    def seekable(self, most: int, what: str) -> Iterator[IO[bytes]]:
        """For a format whose index is at its end. A pipe or a packed file is copied, up to `most` bytes."""
        if self.size is not None and self.stream is self._file:
            yield self._file
            return
        with tempfile.TemporaryFile() as copy:
            while chunk := self.read():
                if copy.tell() + len(chunk) > most:
                    raise Fault(f"{what} from a pipe, or packed, may have at most {most >> 20:,} MiB")
                try:
                    copy.write(chunk)
                except OSError as error:
                    raise Fault(
                        f"it cannot be copied to {tempfile.gettempdir()} ({error.strerror})"
                    ) from error
            copy.seek(0)
            yield copy

    def stays_silent(self, seconds: float) -> bool:
        """Whether this is a pipe, and nothing came through it for that long."""
        if self.size is not None or self.stream is not self._file:
            return False
        try:
            return not select.select([self._file], [], [], seconds)[0]
        except OSError:  # Windows cannot wait on a pipe
            return False


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except READ_ERRORS as error:
        raise Fault(f"it is damaged or cut short ({error})") from error


def is_file(path: str) -> bool:
    """Whether the path can be read twice, as a pipe cannot."""
    return path != STANDARD_INPUT and Path(path).is_file()


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    with ExitStack() as stack:
        file: Any
        if path == STANDARD_INPUT:
            if sys.stdin is None:
                raise Fault("it is closed")
            file = sys.stdin.buffer
            file = file if hasattr(file, "peek") else io.BufferedReader(file)
        else:
            try:
                file = stack.enter_context(Path(path).open("rb"))
            except OSError as error:
                raise Fault(f"cannot be opened ({error.strerror})") from error
        yield Source(file, Path(path).stat().st_size if is_file(path) else None)


def digest(path: str, sheet: str = "") -> str:
    """Sixteen hexadecimal digits that tell this file, and this sheet of it, from any other."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.sha256(sheet.encode(errors="replace"))).hexdigest()[
            :16
        ]
