"""Numerical derivatives. Each gives a row for each of its ``directions``."""

from collections.abc import Callable

import numpy as np

from bayeschoice.numerics.compiled import Array


def central(function: Callable[[Array], Array | float], at: Array, directions: Array, step: float) -> Array:
    return np.array([(function(at + step * d) - function(at - step * d)) / (2 * step) for d in directions])


def one_sided(function: Callable[[Array], Array], at: Array, directions: Array, step: float, value: Array) -> Array:
    """From the ``value`` at ``at``, at half the cost. A negative step looks back, to tell a jump from a slope."""
    return np.array([(function(at + step * d) - value) / step for d in directions])


def resolved(step: float, at: Array, directions: Array) -> float:
    """A step that the rounding of ``at`` does not blur, as it would a short one in the log of a distant bound."""
    rounding = np.spacing(np.abs(at)) / np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
    return float(np.clip(1e5 * rounding.max(initial=0.0), step, max(step, 0.02)))
