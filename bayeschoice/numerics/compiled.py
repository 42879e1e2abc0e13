"""How kernels are compiled, and the ``exp`` and ``log`` that let their loops use vector instructions.

Numba calls the C library's ``exp`` and ``log`` one number at a time, which stops a whole loop from being
vectorised. The two here are plain arithmetic, good to a few units in the last place.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayeschoice.numerics.kernel_cache import cached

type Array = NDArray[Any]


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    return cached(numba.njit(nogil=True, error_model="numpy", **options)(function), function)


@cache
def reuse_freed_arrays() -> None:
    """glibc hands large freed blocks back to the system, so that each gradient would fault its arrays' pages in again.

    It keeps those up to the largest that it has seen freed, as it would after any program's first large array.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile and cache. NaN and infinity keep their meaning, and sums keep their order."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel[F: Callable[..., Any]](function: F) -> F:
    """As `kernel`, but sums may be reordered, which is what lets a dot product be vectorised."""
    return _compiled(function, fastmath={"contract", "reassoc", "nsz"})


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A small function that the compiler pastes into the loops that call it."""
    return _compiled(function, fastmath={"contract"}, forceinline=True, no_cfunc_wrapper=True)


def pasted[F: Callable[..., Any]](function: F) -> F:
    """A function that is pasted into its caller before compiling. Each level of calls is compiled again otherwise."""
    return _compiled(function, inline="always", fastmath={"contract"})


def stage[F: Callable[..., Any]](function: F, summing: bool = False) -> F:
    """A part of a kernel that makes no arrays, and so need not count references to those that it slices."""
    fastmath = {"contract", "reassoc", "nsz"} if summing else {"contract"}
    return _compiled(function, fastmath=fastmath, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def summing_stage[F: Callable[..., Any]](function: F) -> F:
    return stage(function, summing=True)


@pasted
def aligned_rows(rows: int, width: int) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(rows * width + 8)
    first = (-np.int64(room.ctypes.data) % 64) // 8
    return room[first : first + rows * width].reshape((rows, width))


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


_bits = _reinterpret(numba.float64, numba.int64)
_float = _reinterpret(numba.int64, numba.float64)

_LN2_HIGH = 0.6931471803691238  # ln 2 in two parts, so that a whole number times the first is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_SQRT_HALF_BITS = int(np.float64(np.sqrt(0.5)).view(np.int64))


@inlined
def vector_exp(x: float) -> float:
    """``exp(x)``: 0 below -708, and held at ``exp(709)`` above 709. NaN stays NaN."""
    held = 709.0 if x > 709.0 else x
    shifted = held * (1 / np.log(2.0)) + _ROUNDER
    twos = shifted - _ROUNDER
    r = held - twos * _LN2_HIGH - twos * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Taylor's series to r^13, grouped so that the products do not wait for one another.
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return 0.0 if x < -708.0 else series * _float((_bits(shifted) + 1023) << 52)


@inlined
def vector_log(x: float) -> float:
    """``log(x)`` for a finite ``x`` of at least 1e-307. Infinity and NaN give NaN; the rest is unchecked."""
    twos = (_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _float(_bits(x) - (twos << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    # log(mantissa) = 2 atanh(s)
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    high = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
    series = 2.0 * s + s * z * (low + z4 * (high + z4 * (2 / 19)))
    whole = _float(twos + _bits(_ROUNDER)) - _ROUNDER
    return whole * _LN2_HIGH + (series + whole * _LN2_LOW) + (x - x)
