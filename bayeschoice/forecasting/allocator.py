"""Letting a Dask worker reuse the memory of one draw for the next.

Dask starts its workers with glibc told to hand all freed memory back at once. Every array of every draw is then paged
in afresh, which doubles the time of a forecast.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # mallopt(3)
_AS_DASK_SETS = {_M_TRIM_THRESHOLD: 2**16, _M_MMAP_THRESHOLD: 2**17}
_REUSING = {_M_TRIM_THRESHOLD: 2**26, _M_MMAP_THRESHOLD: 2**25}  # the most that glibc would choose by itself


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Does nothing in any other process, or where the user has tuned the allocator."""
    tuned = {name: value for name, value in os.environ.items() if name.startswith("MALLOC_")}
    if tuned != {"MALLOC_TRIM_THRESHOLD_": str(_AS_DASK_SETS[_M_TRIM_THRESHOLD])} or platform.libc_ver()[0] != "glibc":
        yield
        return
    _set(_REUSING)
    try:
        yield
    finally:
        _set(_AS_DASK_SETS)


def _set(settings: dict[int, int]) -> None:
    for parameter, value in settings.items():
        ctypes.CDLL(None).mallopt(parameter, value)
