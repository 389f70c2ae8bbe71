from typing import NamedTuple

import pytest

from coca_stream.errors import InputError
from coca_stream.files.reader import PointReader
from coca_stream.files.table import ReadOptions


class Read(NamedTuple):
    ids: list
    streams: list
    points: list
    weights: list
    lines: list
    notes: str


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as points.csv, and reads all of it."""

    def read(content, **options):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes = []
        batches = list(PointReader(str(path), ReadOptions(**options), notify=notes.append))
        return Read(
            [it for batch in batches for it in batch.ids],
            [it for batch in batches for it in batch.streams],
            [row.tolist() for batch in batches for row in batch.rows()],
            [it for batch in batches for it in batch.weights.tolist()],
            [it for batch in batches for it in batch.lines],
            "\n".join(notes),
        )

    return read


@pytest.fixture
def refusal(read):
    """The message with which the content is refused, from the file's name on."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value).partition("points.csv")[2]

    return refusal
