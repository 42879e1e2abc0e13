"""The coefficients of a normal regression under any independent priors and bounds, by slice sampling (Neal 2003)."""

import numpy as np
from scipy.linalg import solve_triangular

from bayeschoice.numerics.compiled import Array, kernel
from bayeschoice.numerics.densities import log_shape

_PASSES = 2
_WIDTH = 3.0  # of a first bracket, in standard deviations
_MOST_WIDTHS, _MOST_SHRINKS = 12, 20


def update_coefficients(
    values: Array, score: Array, information: Array, bounds: Array, forms: Array, rng: np.random.Generator
) -> Array:
    """A move that keeps the posterior, given the log likelihood's gradient at ``values`` and its curvature.

    ``bounds`` and ``forms`` are as in `densities`. The slices lie along directions that would be independent if the
    priors were normal. Bounded coefficients come last, so that most directions leave them alone.
    """
    order = np.argsort(np.isfinite(bounds).any(axis=1), kind="stable")
    information, forms = information[np.ix_(order, order)], forms[order]
    factor = np.linalg.cholesky(information + np.diag(forms[:, 2] ** -2.0))
    directions = np.ascontiguousarray(solve_triangular(factor, np.eye(order.size), lower=True, check_finite=False))
    uniforms = rng.random((_PASSES * order.size, 3 + _MOST_SHRINKS))
    drawn = np.empty(order.size)
    drawn[order] = _slices(
        values[order],
        directions @ score[order],
        directions @ information @ directions.T,
        directions,
        bounds[order],
        forms,
        uniforms,
    )
    return drawn


@kernel
def _log_density(
    t: float, slope: float, bend: float, values: Array, direction: Array, bounds: Array, forms: Array
) -> float:
    """At ``values + t * direction``, less a constant."""
    total = t * (slope - 0.5 * t * bend)
    for i in range(direction.size):
        value = values[i] + t * direction[i]
        if not bounds[i, 0] < value < bounds[i, 1]:
            return -np.inf
        total += log_shape(int(forms[i, 0]), (value - forms[i, 1]) / forms[i, 2], forms[i, 3], forms[i, 4])[0]
    return total


@kernel
def _slices(
    values: Array, slopes: Array, bends: Array, directions: Array, bounds: Array, forms: Array, uniforms: Array
) -> Array:
    """A slice for each row of ``uniforms``. ``slopes`` and ``bends`` are the likelihood's, along the directions."""
    for n in range(uniforms.shape[0]):
        k = n % values.size
        line = (slopes[k], bends[k, k], values, directions[k, : k + 1], bounds, forms)
        level = _log_density(0.0, *line) + np.log1p(-uniforms[n, 0])
        left, to_left = -_WIDTH * uniforms[n, 1], int(_MOST_WIDTHS * uniforms[n, 2])
        right, to_right = left + _WIDTH, _MOST_WIDTHS - 1 - to_left
        while to_left > 0 and _log_density(left, *line) > level:
            left, to_left = left - _WIDTH, to_left - 1
        while to_right > 0 and _log_density(right, *line) > level:
            right, to_right = right + _WIDTH, to_right - 1
        for shrink in range(3, uniforms.shape[1]):
            t = left + (right - left) * uniforms[n, shrink]
            if _log_density(t, *line) > level:
                for i in range(values.size):
                    values[i] += t * directions[k, i]
                    slopes[i] -= t * bends[k, i]
                break
            left, right = (t, right) if t < 0 else (left, t)
    return values
