"""A digest of a source file and of all of this package that it can reach by importing.

A constant or another kernel gets into a kernel's machine code only that way. In doubt a file counts, as one
too many costs a compilation and one too few runs stale code.
"""

import ast
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_BY_NAME = {"importlib", "__import__"}  # these import what no reading can foresee


@functools.cache
def fingerprint(source: Path) -> bytes:
    sources = [source]
    for each in sources:
        sources += [file for file in _read(each)[1] if file not in sources]
    return hashlib.sha256(b"".join(_read(file)[0] for file in sources)).digest()


@functools.cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """The digest of the file alone, and the files that it imports."""
    text = source.read_bytes()
    files = (file for node in ast.walk(_imports_part(text)) for file in _reached_by(node, source))
    return hashlib.sha256(text).digest(), list(dict.fromkeys(files))


def _imports_part(text: bytes) -> ast.Module:
    """Every start pays for the parsing, so it ends after the last import where the text can be cut there."""
    end = text.find(b"\n\n", max(0, text.rfind(b"import")))
    try:
        return ast.parse(text[:end] if end >= 0 else text)
    except SyntaxError:
        return ast.parse(text)


def _reached_by(node: ast.AST, source: Path) -> Iterator[Path]:
    if isinstance(node, ast.Import):
        for alias in node.names:
            parts = alias.name.split(".")
            if parts[0] in _BY_NAME:
                yield from _files_of(_PACKAGE)
            elif parts[0] == _PACKAGE.name:  # without `as`, the name that it binds is the whole package
                yield from _files_of(_PACKAGE.joinpath(*parts[1:]) if alias.asname else _PACKAGE)
    elif isinstance(node, ast.ImportFrom):
        parts = node.module.split(".") if node.module else []
        if node.level or parts[0] == _PACKAGE.name:
            base = (source.parents[node.level - 1] if node.level else _PACKAGE.parent).joinpath(*parts)
            if not base.is_dir():
                yield from _files_of(base)
                return
            yield from base.glob("__init__.py")
            for alias in node.names:
                yield from _files_of(base if alias.name == "*" else base / alias.name)
        elif parts[0] in _BY_NAME:
            yield from _files_of(_PACKAGE)
    elif isinstance(node, ast.Name) and node.id in _BY_NAME:
        yield from _files_of(_PACKAGE)


@functools.cache
def _files_of(module: Path) -> list[Path]:
    """A module's file, or all of a package's, as its modules are its attributes."""
    files = [module.with_suffix(".py"), *(sorted(module.rglob("*.py")) if module.is_dir() else ())]
    return [file for file in files if file.is_file()]
