"""Settings for files of sites. This layer reads none: `files/sites.py` puts the sites in their place."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from coca_stream.clustering.settings import SettingsModel, Whole

PLANNING = ("k", "capacity", "fill", "objective", "metric", "p", "seed", "hold_for")
"""The settings that play a part in planning sites."""


class SitesFile(SettingsModel):
    """A file of sites. Whatever is left out is worked out from it."""

    file: str = Field(min_length=1)
    columns: tuple[str, ...] = ()
    id_column: str | None = None
    capacity_column: str | None = None
    stream_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1, pattern='[^"\r\n]')
    decimal: Literal["point", "comma"] | None = None
    skip_lines: Whole = Field(default=0, ge=0)


def file_of(centers: object) -> dict[str, Any] | None:
    """The values of a `SitesFile`, if `centers` is a file's name or a table that has one."""
    if isinstance(centers, str) and not centers.lstrip().startswith(("[", "{")):
        return {"file": centers}
    return centers if isinstance(centers, dict) and "file" in centers else None


def tables_with_files(values: Mapping[str, Any]) -> dict[str | None, dict[str, Any]]:
    """The file of each stream's table that names one, and under None that of the top level."""
    streams = values.get("streams")
    tables = {None: values, **(streams if isinstance(streams, dict) else {})}
    files = {name: file_of(it.get("centers")) for name, it in tables.items() if isinstance(it, Mapping)}
    return {name: file for name, file in files.items() if file is not None}


def look_in(folder: Path, values: dict[str, Any]) -> None:
    """Makes the files' names count from the folder of the settings file."""
    for stream, file in tables_with_files(values).items():
        table = values if stream is None else values["streams"][stream]
        table["centers"] = file | {"file": str(folder / str(file["file"]))}
