"""Coordinates that follow the posterior's ridge along one parameter. They change how it is sampled, not what it is.

A patient unit needs a far smaller flow than an impatient one to act in the same way, so the coefficients' centre and
spread both change many times over with the discount. An exponent does the same to the coefficient of its term.
"""

from typing import NamedTuple

import numpy as np

from bayeschoice.core.density import Density, Mode, find_mode
from bayeschoice.core.posterior import identified_mode, sample_targets
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Estimate
from bayeschoice.core.search import search_doubts
from bayeschoice.core.settings import Settings
from bayeschoice.numerics.compiled import Array

MOST_SIZE = 100
_FIRST_STEP, _GROWTH, _LONGEST_STEP = 0.75, 1.4, 0.75  # the first in sds at the mode, the longest in scales
_FARTHEST, _DEEPEST, _MOST_TRIALS = 12.0, 12.0, 40  # in scales; a fall in log density; on each side
_MOST_CHANGE = 0.6  # in the log of any spread, from one knot to the next


class _Knot(NamedTuple):
    """A value of the parameter; Laplace's log marginal density there; the others' mode, beside a Cholesky factor."""

    place: float
    height: float
    frame: Array


def sample_along(problem: Problem, position: int, settings: Settings) -> Estimate:
    density = Density(problem, problem.space)
    mode = identified_mode(density, settings)
    target = Ridge(density, mode, problem.space.singles.tolist().index(position))
    estimate = sample_targets([target], problem.space.size, settings, problem.cliffs)
    estimate.doubts += search_doubts(density, mode, estimate.draws)
    return estimate


class Ridge:
    """``z[0]`` gives one coordinate of ``u``. The others are whitened by their mode and curvature given that one."""

    def __init__(self, density: Density, mode: Mode, along: int) -> None:
        from scipy.interpolate import PchipInterpolator

        self._density, self._along, self._scale = density, along, density.scales[along]
        self._others = np.delete(np.arange(mode.u.size), along)
        step = min(_FIRST_STEP * float(np.linalg.norm(mode.factor[along])), _LONGEST_STEP * self._scale)
        middle = self._given(mode.u[along], mode.u[self._others])
        knots = [*reversed(self._walk(middle, -step)), middle, *self._walk(middle, step)]
        places, heights, frames = map(np.array, zip(*knots, strict=True))
        mass = np.exp(heights - heights.max()) * np.gradient(places)
        self._centre = np.average(places, weights=mass)
        self._sd = np.sqrt(np.average((places - self._centre) ** 2, weights=mass)) or step
        # Unlike a spline, this never overshoots, so a factor's diagonal stays positive.
        self._frames = PchipInterpolator(places, frames)
        self._ends = places[0], places[-1]

    def __call__(self, z: Array) -> tuple[float, Array]:
        """The log density of ``z``, and its gradient."""
        u, frame = self._point(z)
        value, gradient = self._density(u)
        place, of_others = u[self._along], gradient[self._others]
        slope = self._frames(place, 1) if self._ends[0] < place < self._ends[1] else np.zeros_like(frame)
        along = gradient[self._along] + of_others @ (slope[:, 0] + slope[:, 1:] @ z[1:])
        along += (slope.diagonal(1) / frame.diagonal(1)).sum()
        return value + np.log(frame.diagonal(1)).sum(), np.concatenate([[self._sd * along], of_others @ frame[:, 1:]])

    def theta(self, z: Array) -> Array:
        return self._density.space.theta(self._point(z)[0])

    def _point(self, z: Array) -> tuple[Array, Array]:
        u = np.full(z.size, self._centre + self._sd * z[0])
        frame = self._frames(min(max(u[0], self._ends[0]), self._ends[1]))
        u[self._others] = frame[:, 0] + frame[:, 1:] @ z[1:]
        return u, frame

    def _walk(self, knot: _Knot, step: float) -> list[_Knot]:
        """Outwards, in steps so short that the spread changes little, until the mass has gone."""
        knots, floor = [], knot.height - _DEEPEST
        for _ in range(_MOST_TRIALS):
            trial = self._given(knot.place + step, knot.frame[:, 0])
            change = np.abs(np.log(trial.frame.diagonal(1) / knot.frame.diagonal(1))).max()
            if not (change < _MOST_CHANGE and trial.height > knot.height - _DEEPEST):
                step /= 2
                continue
            knots.append(knot := trial)
            if knot.height < floor or np.sign(step) * knot.place > _FARTHEST * self._scale:
                break
            if change < _MOST_CHANGE / _GROWTH:
                step = np.sign(step) * min(_GROWTH * abs(step), _LONGEST_STEP * self._scale)
        return knots

    def _given(self, place: float, start: Array) -> _Knot:
        density = self._density

        def objective(others: Array) -> tuple[float, Array]:
            value, gradient = density(np.insert(others, self._along, place))
            return value, gradient[self._others]

        mode = find_mode(objective, start, density.scales[self._others], density.problem.case_counts.sum())
        root = np.linalg.qr(mode.factor.T, "r").T
        root *= np.sign(root.diagonal())
        return _Knot(place, mode.value + np.log(root.diagonal()).sum(), np.column_stack([mode.u, root]))
