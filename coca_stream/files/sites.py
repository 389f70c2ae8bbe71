"""Reads a file of sites, such as depots or sales staff, into the setting `centers`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coca_stream.clustering.settings import MAX_CAPACITY
from coca_stream.errors import InputError, SettingsError
from coca_stream.files.names import words as words_of
from coca_stream.files.numbers import Numbers
from coca_stream.files.points import Points
from coca_stream.files.reader import PointReader
from coca_stream.files.source import STANDARD_INPUT
from coca_stream.files.table import Fault, Notify, ReadOptions, quote
from coca_stream.settings.model import DEFAULT_STREAM
from coca_stream.settings.sites import SitesFile, tables_with_files
from coca_stream.settings.validation import validate

Site = dict[str, Any]

# For each role, patterns for its column's name. The first that any column fits decides.
_NAMES = (
    "id",
    "name|nom|nombre|nome|naam|navn|namn|nazwa|bezeichnung",
    "site|cent(er|re)|depot|warehouse|store|branch|office|hub|desk|territory|shard|agent|rep|sales ?person",
    ".* name",
    ".* id|code|key|no|nr|#",
)
_CAPACITIES = (
    "capacity",
    r"(.* )?([ck]apa[czs]i\w+|pojemność|limit\w?|límite|quota|slots|seats|max|maximum)( .*)?|cap",
)
_TOTALS = ("center_id", "load", "points", "mean_distance", "max_distance", "state")  # as `cluster` writes
_GONE = ("closed", "retired")
_LISTED = 8
_KEYS = '\nFor a file of sites, such a flag is a key: --centers \'{"file": "…", "columns": ["a", "b"]}\''


def with_sites(values: Mapping[str, Any], points: ReadOptions, notify: Notify) -> dict[str, Any]:
    """The settings, with the sites of each file that they name. `points` is how the points are read.

    `k` and `capacity` need not be given where the sites leave no doubt about them.
    """
    values, found = dict(values), defaultdict[str, list[Site]](list)
    files = tables_with_files(values)
    given = values.get("streams", {})
    tables = {name: dict(table) if isinstance(table, dict) else table for name, table in given.items()}
    for owner, file in files.items():
        metric = tables.get(owner, {}).get("metric", values.get("metric"))
        within = "centers." if owner is None else f"streams.{owner}.centers."
        reading = replace(points, geographic=metric == "haversine")
        sites = _SiteReader(validate(SitesFile, file, within), reading, notify).read()
        del (values if owner is None else tables[owner])["centers"]
        for stream, own in _share(sites, owner, points.stream, file["file"]).items():
            found[stream] += own
    for stream, own in found.items():
        table = values if stream == DEFAULT_STREAM and stream not in tables else tables.setdefault(stream, {})
        if not isinstance(table, dict) or table.get("centers"):
            raise SettingsError(f"centers: the stream {stream!r} has sites in a file, and others as well")
        table["centers"] = own
    counts = [len(own) for own in found.values()]
    if values.get("algorithm") == "paced":
        values.setdefault("k", max(counts))
    elif str(values.get("max_centers")) == str(max(counts)):
        values.setdefault("k", 1)  # it plays no part, and could not change when a site is added
    capacities = [site.get("capacity", 0) for own in found.values() for site in own]
    if all(capacities):
        values.setdefault("capacity", max(capacities))
    return values | ({"streams": tables} if tables else {})


def _share(
    sites: Mapping[str | None, list[Site]], owner: str | None, only: str | None, path: str
) -> dict[str, list[Site]]:
    """A stream's table takes its own rows, as does the `only` stream. Otherwise each goes to its stream."""
    if not sites:
        raise InputError(f"{path}: all its centers are closed or retired")
    if (taker := owner or only) is None:
        return {stream or DEFAULT_STREAM: own for stream, own in sites.items()}
    if own := sites.get(taker) or sites.get(None) or (len(sites) == 1 and sites.get(DEFAULT_STREAM)):
        return {taker: own}
    raise InputError(f"{path}: it has no site for the stream {taker!r}")


@dataclass(frozen=True)
class _Roles:
    """The names of columns."""

    name: str | None = None
    capacity: str | None = None
    stream: str | None = None
    has_totals: bool = False


