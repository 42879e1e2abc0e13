"""The standard normal below a limit, by inversion, in loops that the compiler can vectorise.

Tail probabilities are held as ``exp(-t^2 / 2)`` times a ratio of modest size, so nothing underflows however
far out the limit lies. The two smooth functions needed are interpolated from SciPy's at import.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri_exp

from bayeschoice.numerics.compiled import Array, inlined, kernel, stage, vector_exp, vector_log

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_GRAIN = 2.0**-53  # uniforms keep this far from 0 and 1, so that 1 - uniform does too
_TINY = 1e-290

# Each half-line is folded onto [-1, 1]; these constants say where the fold puts its middle.
_TAIL_FOLD = 5.0
_QUANTILE_FOLD = 7.0
_LOG_MEDIAN_DEPTH = np.log(np.log(2.0))
_QUANTILE_REACH = 40 / (40 + _QUANTILE_FOLD)  # past a depth of e^40 the quantile is -sqrt(2 depth) exactly


def _interpolate(function: Callable[[Array], Array], terms: int) -> tuple[float, ...]:
    """Coefficients from the constant up. As a tuple they are compiled in, and a loop round them is vectorised."""
    return tuple(Chebyshev.interpolate(function, terms - 1).convert(kind=Polynomial).coef.tolist())


def _folded_tail(y: Array) -> Array:
    distance = _TAIL_FOLD * (1 + y) / (1 - y)
    return erfcx(distance / np.sqrt(2)) / 2 * (distance + _TAIL_FOLD)


def _folded_quantile(y: Array) -> Array:
    share = (y + 1) / 2 * _QUANTILE_REACH
    depth = np.exp(_LOG_MEDIAN_DEPTH + _QUANTILE_FOLD * share / (1 - share))
    return ndtri_exp(-depth) / np.sqrt(depth)


_TAIL = _interpolate(_folded_tail, 20)
_QUANTILE = _interpolate(_folded_quantile, 32)


@inlined
def _four_terms(c: tuple[float, ...], y: float) -> float:
    return (c[0] + c[1] * y) + (y * y) * (c[2] + c[3] * y)


@inlined
def _sixteen_terms(c: tuple[float, ...], y: float) -> float:
    """Estrin's scheme, whose products do not wait for one another."""
    y4 = (y * y) * (y * y)
    low, high = _four_terms(c[:4], y) + y4 * _four_terms(c[4:8], y), _four_terms(c[8:12], y)
    return low + (y4 * y4) * (high + y4 * _four_terms(c[12:16], y))


@inlined
def _sixteenth_power(y: float) -> float:
    y4 = (y * y) * (y * y)
    return (y4 * y4) * (y4 * y4)


@inlined
def _tail_ratio(t: float) -> float:
    """``Phi(-|t|) / exp(-t^2 / 2)``."""
    inverse = 1.0 / (abs(t) + _TAIL_FOLD)
    y = (abs(t) - _TAIL_FOLD) * inverse
    return (_sixteen_terms(_TAIL[:16], y) + _sixteenth_power(y) * _four_terms(_TAIL[16:], y)) * inverse


@inlined
def _scaled_cdf(t: float) -> float:
    """``Phi(t)``, divided by ``exp(_exponent(t))``."""
    ratio = _tail_ratio(t)
    return ratio if t < 0.0 else 1.0 - ratio * vector_exp(-0.5 * t * t)


@inlined
def _exponent(t: float) -> float:
    return -0.5 * t * t if t < 0.0 else 0.0


@inlined
def normal_cdf(t: float) -> float:
    tail = _tail_ratio(t) * vector_exp(-0.5 * t * t)
    return tail if t < 0.0 else 1.0 - tail


@stage
def add_log_cdf(limit: Array, cdf: Array, total: Array) -> None:
    """Add ``log Phi(limit)`` to ``total``, and set ``cdf`` to the scaled form that the kernels below take."""
    for i in range(limit.size):
        cdf[i] = _scaled_cdf(limit[i])
    for i in range(limit.size):
        total[i] += vector_log(cdf[i]) + _exponent(limit[i])


@stage
def draw_below(limit: Array, uniform: Array, cdf: Array, draw: Array) -> None:
    """Set ``draw`` to ``Phi^-1(uniform Phi(limit))``."""
    for i in range(limit.size):
        p = uniform[i] * cdf[i]
        nearer_tail = 1.0 - p if (limit[i] >= 0.0) & (p > 0.5) else p
        draw[i] = -vector_log(max(nearer_tail, _TINY)) - _exponent(limit[i])
    for i in range(limit.size):
        depth = draw[i]
        beyond = vector_log(depth) - _LOG_MEDIAN_DEPTH
        y = min(2 / _QUANTILE_REACH * beyond / (beyond + _QUANTILE_FOLD) - 1.0, 1.0)
        ratio = _sixteen_terms(_QUANTILE[:16], y) + _sixteenth_power(y) * _sixteen_terms(_QUANTILE[16:], y)
        lower = ratio * np.sqrt(depth)
        draw[i] = min(-lower if (limit[i] >= 0.0) & (uniform[i] * cdf[i] > 0.5) else lower, limit[i])


@kernel
def truncated_normal(limit: Array, uniform: Array, draw: Array) -> None:
    """`draw_below` for callers who have no use for the probability."""
    cdf = np.empty(limit.size)
    for i in range(limit.size):
        cdf[i] = _scaled_cdf(limit[i])
    draw_below(limit, uniform, cdf, draw)


@stage
def pull_back_limit(limit: Array, uniform: Array, cdf: Array, draw: Array, weight: Array, slope: Array) -> None:
    """Turn ``slope`` from a derivative by the draw into one by the limit, adding ``weight log Phi(limit)``'s."""
    for i in range(limit.size):
        t, x = limit[i], draw[i]
        hazard = vector_exp(-0.5 * t * t - _exponent(t) - LOG_ROOT_TWO_PI) / cdf[i]
        slope[i] = weight[i] * hazard + slope[i] * uniform[i] * vector_exp(0.5 * (x - t) * (x + t))


@kernel
def uniform_of(limit: Array, draw: Array, uniform: Array) -> None:
    """The inverse of `draw_below`: set ``uniform`` to ``Phi(draw) / Phi(limit)``."""
    for i in range(limit.size):
        uniform[i] = _scaled_cdf(limit[i])
    for i in range(limit.size):
        ratio = _scaled_cdf(draw[i]) / uniform[i] * vector_exp(_exponent(draw[i]) - _exponent(limit[i]))
        uniform[i] = max(min(ratio, 1 - _GRAIN), _GRAIN)
