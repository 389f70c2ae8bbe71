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
_TEXT_OR_COMMENT = r"""(?s:"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5})|"(?:\\.|[^"\\\n])*"|'.*?'|#.*"""
_TEXTS = re.compile(_TEXT_OR_COMMENT)
# What comes along when settings are pasted from a web page.
_ODD_SPACES = re.compile(f"({_TEXT_OR_COMMENT})|[\xa0\u2000-\u200b\u202f\u3000\ufeff]")
# What a line that is not TOML most likely meant. The line is never shown, as it may hold a password.
_SLIPS = {
    r"[^\"']*[\u2018\u2019\u201c-\u201e]": 'Quotes must be plain ones: "',
    r"[^=]*=\s*-?\d+[, ]\d": "Write a number as 0.85 or 1500, and a list as [1, 2]",
    r'[^=]*=\s*"[^"]*\\': "A text with a backslash needs single quotes",
    r"[^=]*=\s*(?:True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"[^=]*=\s*(?!true\b|false\b)(?:[^\W\d]|/|[\d.]+:)": 'A text needs quotes, as in algorithm = "paced"',
    r"\s*[\w.-]+\s*:": "Write a setting as name = value",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's table, with the settings' names in their usual spelling."""
    try:
        text = re.sub("\r+\n?", "\n", _decode(path.read_bytes())).rstrip("\x1a\x00")
        table = tomllib.loads(_ODD_SPACES.sub(lambda match: match[1] or " ", text))
    except OSError as error:
        raise SettingsError(f"config: cannot read {path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"config: {path} is not valid TOML: {error}{_advice(text, error)}") from None
    except (UnicodeError, RecursionError) as error:
        raise SettingsError(f"config: {path} is not valid TOML: {error}") from None
    if line := _undecodable_line(text):
        raise SettingsError(
            f"config: line {line} of {path} is not UTF-8, and its code page cannot be told; "
            "save the file as UTF-8"
        )
    settings: dict[str, Any] = _respell(table)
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


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if "overwrite" in str(error):
        return ". The setting is given twice"
    return next((f". {advice}" for slip, advice in _SLIPS.items() if re.match(slip, line)), "")


def _undecodable_line(text: str) -> int | None:
    """A legacy code page does no harm in a comment, but a guess at a name or a password would."""
    for match in _TEXTS.finditer(text):
        if "\ufffd" in match[0] and not match[0].startswith("#"):
            return text.count("\n", 0, match.start()) + 1
    return None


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
