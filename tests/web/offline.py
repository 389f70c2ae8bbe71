"""An index with no broker and no server: events go straight to its writer, and requests to its queries."""

import dataclasses
import io
from collections import Counter
from urllib.parse import urlencode

import fastavro
import msgspec
import numpy as np

from coca_stream.settings import FormatSettings
from coca_stream.web import asks
from coca_stream.web.answers import Index
from coca_stream.web.app import QUERIES
from coca_stream.web.index.columns import RECORD, ColumnDecoder
from coca_stream.web.index.file import IndexFile
from coca_stream.web.index.progress import Progress
from coca_stream.web.index.writer import Writer
from coca_stream.web.openapi import ENDPOINTS
from coca_stream.web.queries.view import Absent, View
from coca_stream.wire.schemas import load_schema
from tests.support.serve import Api
from tests.support.serve_oracle import Truth

SCHEMAS = {
    "assignments": "assignment",
    "centers": "center_opened",
    "rejected": "rejected",
    "changes": "change",
}
_PARSED = {role: fastavro.parse_schema(load_schema(name)) for role, name in SCHEMAS.items()}
_NAMES = {endpoint.path: name for name, endpoint in ENDPOINTS.items()}


def as_dict(event):
    return {k: list(v) if isinstance(v, tuple) else v for k, v in dataclasses.asdict(event).items()}


def datum(role, event):
    fastavro.schemaless_writer(out := io.BytesIO(), _PARSED[role], as_dict(event))
    return out.getvalue()


def truth_of(partition):
    return Truth(lambda role, _: map(as_dict, getattr(partition, role)), SCHEMAS, 1)


class OfflineIndex(Api):
    def __init__(self, folder, keep=10**9, framing="raw"):
        self.file, self.progress, self.read = IndexFile(folder / "index"), Progress(), Counter()
        self.file.open()
        self._writer = Writer(self.progress, keep)
        self._decoder = ColumnDecoder(FormatSettings(output_framing=framing))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()

    def add(self, times=None, **events):
        """One batch, of events or of values. `times` gives an event's timestamp."""
        batch = {}
        for role, some in events.items():
            if some:
                records = np.zeros(len(some), RECORD)
                records["offset"] = self.read[role] + np.arange(len(some))
                records["time"] = [times(each) for each in some] if times else 1
                self.read[role] += len(some)
                self.progress.trail(role, 0).source_at = self.read[role] - 1
                values = [each if isinstance(each, bytes) else datum(role, each) for each in some]
                batch[role] = self._decoder.decode(role, records, values)
        with self.file.writing() as db:
            self._writer.add(db, batch)
        return batch

    def add_all(self, partition, **options):
        self.add(**{role: getattr(partition, role) for role in SCHEMAS}, **options)
        return self

    def get(self, path, **parameters):
        ask = asks.parse(ENDPOINTS[_NAMES[path]].ask, urlencode(parameters).encode())
        with self.file.reading() as db:
            try:
                answer = QUERIES[_NAMES[path]](View(db, self.progress, Index("live", 0, 0, True, [])), ask)
            except Absent:
                return 404, None
        return 200, msgspec.to_builtins(answer)
