"""`@kernel`: how this package compiles a function, and where the machine code is kept.

numba's own cache goes stale when a kernel calls one in another file, and fails on a read-only install.
This one is keyed by the kernel's file and all of this package that it imports, and may be read where it
cannot be written.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent
_IMPORT = re.compile(r"\nfrom coca_stream([\w.]*) import (\([^)]*\)|.*)")


@functools.cache
def _imported_by(source: Path) -> list[Path]:
    found = []
    for module, names in _IMPORT.findall(source.read_text("utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        inner = [base / name for name in re.findall(r"\w+", names)] if base.is_dir() else []
        found += [file for each in (base, *inner) for file in (each.with_suffix(".py"), each / "__init__.py")]
    return [file for file in found if file.is_file()]


@functools.cache
def _digest(source: Path) -> bytes:
    """Of every file from which a constant or another kernel can get into the machine code."""
    sources = [source]
    for each in sources:
        sources += [file for file in dict.fromkeys(_imported_by(each)) if file not in sources]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).digest()


class _ShippedLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """Kernels that were compiled beside their source before the file system became read-only."""

    def ensure_cache_path(self) -> None:
        if not any(Path(self.get_cache_path()).glob("*.nbi")):
            raise FileNotFoundError(self.get_cache_path())


class _Locations(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (
        caching.UserProvidedCacheLocator,
        caching.InTreeCacheLocator,
        _ShippedLocator,
        caching.UserWideCacheLocator,
    )


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Locations

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename).resolve()
        if source.is_relative_to(_PACKAGE):
            stamp = _digest(source)
            self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: object, result: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, result)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, inline: bool = False, **options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Function | None = None, /, *, inline: bool = False, **options: Any) -> Any:
    """Compile `function` at its first call, with strict IEEE arithmetic and without the GIL.

    `options` go to `numba.njit`.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, **options)
    options = {"nogil": True, "error_model": "numpy", "inline": "always" if inline else "never", **options}
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # no folder to keep it in: compile at each start
        compiled._cache = _Cache(function)
    return cast(Function, compiled)
