"""Points and weights that integrate over independent standard normals.

Everybody gets the same points, so that estimates depend neither on the order of the rows nor on the ids.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayeschoice.numerics.compiled import Array

MOST_POINTS = 1_000_000

_MOST_GRID_DIMENSIONS = 2


class Points(NamedTuple):
    z: Array  # dimensions by points
    log_weights: Array


def default_count(dimensions: int) -> int:
    return {1: 100, 2: 700}.get(dimensions, 4_096)


@lru_cache(maxsize=16)
def normal_points(dimensions: int, count: int) -> Points:
    """About ``count`` points: the trapezoid rule within a ball in few dimensions, and Sobol's sequence in more."""
    z, log_weights = (_ball if dimensions <= _MOST_GRID_DIMENSIONS else _sobol)(dimensions, count)
    log_weights -= np.logaddexp.reduce(log_weights)
    # Both rules are symmetric. With the covariance exact too, so is every integral of a cubic.
    z = np.linalg.solve(np.linalg.cholesky((z * np.exp(log_weights)) @ z.T), z)
    return Points(np.ascontiguousarray(z), log_weights)


def _ball(dimensions: int, count: int) -> tuple[Array, Array]:
    volume = (2.0, np.pi)[dimensions - 1]
    steps = max((count / volume) ** (1 / dimensions), 1.0)
    radius = min(np.sqrt(2 * np.pi * steps), 5.5 - 0.25 * (dimensions - 1))  # the errors of tail and spacing balance
    axis = np.arange(-int(steps), int(steps) + 1) * radius / steps
    z = np.array(np.meshgrid(*[axis] * dimensions)).reshape(dimensions, -1)
    squares = (z * z).sum(axis=0)
    inside = squares <= radius**2 * (1 + 1e-9)
    return z[:, inside], -0.5 * squares[inside]


def _sobol(dimensions: int, count: int) -> tuple[Array, Array]:
    from scipy.special import ndtri
    from scipy.stats import qmc

    half = max(count // 2, 2 * dimensions)
    uniforms = qmc.Sobol(dimensions, rng=0).random_base2(int(np.ceil(np.log2(half))))[:half].T
    # A long panel can place a person far out in a tail, so the points spread wider, and weights undo that.
    z, width = ndtri(np.hstack([uniforms, 1 - uniforms])), 1 + 1.2 / dimensions
    return width * z, 0.5 * (1 - width**2) * (z * z).sum(axis=0)
