"""Coordinates in which a density's curved ridges are straight, so that one metric suits the whole of it.

The variance of a rare alternative is barely known, and its coefficients grow in proportion to its standard
deviation: a curved funnel. Each such direction is followed outwards from the mode, and the other coordinates are
measured from their conditional mode, in their conditional spread. That is a change of variables with a known
Jacobian, so a poor fit costs speed, never exactness.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from bayeschoice.inference.optimiser import Objective, find_mode, holding, in_coordinates
from bayeschoice.numerics.compiled import Array

_MOST_RIDGES = 3
_LEAST_SPREAD = 0.15  # of a logarithm, or the like, that could be wide enough to curve
_MOST_KNOTS, _DEEPEST = 8, 7.0  # on each side of the mode, and the fall in log density at which they end


class Bend:
    """``x[others] = centre(t) + exp(log_scale(t)) * (shear(t) @ z[others])``, where ``t = x[along] = z[along]``."""

    def __init__(self, along: int, knots: Array, centres: Array, factors: Array) -> None:
        self.along, self.others = along, np.delete(np.arange(centres.shape[1] + 1), along)
        scales = np.diagonal(factors, axis1=1, axis2=2)
        shears = np.swapaxes(factors / scales[:, :, None], 0, 1)
        parts = np.stack([centres, np.log(scales), *shears], axis=1)
        self.ends = knots[0], knots[-1]
        self.spline = CubicSpline(knots, parts, bc_type="natural")

    def forward(self, z: Array) -> tuple[Array, float, Callable[[Array], Array]]:
        """``x``, the log Jacobian, and what turns a log density's gradient in ``x`` into that of ``z``'s own."""
        (parts, slopes), w = self._at(z[self.along]), z[self.others]
        scale = np.exp(parts[1])
        offset = scale * (parts[2:] @ w)
        x = z.copy()
        x[self.others] = parts[0] + offset

        def pull_back(gradient: Array) -> Array:
            by_others, result = gradient[self.others], gradient.copy()
            result[self.along] += by_others @ (slopes[0] + slopes[1] * offset + scale * (slopes[2:] @ w))
            result[self.along] += slopes[1].sum()
            result[self.others] = (by_others * scale) @ parts[2:]
            return result

        return x, parts[1].sum(), pull_back

    def inverse(self, x: Array) -> Array:
        parts, z = self._at(x[self.along])[0], x.copy()
        offset = (x[self.others] - parts[0]) / np.exp(parts[1])
        z[self.others] = solve_triangular(parts[2:], offset, lower=True, check_finite=False)
        return z

    def _at(self, t: float) -> tuple[Array, Array]:
        """The centre, the log scale and the rows of the shear, with their slopes. Past the knots they go straight."""
        inside = min(max(t, self.ends[0]), self.ends[1])
        slopes = self.spline(inside, 1)
        return self.spline(inside) + (t - inside) * slopes, slopes


@dataclass(frozen=True)
class Chart:
    """``u = origin + factor @ x``, where ``x`` is ``z`` after the ``bends``, the last of them first."""

    origin: Array
    factor: Array
    bends: tuple[Bend, ...] = ()

    def point(self, z: Array) -> Array:
        for bend in reversed(self.bends):
            z = bend.forward(z)[0]
        return self.origin + self.factor @ z

    def coordinates(self, u: Array) -> Array:
        z = np.linalg.solve(self.factor, u - self.origin)
        for bend in self.bends:
            z = bend.inverse(z)
        return z

    def density(self, objective: Objective) -> Objective:
        """The log density of ``z`` and its gradient, from those of ``u``."""

        def charted(z: Array) -> tuple[float, Array]:
            total, pull_backs = 0.0, []
            for bend in reversed(self.bends):
                z, log_jacobian, pull_back = bend.forward(z)
                total += log_jacobian
                pull_backs.append(pull_back)
            value, gradient = objective(self.origin + self.factor @ z)
            gradient = gradient @ self.factor
            for pull_back in reversed(pull_backs):
                gradient = pull_back(gradient)
            return total + value, gradient

        return charted


def straightened(objective: Objective, mode: Array, factor: Array, gauge: Array) -> Chart:
    """A chart that follows the widest directions by the ``gauge``, whose rows are the slopes of logarithms."""
    _, spreads, rotation = np.linalg.svd(gauge @ factor)
    chart = Chart(mode, factor @ rotation.T)
    for along in np.flatnonzero(spreads[: _MOST_RIDGES if mode.size > 1 else 0] > _LEAST_SPREAD).tolist():
        found = dict(knot for side in (1, -1) for knot in _follow(chart.density(objective), mode.size, along, side))
        if len(found) > 2:
            knots = sorted(found)
            centres, factors = (np.array(part) for part in zip(*(found[t] for t in knots), strict=True))
            chart = Chart(mode, chart.factor, (*chart.bends, Bend(along, np.array(knots), centres, factors)))
    return chart


def _follow(objective: Objective, size: int, along: int, side: int) -> Iterator[tuple[float, tuple[Array, Array]]]:
    """Values of one coordinate from 0 outwards, with the others' conditional mode and Cholesky factor at each."""
    centre, factor, drift, highest = np.zeros(size - 1), np.eye(size - 1), np.zeros(size - 1), -np.inf
    for knot in range(_MOST_KNOTS + 1):
        point, others = np.insert(centre + drift, along, side * knot), np.delete(np.arange(size), along)
        given = in_coordinates(holding(objective, point, others), centre + drift, factor)
        if not np.isfinite(given(np.zeros(size - 1))[0]):
            return
        if not (mode := find_mode(given, np.zeros(size - 1), np.ones(size - 1), 1)).converged:
            return
        w, spread = mode.u, mode.factor
        moved = drift + factor @ w
        centre, drift = centre + moved, moved * (knot > 0)
        factor = factor @ np.linalg.cholesky(spread @ spread.T)
        yield side * knot, (centre, factor)
        height = given(w)[0] + np.log(factor.diagonal()).sum()
        if height < (highest := max(highest, height)) - _DEEPEST:
            return
