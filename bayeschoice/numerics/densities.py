"""Independent priors on bounded numbers, seen from the unbounded scale on which samplers move."""

from enum import IntEnum

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel


class Shape(IntEnum):
    NORMAL = 0
    LOGNORMAL = 1
    STUDENT = 2
    LAPLACE = 3
    GAMMA = 4
    INVERSE_GAMMA = 5
    BETA = 6


@inlined
def _bounded(u: float, lower: float, upper: float) -> tuple[float, float, float]:
    """The bounded value, its derivative in ``u``, and the derivative of that one's logarithm."""
    if np.isfinite(lower) and np.isfinite(upper):
        share, rest = 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
        return min(lower + (upper - lower) * share, upper), (upper - lower) * share * rest, rest - share
    if np.isfinite(lower):
        return lower + np.exp(u), np.exp(u), 1.0
    if np.isfinite(upper):
        return upper - np.exp(u), -np.exp(u), 1.0
    return u, 1.0, 0.0


@inlined
def log_shape(shape: int, z: float, a: float, b: float) -> tuple[float, float]:
    """A standardised log density, less its constant, and its derivative."""
    if shape == Shape.NORMAL.value:
        return -0.5 * z * z, -z
    if shape == Shape.LOGNORMAL.value:
        return -np.log(z) - 0.5 * (np.log(z) / a) ** 2, -(1 + np.log(z) / (a * a)) / z
    if shape == Shape.STUDENT.value:
        return -0.5 * (a + 1) * np.log1p(z * z / a), -(a + 1) * z / (a + z * z)
    if shape == Shape.LAPLACE.value:
        return -abs(z), -np.sign(z)
    if shape == Shape.GAMMA.value:
        return (a - 1) * np.log(z) - z, (a - 1) / z - 1
    if shape == Shape.INVERSE_GAMMA.value:
        return -(a + 1) * np.log(z) - 1 / z, (1 / z - a - 1) / z
    return (a - 1) * np.log(z) + (b - 1) * np.log1p(-z), (a - 1) / z - (b - 1) / (1 - z)


@kernel
def constrain(u: Array, bounds: Array) -> tuple[Array, Array]:
    """The bounded values and their derivatives. ``bounds`` has a row (lower, upper) for each."""
    values, slopes = np.empty(u.size), np.empty(u.size)
    for i in range(u.size):
        values[i], slopes[i], _ = _bounded(u[i], bounds[i, 0], bounds[i, 1])
    return values, slopes


@kernel
def log_prior(u: Array, bounds: Array, forms: Array) -> tuple[float, Array]:
    """The log density of ``u``, less a constant. ``forms`` has rows (shape, location, scale, a, b)."""
    total, gradient = 0.0, np.empty(u.size)
    for i in range(u.size):
        value, slope, bend = _bounded(u[i], bounds[i, 0], bounds[i, 1])
        scale = forms[i, 2]
        density, change = log_shape(int(forms[i, 0]), (value - forms[i, 1]) / scale, forms[i, 3], forms[i, 4])
        total += density if slope == 1.0 else density + np.log(abs(slope))
        gradient[i] = change * slope / scale + bend
    return total, gradient
