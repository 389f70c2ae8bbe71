"""Writes Parquet, whose columns each have one type. Needs the `files` extra.

In JSON or a spreadsheet a column's type may change in the last row. So the rows wait in a file with no name,
and are written once all are known: with their own type where they share one, and otherwise as text.
"""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from coca_stream.offline.cells import Column, Columns, as_text

_GROUP_BYTES = 32 << 20
_SCALARS = (bool, int, float, str, bytes, Decimal, date, time, timedelta)
_MIXABLE = ({int, float}, {date, datetime})


class _Typing:
    """The type that holds all of a column's values so far without loss. It is None for text."""

    def __init__(self) -> None:
        self.type: Any = pa.null()
        self._kinds: set[object] = set()

    def see(self, column: Column) -> None:
        if isinstance(column, np.ndarray):
            self.type = pa.from_numpy_dtype(column.dtype)
        elif self.type is not None:
            self._kinds |= _kinds(column)
            try:
                self.type = self._widened(column)
            except (pa.ArrowException, OverflowError, UnicodeEncodeError, TypeError):
                self.type = None

    def _widened(self, column: Sequence[Any]) -> Any:
        kinds = self._kinds - {list, "long"}
        if object in kinds or (len(kinds) > 1 and kinds not in _MIXABLE) or {"long", float} <= self._kinds:
            return None
        if kinds == {date, datetime}:  # a spreadsheet gives a date for midnight
            return None if list in self._kinds else pa.timestamp("us")
        both = [pa.schema([("it", each)]) for each in (self.type, pa.array(column).type)]
        return pa.unify_schemas(both, promote_options="permissive").field(0).type

    def array(self, column: Column) -> Any:
        if isinstance(column, np.ndarray):
            return pa.array(column, from_pandas=True)  # NaN becomes null
        if self.type is None or self.type == pa.null():
            return pa.array([None if it is None else as_text(it) for it in column], pa.string())
        if {date, datetime} <= self._kinds:
            column = [datetime.combine(it, time()) if type(it) is date else it for it in column]
        return pa.array(column, self.type)


def _kinds(values: Sequence[Any]) -> set[object]:
    """What Arrow would convert into each other in silence. `object` is whatever it should not be given."""
    types = set(map(type, values)) - {type(None)}
    kinds: set[object] = {it if issubclass(it, (*_SCALARS, list)) else object for it in types}
    if list in types:
        kinds |= _kinds(list(chain.from_iterable(it for it in values if type(it) is list)))
    if int in types and any(abs(it) > 2**53 for it in values if type(it) is int):
        kinds.add("long")
    if datetime in types:
        kinds.remove(datetime)
        kinds |= {"zoned" if it.tzinfo else datetime for it in values if type(it) is datetime}
    if time in types and any(it.tzinfo for it in values if type(it) is time):
        kinds.add(object)
    return kinds


@contextmanager
def parquet_writer(file: BinaryIO, folder: Path) -> Iterator[Callable[[Columns], None]]:
    """The rows wait in `folder`, as the system's temporary one may be memory."""
    typings: dict[str, _Typing] = {}
    with tempfile.TemporaryFile(dir=folder) as waiting:

        def write(columns: Columns) -> None:
            for name, column in columns.items():
                typings.setdefault(name, _Typing()).see(column)
            pickle.dump(columns, waiting, pickle.HIGHEST_PROTOCOL)

        yield write
        end = waiting.tell()
        waiting.seek(0)
        writer, group = None, []
        while waiting.tell() < end:
            group.append(
                pa.table({name: typings[name].array(it) for name, it in pickle.load(waiting).items()})
            )
            if waiting.tell() == end or sum(it.nbytes for it in group) > _GROUP_BYTES:
                writer = writer or parquet.ParquetWriter(file, group[0].schema)
                writer.write_table(pa.concat_tables(group))
                group = []
        if writer:
            writer.close()