class _SiteReader:
    def __init__(self, file: SitesFile, points: ReadOptions, notify: Notify) -> None:
        if file.file == STANDARD_INPUT:
            raise SettingsError("centers: cannot come from standard input")
        self._file, self._points, self._notify = file, points, notify
        self._roles = _Roles()
        mark: Any = {"point": ".", "comma": ","}.get(file.decimal or "")
        layout = file.model_dump(include={"columns", "sheet", "encoding", "delimiter", "skip_lines"})
        self._options = ReadOptions(geographic=points.geographic, decimal=mark, **layout)
        self._reader = PointReader(
            file.file, self._options, notify=self._warn, keep_cells=True, choose=self._choose
        )

    def read(self) -> dict[str | None, list[Site]]:
        """By stream, or all under None if the file has no column of streams."""
        try:
            rows = [row for points in self._reader for row in self._rows(points)]
        except InputError as error:
            raise InputError(f"{error}{_KEYS if re.search(' --(?!centers)', str(error)) else ''}") from None
        numbers = Numbers(self._options.decimal, self._warn, semicolons=False)
        numbers.learn([cell for _, _, _, cells in rows for cell in cells.values()])
        lines: dict[tuple[str | None, str], int] = {}
        sites: dict[str | None, list[Site]] = defaultdict(list)
        named = self._roles.has_totals and any(cells.get("name") for *_, cells in rows)
        for line, stream, site, cells in rows:
            if self._roles.has_totals:
                if cells.get("state") in _GONE:
                    continue
                # A number alone could be taken for, or clash with, a name that is a number.
                site["id"] = _unguarded(cells.get("name")) or (
                    f"center-{site['id']}" if named else site["id"]
                )
            place = f"{self._reader.name}, {self._reader.unit} {line}"
            if (first := lines.setdefault((stream, site["id"]), line)) != line:
                raise InputError(
                    f"{place}: the name {quote(site['id'])} is in {self._reader.unit} {first} too. "
                    "Each site needs its own; id_column names another column"
                )
            try:
                sites[stream].append(site | _capacity(cells.get(self._roles.capacity or ""), numbers))
            except ValueError as error:
                raise InputError(f"{place}, column {quote(self._roles.capacity)}: {error}") from None
        self._tell(len(lines), len(rows) - len(lines))
        return sites

    def _rows(self, points: Points) -> Iterator[tuple[int, str | None, Site, dict[str, Any]]]:
        for row, (place, cells) in enumerate(zip(points.rows(), points.cells or (), strict=True)):
            site = {"id": points.ids[row], "coordinates": place.tolist()}
            by_name = {name: it for name, it in zip(self._reader.column_names, cells, strict=True) if name}
            yield points.lines[row], points.streams[row] if self._roles.stream else None, site, by_name

    def _choose(self, names: list[str]) -> ReadOptions:
        file, has_totals = self._file, {"center_id", "name", "capacity"} <= set(names)
        free = [name for name in names if name and not (has_totals and name in _TOTALS)]
        streams = [_exactly(name) for name in (self._points.stream_column, "stream") if name]
        stream = file.stream_column or _find(free, streams, "stream")
        capacities = [_exactly(file.capacity_column)] if file.capacity_column else _CAPACITIES
        if not (capacity := _find(free, capacities, "capacity")) and file.capacity_column:
            raise Fault(f"it has no column {quote(file.capacity_column)} (capacity_column)")
        free = [name for name in free if name not in (stream, capacity)]
        name = file.id_column or ("center_id" if has_totals else _find(free, _NAMES, "id"))
        self._roles = _Roles(name, capacity, stream, has_totals and not file.id_column)
        # The points' own columns, where the sites have them too, keep both in one order.
        shared = self._points.columns if set(self._points.columns) <= set(names) else ()
        if has_totals:
            shared = tuple(names[names.index("name") + 1 : names.index("capacity")])
        return replace(
            self._options,
            columns=file.columns or shared,
            id_column=name,
            stream_column=stream,
            ignored=(*filter(None, [capacity]), *((*_TOTALS, "name") if has_totals else ())),
        )

    def _warn(self, note: str) -> None:
        """The reader's advice names flags that are for the points, so only its warnings are passed on."""
        if note.startswith(("warning: ", "Not UTF-8")):
            self._notify(f"{note} ({self._reader.name})")

    def _tell(self, count: int, gone: int) -> None:
        roles, names = self._roles, self._reader.coordinate_names
        named = "'name'" if roles.has_totals else quote(roles.name) if roles.name else "the row numbers"
        parts = {
            f"Sites: {count:,} from {self._reader.name}": True,
            f"Left out as closed or retired: {gone:,}": gone,
            "They start empty": "load" in self._reader.column_names,
            f"Names: {named}": True,
            f"Streams: {quote(roles.stream)}": roles.stream,
            f"Coordinates: {', '.join(map(quote, names)) if len(names) <= _LISTED else len(names)}": True,
            f"Capacities: {quote(roles.capacity) if roles.capacity else 'no column, so the setting'}": True,
            "They count in the unit of the scaled weights": self._points.weight_scale,
        }
        self._notify(" ".join(f"{part}." for part, applies in parts.items() if applies))


def _find(names: Sequence[str], patterns: Sequence[str], role: str) -> str | None:
    """The column that fits the earliest pattern. Any of several will do for a name, and none for the rest."""
    for pattern in patterns:
        fitting = [name for name in names if re.fullmatch(pattern, words_of(name))]
        if len(fitting) > 1 and role != "id":
            raise Fault(
                f"{' and '.join(map(quote, fitting))} could each be the {role}. Name one, as in: "
                f"""--centers '{{"file": "…", "{role}_column": "…"}}'"""
            )
        if fitting:
            return fitting[0]
    return None


def _exactly(name: str) -> str:
    return re.escape(words_of(name))


def _unguarded(name: object) -> str:
    """Without the apostrophe that `cluster` puts before what a spreadsheet would run."""
    return "" if name is None else re.sub(r"^'(?=\s*[=+\-@])", "", str(name))


def _capacity(cell: object, numbers: Numbers) -> Site:
    """A site with an empty cell has none of its own."""
    if cell is None or not str(cell).strip():
        return {}
    value = numbers.read(cell, counts=True)
    if value % 1 or not 1 <= value <= MAX_CAPACITY:
        raise ValueError(f"the capacity {quote(cell)} is not a whole number from 1 to {MAX_CAPACITY:,}")
    return {"capacity": int(value)}
