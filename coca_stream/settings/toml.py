"""Reads a settings file, however an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from coca_stream.errors import SettingsError

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table, with the settings' names in their usual spelling."""
    try:
        text = _decode(path.read_bytes())
        table = tomllib.loads(re.sub("\r+\n?", "\n", text).rstrip("\x1a\x00"))
    except OSError as error:
        raise SettingsError(f"config: cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise SettingsError(f"config: {path} is not valid TOML: {error}") from None
    if line := _undecodable_value(text, table):
        raise SettingsError(
            f"config: line {line} of {path} is not UTF-8, and its code page cannot be told; "
            "save the file as UTF-8"
        )
    settings = _respell(table)
    if isinstance(streams := settings.get("streams"), dict):
        settings["streams"] = {name: _respell(stream) for name, stream in streams.items()}
    return settings


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\x00" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8", errors="replace").lstrip("\ufeff")


def _undecodable_value(text: str, table: dict[str, Any]) -> int | None:
    """A legacy code page does no harm in a comment, but a guess at a name or a password would."""
    if "\ufffd" not in repr(table):
        return None
    lines = enumerate(text.splitlines(), 1)
    return next((number for number, line in lines if "\ufffd" in line and line.lstrip()[0] != "#"), None)


def _respell(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    respelled: dict[str, Any] = {}
    for key, value in table.items():
        name = re.sub(r"[-\s]+", "_", key.strip().lower())
        if name in respelled:
            raise SettingsError(f"{name}: is given twice in the config file")
        respelled[name] = [_respell(item) for item in value] if isinstance(value, list) else value
    return respelled
