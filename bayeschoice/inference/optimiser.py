"""Climbing to a maximum, and measuring the curvature there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central, resolved

type Objective = Callable[[Array], tuple[float, Array]]

_FLATTEST = 1e-6  # the least curvature, in the space's own scales, that a direction is taken to have


@dataclass(frozen=True)
class Mode:
    """A maximum. ``factor @ factor.T`` is the inverse of the curvature there.

    A search from several starts lists the ``rivals`` that it found, and whether one start ``alone`` reached this.
    """

    u: Array
    value: float
    factor: Array
    converged: bool
    rivals: tuple["Mode", ...] = ()
    alone: bool = False


def find_mode(objective: Objective, start: Array, scales: Array, terms: float, rounds: int = 12) -> Mode:
    """Climb by L-BFGS, measure the curvature, and climb again in coordinates that undo it."""
    u, factor = start, np.diag(scales / np.sqrt(terms))
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            u = climb(objective, u, factor)
            value, gradient = objective(u)
            relative = factor / scales[:, None]
            curvature = curvature_at(objective, u, factor) + _FLATTEST * relative.T @ relative
            if not np.isfinite(curvature).all():
                return Mode(u, value, factor, False)
            sizes, directions = np.linalg.eigh(curvature)
            bends = np.maximum(np.abs(sizes), 1e-12 * np.abs(sizes).max())
            factor = factor @ (directions / np.sqrt(bends)) @ directions.T
            to_gain = 0.5 * np.sum((gradient @ factor) ** 2)
            if to_gain < 1e-8 + 1e-14 * abs(value) and bends.max() < 1e6 * bends.min():
                return Mode(u, value, factor, bool(sizes.min() > -1e-3 * sizes.max()))
    return Mode(u, value, factor, bool(to_gain < 1e-4))


def refined(objective: Objective, u: Array, factor: Array) -> Mode:
    """`find_mode` from near a maximum, where a ``factor`` about undoes the curvature."""
    mode = find_mode(in_coordinates(objective, u, factor), np.zeros(factor.shape[1]), np.ones(factor.shape[1]), 1)
    return Mode(u + factor @ mode.u, mode.value, factor @ mode.factor, mode.converged)


def in_coordinates(objective: Objective, u: Array, factor: Array) -> Objective:
    """The objective at ``u + factor @ z``, as a function of ``z``."""

    def moved(z: Array) -> tuple[float, Array]:
        value, gradient = objective(u + factor @ z)
        return value, gradient @ factor

    return moved


def holding(objective: Objective, u: Array, free: Array) -> Objective:
    """The objective in the coordinates ``free``, with the others as they are in ``u``."""

    def part(values: Array) -> tuple[float, Array]:
        whole = u.copy()
        whole[free] = values
        value, gradient = objective(whole)
        return value, gradient[free]

    return part


def climb(objective: Objective, u: Array, factor: Array, tolerance: float = 1e-15, steps: int | None = None) -> Array:
    """One run of L-BFGS along the columns of ``factor``, which steps back from where the objective is not finite."""
    from scipy.optimize import minimize

    at_start = objective(u)[0]
    best = (np.inf, np.zeros(u.size), np.zeros(u.size))  # the least loss so far, its place and its gradient

    def loss(z: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = objective(u + factor @ z)
        if np.isfinite(value + gradient.sum()):
            found = at_start - value, -(gradient @ factor)
            best = (found[0], z.copy(), found[1]) if found[0] < best[0] else best
            return found
        # The far side of a parabola, so that the line search about halves its step. A huge value would stop it dead.
        return best[0] + abs(float(best[2] @ (z - best[1]))), -3 * best[2]

    options = {"maxiter": steps or 200 + 2 * u.size, "maxcor": 30, "ftol": tolerance, "gtol": 1e-6, "maxls": 40}
    end = minimize(loss, np.zeros(u.size), jac=True, method="L-BFGS-B", options=options)
    return u + factor @ (end.x if end.fun <= best[0] + 1e-9 and np.isfinite(best[0]) else best[1])


def curvature_at(objective: Objective, u: Array, factor: Array, step: float = 1e-4) -> Array:
    """Minus the second derivatives along the columns of ``factor``, by central differences of the gradient."""
    curvature = -central(lambda at: objective(at)[1], u, factor.T, resolved(step, u, factor.T)) @ factor
    return (curvature + curvature.T) / 2
