import io
import types
from typing import NamedTuple

import pytest

from coca_stream.errors import InputError
from coca_stream.files.reader import PointReader
from coca_stream.files.table import ReadOptions


class Pipe(io.RawIOBase):
    """It cannot seek, and gives a little at a time."""

    def __init__(self, file):
        self.file = file

    def readable(self):
        return True

    def readinto(self, room):
        return self.file.readinto(memoryview(room)[:4096])


class Read(NamedTuple):
    ids: list
    streams: list
    points: list
    weights: list
    lines: list
    notes: str
    skipped: list
    cells: list
    reader: PointReader


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as points.csv, and reads all of it: from there, or as from a pipe."""

    def read(content, *, piped=False, keep_cells=False, rows_before=0, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes = []
        reader = PointReader(
            "-" if piped else str(path),
            ReadOptions(**options),
            notify=notes.append,
            keep_cells=keep_cells,
            rows_before=rows_before,
        )
        with path.open() as file, pytest.MonkeyPatch.context() as patch:
            if piped:
                patch.setattr("sys.stdin", types.SimpleNamespace(buffer=io.BufferedReader(Pipe(file.buffer))))
            batches = list(reader)
        return Read(
            [it for batch in batches for it in batch.ids],
            [it for batch in batches for it in batch.streams],
            [row.tolist() for batch in batches for row in batch.rows()],
            [it for batch in batches for it in batch.weights.tolist()],
            [it for batch in batches for it in batch.lines],
            "\n".join(notes),
            [it for batch in batches for it in batch.skipped],
            [list(row) for batch in batches for row in batch.cells or ()],
            reader,
        )

    return read


@pytest.fixture
def refusal(read):
    """The message with which the content is refused, from the file's name on."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value).partition("standard input" if options.get("piped") else "points.csv")[2]

    return refusal
