"""Where a kernel's machine code is kept. It builds on numba's private classes, so it may fail to import.

numba's own cache goes stale when a kernel calls one in another file, and fails on a read-only install.
This one is keyed by the kernel's file and all of this package that it imports, and may be read where it
cannot be written.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

from coca_stream.fingerprint import fingerprint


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


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if there is no folder for it. Its later failures go to `on_failure`."""

    _impl_class = _Locations

    def __init__(self, function: Callable[..., Any], on_failure: Callable[[Exception], None]) -> None:
        super().__init__(function)
        # If numba kept its index elsewhere, it would ignore this one and load stale code.
        if not isinstance(self._cache_file, caching.IndexDataCacheFile):  # type: ignore[has-type]
            raise TypeError("the index is of another kind")
        stamp = fingerprint(Path(function.__code__.co_filename).resolve())
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)
        self._on_failure = on_failure

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return super().load_overload(*arguments, **keywords)
        except Exception:  # such as a damaged file, or an index that names a class which has since moved
            self._attempt(lambda: self.flush())  # noqa: PLW0108
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        self._attempt(lambda: super(KernelCache, self).save_overload(*arguments, **keywords))

    def _attempt(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError:  # read-only or full
            pass
        except Exception as error:
            self._on_failure(error)
