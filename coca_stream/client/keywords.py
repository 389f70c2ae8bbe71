"""The settings of a client, as a Python caller gives them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coca_stream.errors import SettingsError
from coca_stream.settings.sources import FIELDS, Sources
from coca_stream.settings.validation import unknown


def gather(bootstrap_servers: str | None, config: str | Path | None, keywords: Mapping[str, Any]) -> Sources:
    """Keywords beat the TOML file. The environment is left alone: it belongs to the calling program."""
    if strangers := [f"{name}: {unknown(name, FIELDS)}" for name in keywords if name not in FIELDS]:
        raise SettingsError("\n".join(strangers))
    given = {"bootstrap_servers": bootstrap_servers, **keywords}
    given = {name: value for name, value in given.items() if value is not None}
    return Sources.gather(None if config is None else Path(config), given, environment={})
