"""`@kernel`: how this package compiles a function.

All that goes beyond `numba.njit` only saves time. Under a numba in which it fails, kernels are compiled
plainly, at every start.
"""

import contextlib
import functools
import gc
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

NOTICE = "coca-stream: compiling for this machine, which takes some seconds. Later runs start at once."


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
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        from coca_stream.kernel_cache import KernelCache

        compiled.__class__, compiled.options = _kernel_class(compiled.__class__), options
        with contextlib.suppress(RuntimeError, OSError):  # no folder to keep it in, or no source file
            compiled._cache = KernelCache(function, _warn_of_no_cache)
    except Exception as error:
        _warn_of_no_cache(error)
    return cast(Function, compiled)


def announce_compiling() -> None:
    """From now on, the first kernel that has to be compiled says so, if standard error is a terminal."""
    _watcher.wanted = True


def _warn_of_no_cache(error: Exception) -> None:
    _warn_once(f"its cache does not work with numba {numba.__version__} ({error!r})")


@functools.cache  # `warnings` forgets what it has shown whenever numba compiles
def _warn_once(cause: str) -> None:
    warnings.warn(f"coca-stream compiles its kernels at every start, as {cause}", RuntimeWarning, 1)


@functools.cache
def _kernel_class(dispatcher: Any) -> type:
    """Most kernels are called only by others, and the glue for a call from Python outweighs a small one.

    So a kernel that calls another gets a twin of it without that glue, which is kept as part of the caller.
    """

    class Twin(dispatcher):  # type: ignore[misc]
        def get_call_template(self, args: Any, kws: Any) -> Any:
            # Else it is compiled again for each constant that it is given.
            return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    class Kernel(dispatcher):  # type: ignore[misc]
        @functools.cached_property
        def _twin(self) -> Any:
            options = {**self.options, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
            twin = numba.njit(**options)(self.py_func)
            twin.__class__ = Twin
            return twin

        @property
        def _numba_type_(self) -> Any:
            return numba.typeof(self._twin)

    return Kernel


class _Watcher(event.Listener):  # type: ignore[misc]
    """Gives the notice, and rests the garbage collector, which would take a sixth of a compilation's time.

    numba compiles under a lock, so this sees one thread at a time.
    """

    wanted = announced = False
    _paused_for = None

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not dispatcher.py_func.__globals__.get("__name__", "").startswith(f"{__package__}."):
            return
        if self.wanted and not self.announced:
            self.announced = True
            with contextlib.suppress(AttributeError, OSError, ValueError):  # it is missing or closed
                if sys.stderr.isatty():
                    print(NOTICE, file=sys.stderr, flush=True)
        if gc.isenabled():
            self._paused_for = dispatcher
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


_watcher = _Watcher()
event.register("numba:compile", _watcher)
