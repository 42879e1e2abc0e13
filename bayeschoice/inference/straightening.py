"""Coordinates for a posterior that bends and narrows along a few parameters. They change how it is sampled only.

No linear change undoes such a funnel. But given these *pivots* the rest is nearly normal, so it is written as
``centre(pivots) + factor(pivots) @ z``, both being splines through its conditional modes and curvatures. The Jacobian
is counted, so a poor spline costs speed and never accuracy.
"""

from typing import Any

import numpy as np

from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import Mode, holding, refined
from bayeschoice.numerics.compiled import Array

_DROP = 12.0  # how far the pivot's log density falls before its ridge is left

_MOST_KNOTS, _FIRST_STEP, _LONGEST_STEP, _GROWTH = 40, 0.4, 0.7, 1.15  # on each side; steps are in scales
_MOST_FAILURES = 4  # of the climb to a knot, on each side
_MOST_CHANGE = 0.6  # in the log of any spread, from one knot to the next


class Straightened:
    """The log posterior in ``w``: first the standardised pivots, then ``z``. The pivots' effects are added up.

    A *shape* holds the rest's centre, the logs of its conditional sds, and a unit lower triangle, in one row.
    """

    def __init__(self, density: Density, mode: Mode, pivots: list[int]) -> None:
        from scipy.interpolate import CubicSpline

        self.density, self.anchor, self.pivots = density, mode.u.copy(), pivots
        self._mode_sds = np.linalg.norm(mode.factor, axis=1)
        self.rest = np.setdiff1d(np.arange(mode.u.size), pivots)
        root = np.linalg.qr(np.linalg.inv(mode.factor)[:, self.rest], mode="r")  # of the rest's curvature
        start = self._conditional(mode.u, np.linalg.inv(root))
        for pivot in pivots:  # a funnel's mode lies in its neck, and most of its mass elsewhere
            self.anchor[pivot], start = max(self._knots(pivot, start, 0.0).items(), key=lambda knot: _height(knot[1]))
        self.base = _shape(start)
        self.splines: list[Any] = []
        self.means, self.sds = np.empty((2, len(pivots)))
        for i, pivot in enumerate(pivots):
            knots = self._knots(pivot, start, _DROP)
            at = np.array(sorted(knots))
            self.splines.append(CubicSpline(at, [_shape(knots[s]) - self.base for s in at], bc_type="natural"))
            heights = np.array([_height(knots[s]) for s in at])
            mass = np.exp(heights - heights.max()) * np.gradient(at)
            self.means[i] = np.average(at, weights=mass)
            spread = np.sqrt(np.average((at - self.means[i]) ** 2, weights=mass))
            self.sds[i] = max(spread, np.diff(at).min() / 2)

    def __call__(self, w: Array) -> tuple[float, Array]:
        count = len(self.pivots)
        u, (_, log_sds, lower), slopes = self._placed(w)
        value, gradient = self.density(u)
        scaled, in_rest = np.exp(log_sds) * w[count:], gradient[self.rest]
        in_scaled = in_rest @ lower
        in_shape = np.concatenate([in_rest, in_scaled * scaled + 1, np.outer(in_rest, scaled).ravel()])
        in_pivots = (gradient[self.pivots] + slopes @ in_shape) * self.sds
        return value + log_sds.sum(), np.concatenate([in_pivots, in_scaled * np.exp(log_sds)])

    def theta(self, w: Array) -> Array:
        return self.density.space.theta(self._placed(w)[0])

    def _placed(self, w: Array) -> tuple[Array, tuple[Array, Array, Array], Array]:
        """``u``, the shape's parts, and its derivative in each pivot. Past the last knots the shape stays as it is."""
        u, shape, slopes = np.empty(w.size), self.base.copy(), np.zeros((len(self.pivots), self.base.size))
        u[self.pivots] = self.means + self.sds * w[: len(self.pivots)]
        for spline, at, slope in zip(self.splines, u[self.pivots], slopes, strict=True):
            within = min(max(at, spline.x[0]), spline.x[-1])
            shape += spline(within)
            if within == at:
                slope[:] = spline(at, 1)
        size = self.rest.size
        centre, log_sds, lower = shape[:size], shape[size : 2 * size], shape[2 * size :].reshape(size, size)
        u[self.rest] = centre + lower @ (np.exp(log_sds) * w[len(self.pivots) :])
        return u, (centre, log_sds, lower), slopes

    def _knots(self, pivot: int, start: Mode, drop: float) -> dict[float, Mode]:
        """Conditional modes at growing steps of one pivot each way, until its log density has fallen by ``drop``."""
        return {self.anchor[pivot]: start} | self._walk(pivot, start, -1, drop) | self._walk(pivot, start, 1, drop)

    def _walk(self, pivot: int, start: Mode, direction: int, drop: float) -> dict[float, Mode]:
        u, knots, last, highest = self.anchor.copy(), {}, start, _height(start)
        at, scale, trend = u[pivot], self.density.scales[pivot], np.zeros(self.rest.size)
        step, failures = min(self._mode_sds[pivot], _FIRST_STEP * scale), 0
        for _ in range(_MOST_KNOTS):
            u[pivot], u[self.rest] = at + direction * step, last.u + trend * step
            found = self._conditional(u, last.factor)
            if not (found.converged and np.isfinite(_height(found))):
                if (failures := failures + 1) == _MOST_FAILURES:
                    break
                step /= 2
                continue
            if _is_sudden(last, u[self.rest], found):
                step /= 2
                continue
            knots[at := u[pivot]] = found
            if _height(found) < (highest := max(highest, _height(found))) - drop:
                break
            step, trend, last = min(step * _GROWTH, _LONGEST_STEP * scale), (found.u - last.u) / step, found
        return knots or {at + direction * step: start}

    def _conditional(self, u: Array, factor: Array) -> Mode:
        """The mode of the rest, from ``u`` and a guess at its ``factor``."""
        return refined(holding(self.density, u, self.rest), u[self.rest], factor)


def _shape(mode: Mode) -> Array:
    lower = np.linalg.qr(mode.factor.T, mode="r").T
    return np.concatenate([mode.u, np.log(np.abs(lower.diagonal())), (lower / lower.diagonal()).ravel()])


def _is_sudden(last: Mode, expected: Array, found: Mode) -> bool:
    """Have the spreads changed much, or has the centre passed through infinity, as a factor's does at a power of 0?"""
    before, after = (_shape(mode)[mode.u.size : 2 * mode.u.size] for mode in (last, found))
    leapt = np.abs(found.u - expected) > np.maximum(np.abs(last.u), 5 * np.linalg.norm(last.factor, axis=1))
    return bool(leapt.any() or np.abs(after - before).max() > _MOST_CHANGE)


def _height(mode: Mode) -> float:
    """The log density of the pivots alone, by Laplace's approximation."""
    return mode.value + float(np.linalg.slogdet(mode.factor)[1])
