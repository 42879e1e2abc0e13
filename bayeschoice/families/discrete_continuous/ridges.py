"""Sampling a posterior that bends and narrows along a few parameters.

Where the data says little of a nest's ``lambda``, the coefficients within the nest shrink with it and the ``r`` grow:
a funnel, which no linear change of coordinates undoes. The structural ``mu`` does the like. Given these *pivots* the
rest is nearly normal, so it is written as ``centre(pivots) + factor(pivots) @ z``, both being splines through its
conditional modes and curvatures. The Jacobian is counted: the splines affect the speed, and not the posterior.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeschoice.core.density import Density, Mode, find_mode
from bayeschoice.core.posterior import Target, identified_mode, sample_targets
from bayeschoice.core.results import Estimate
from bayeschoice.core.search import search_doubts
from bayeschoice.core.settings import Settings
from bayeschoice.core.whitening import Whitened
from bayeschoice.families.discrete_continuous.regression import Regressed, regression_for
from bayeschoice.numerics.compiled import Array

if TYPE_CHECKING:
    from bayeschoice.families.discrete_continuous.problem import JointProblem

_PROBES, _NEARLY_NORMAL = 40, 0.25
_DROP = 12.0  # how far the pivot's log density falls before its ridge is left
_MOST_KNOTS, _FIRST_STEP, _LONGEST_STEP, _GROWTH = 24, 0.4, 0.7, 1.15  # on each side of the mode


def sample_along_ridges(problem: "JointProblem", settings: Settings) -> Estimate:
    density = Density(problem, problem.space)
    mode = identified_mode(density, settings)
    target = _target(density, mode, problem.pivots())
    regression = None if _nearly_normal(target, mode.u.size) else regression_for(problem, density, mode)
    if regression:  # about three times the cost of a gradient
        regressed = Regressed(problem, problem.space, regression)
        target = _target(regressed, regressed.mode(mode.u), problem.pivots())
    estimate = sample_targets([target], mode.u.size, settings)
    if regression:
        estimate.draws = regression.restored(estimate.draws)
    estimate.doubts += search_doubts(density, mode, estimate.draws)
    return estimate


def _target(density: Density, mode: Mode, looseness: Mapping[int, float]) -> Target:
    """A position of ``looseness`` is a pivot if its sd, beside its size, is more than that."""
    space = density.space
    theta, slopes = space.constrain(mode.u)
    sds = np.abs(slopes) * np.linalg.norm(mode.factor[: slopes.size], axis=1)
    pivots = [i for i, at in enumerate(space.singles) if at in looseness and sds[i] > looseness[at] * theta[at]]
    return Straightened(density, mode, pivots) if 0 < len(pivots) < space.size else Whitened(density, mode)


def _nearly_normal(target: Target, size: int) -> bool:
    """Given the pivots and skewness apart, is the log density at standard normal draws close to that normal's own?"""
    gaps, count = [], len(target.pivots) if isinstance(target, Straightened) else 0
    with np.errstate(all="ignore"):
        for point in np.random.default_rng(0).standard_normal((_PROBES, size)):
            z = np.where(np.arange(size) < count, 0.0, point)
            above, centre, below = (target(point - times * z)[0] for times in range(3))
            gaps.append((above + below + z @ z) / 2 - centre)
    return bool(np.mean(np.abs(gaps)) < _NEARLY_NORMAL)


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
        step, trend = direction * min(self._mode_sds[pivot], _FIRST_STEP), np.zeros(self.rest.size)
        for _ in range(_MOST_KNOTS):
            u[pivot], u[self.rest] = u[pivot] + step, last.u + trend
            found = self._conditional(u, last.factor)
            usable = found.converged and np.isfinite(_height(found))
            knots[u[pivot]] = found if usable else last
            if not usable or _height(found) < (highest := max(highest, _height(found))) - drop:
                break
            step, trend, last = direction * min(abs(step) * _GROWTH, _LONGEST_STEP), found.u - last.u, found
        return knots

    def _conditional(self, u: Array, factor: Array) -> Mode:
        """The mode of the rest, from ``u`` and a guess at its ``factor``."""

        def objective(z: Array) -> tuple[float, Array]:
            moved = u.copy()
            moved[self.rest] += factor @ z
            value, gradient = self.density(moved)
            return value, gradient[self.rest] @ factor

        found = find_mode(objective, np.zeros(self.rest.size), np.ones(self.rest.size), 1)
        return Mode(u[self.rest] + factor @ found.u, found.value, factor @ found.factor, found.converged)


def _shape(mode: Mode) -> Array:
    lower = np.linalg.qr(mode.factor.T, mode="r").T
    return np.concatenate([mode.u, np.log(np.abs(lower.diagonal())), (lower / lower.diagonal()).ravel()])


def _height(mode: Mode) -> float:
    """The log density of the pivots alone, by Laplace's approximation."""
    return mode.value + float(np.linalg.slogdet(mode.factor)[1])
