"""`@kernel`: how this package compiles a function, and where the machine code is kept.

numba's own cache goes stale when a kernel calls one in another file, and fails on a read-only install.
This one is keyed by the source of the kernel's whole folder, and may be read where it cannot be written.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent


@functools.cache
def _folder_digest(folder: Path) -> bytes:
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if b"@kernel" in source)).digest()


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
            stamp = _folder_digest(_PACKAGE / source.relative_to(_PACKAGE).parts[0])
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
