"""Fits the process's memory management to a loop that makes and drops 100,000 small objects for each batch.

Left alone, the cycle collector walks every batch several times, and the allocators hand each batch's memory
back to the system, to fault it in again a moment later. Together that costs a third of the loop's time.
"""

import contextlib
import ctypes
import gc
import time

_COLLECTION_SECONDS = 2.0
_MALLOC_OPTIONS = {-1: 64 * 2**20, -3: 16 * 2**20}  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD
_KEPT_ARENAS, _ARENA_BYTES = 40, 2**20
_SMALL_OBJECT = 448  # bytes; CPython puts objects of up to 512 in its arenas


class Housekeeper:
    """Make one when start-up is over, and call `tidy` between batches."""

    def __init__(self) -> None:
        with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library keeps its own ways
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)
        # CPython gives an arena back once it is empty, so something is left in each.
        filling = [bytes(_SMALL_OBJECT) for _ in range(_KEPT_ARENAS * _ARENA_BYTES // _SMALL_OBJECT)]
        self._anchors = filling[:: _ARENA_BYTES // 2 // _SMALL_OBJECT]
        gc.freeze()
        gc.set_threshold(1_000_000)
        self._collected = time.monotonic()

    def tidy(self) -> None:
        if time.monotonic() - self._collected > _COLLECTION_SECONDS:
            gc.collect()
            self._collected = time.monotonic()
