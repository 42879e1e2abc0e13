"""How amounts respond to a column. Their forecasts are simulated, and taking part is a step, with no derivative.

So these are central differences over a finite step, with the same errors on both sides, for many copies of the cases.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.errors import DataError
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.results.copies import copies, copy_counts
from bayeschoice.results.record import Record
from bayeschoice.results.responses import ColumnChange, Responses, not_smooth

_CELLS = 100_000  # cases times alternatives, simulated for each draw
_SETS_AT_A_POINT = 50  # so many times as much for a point estimate, which no mean over draws steadies
_STEP = 0.1  # in proportion to the column
_MOST_CHANGE = 0.2  # in proportion to a figure, on each side. The bias from curvature is then under 1%.
_NUDGE = 1e-10

type Sides = tuple[Problem, Problem, Array]  # up, down, and the distance between them for each case


class SimulatedResponses(Responses):
    """The even and the odd copies make two halves, whose disagreement measures the error of the simulation."""

    def __init__(self, fit: Record, problem: Problem, thetas: Array, measures: Mapping[str, Measure]) -> None:
        super().__init__(fit, problem, thetas, measures)
        # Copies go by weight, a person's at a time, so that a few heavy rows do not leave a noisy mean.
        units = problem.unit_of
        weights = (np.bincount(units, self.weights) / np.bincount(units))[units]
        counts = 2 * copy_counts(weights * _CELLS / (2 * len(problem.coords()["alt"])), 1.0)
        self.copies = copies(problem.cases, counts)
        self.problem = problem.model.bind(self.copies.frame, problem.coding, outcomes=False)
        self.request = replace(self.request, baseline=self.problem)
        self.weights = (self.weights / counts)[self.copies.case]
        self.signs = 1.0 - 2 * (self.copies.number % 2)

    def elasticity(self, change: ColumnChange) -> Array:
        """The difference of logarithms, which is exact if the elasticity is constant."""
        change, values = self._for_copies(change)
        sides = self._sides(change, lambda step: (values * np.exp(step), values * np.exp(-step), 2 * step))
        (up, up_error), (down, down_error) = self._simulated(*sides[:2], np.ones(len(self.weights)))
        with np.errstate(all="ignore"):
            logs = np.where((up > 0) & (down > 0), np.log(up / down), 2 * (up - down) / (up + down))
            return self._steadied(logs, up_error / up - down_error / down) / sides[2].max()

    def marginal_effect(self, change: ColumnChange) -> Array:
        change, values = self._for_copies(change)
        given = values[change.rows & np.isfinite(values)]
        if given.size and np.isin(given, (0, 1)).all():
            up, down, span = self._with(change, 0 * values + 1), self._with(change, 0 * values), np.ones(1)
        elif self._must_be_positive(change, values, given):
            size = np.maximum(values, given[given > 0].min())

            def ends(step: float) -> tuple[Array, Array, Array]:
                high, low = values + step * size, values * (1 - step)
                return high, low, high - low

            up, down, span = self._sides(change, ends)
        else:
            width = max(np.abs(given).mean(), 2.5 * given.std()) if given.any() else 1.0
            up, down, span = self._sides(change, lambda h: (values + h * width, values - h * width, 2 * h * width))
        (high, high_error), (low, low_error) = self._simulated(up, down, 1 / np.where(span > 0, span, np.inf))
        return self._steadied(high - low, high_error - low_error)

    def _for_copies(self, change: ColumnChange) -> tuple[ColumnChange, Array]:
        change = ColumnChange(change.name, change.header, change.rows[self.copies.rows])
        return change, self.problem.cases.raw_numbers(change.header)

    def _must_be_positive(self, change: ColumnChange, values: Array, given: Array) -> bool:
        """As a price must, or what stands in a logarithm. Each case then takes a step in proportion to its value."""
        if not given.any() or given.min() < 0:
            return False
        try:
            self._with(change, -values)
        except DataError:
            return True
        return False

    def _sides(self, change: ColumnChange, ends: Callable[[float], tuple[Array, Array, Array | float]]) -> Sides:
        """The step is cut until no figure of any size changes by much, as it would for a column such as the year."""

        def sides(step: float) -> Sides:
            high, low, by_row = ends(step)
            span, cases = np.zeros(len(self.weights)), self.problem.cases
            np.fmax.at(span, cases.case_of_row, by_row * change.rows)
            return self._with(change, high), self._with(change, low), span

        try:
            high, low = (self._predicted(side, self.thetas[0], 0) for side in sides(_NUDGE)[:2])
        except DataError:
            raise not_smooth(change) from None
        if np.abs(high - low).max() > 1e-5 * np.abs(high).max():
            raise not_smooth(change)
        step = _STEP
        while step > _NUDGE:
            try:
                found = sides(step)
            except DataError:  # beyond the values that the model takes, such as a cap below its minimum
                step /= 2
                continue
            high, low = (self._predicted(side, self.thetas[0], 0) for side in found[:2])
            common = ((high != 0) | (low != 0)).mean(axis=1) > 0.01
            high, low = np.abs(high[common]) @ self.weights, np.abs(low[common]) @ self.weights
            if (np.abs(high - low) <= _MOST_CHANGE * (high + low)).all():
                return found
            step /= 1.5
        raise not_smooth(change)

    def _simulated(self, up: Problem, down: Problem, scale: Array) -> Array:
        """For each side, the means and half the gap between their halves: draws by figures.

        The first row, at the estimates, has many sets of errors. If the parameters are certain, it stands for all.
        """
        weights = np.column_stack([self.weights * scale, self.weights * scale * self.signs])
        count = len(self.thetas) if np.ptp(self.thetas, axis=0).any() else 1
        sets = [range(count, count + (1 if self.fit.sampled else _SETS_AT_A_POINT)), *([d] for d in range(1, count))]
        found = [
            [np.mean([self._predicted(side, theta, draw) @ weights for draw in draws], axis=0) for side in (up, down)]
            for theta, draws in zip(self.thetas, sets, strict=False)
        ]
        return np.transpose(found, (1, 3, 0, 2))

    def _predicted(self, problem: Problem, theta: Array, draw: int) -> Array:
        found = problem.predict(theta, Stream(self.fit.seed, draw, np.arange(len(self.weights))), self.request)
        return np.vstack([found[name] for name in self.measures])

    def _steadied(self, effects: Array, errors: Array) -> Array:
        """The draws, drawn in towards their mean until their variance is that of the parameters alone."""
        if len(effects) == 1:
            return np.repeat(effects, len(self.thetas), axis=0)
        draws, count = np.ma.masked_invalid(effects[1:]), len(effects) - 1
        centre, variance = draws.mean(axis=0), draws.var(axis=0)
        noise = (np.ma.masked_invalid(errors[1:]) ** 2).mean(axis=0).filled(0.0)
        # Less than the standard error of the difference cannot be told from it.
        kept = np.ma.minimum(np.ma.maximum(variance - noise, 2 * noise / np.sqrt(count)) / variance, 1).filled(1.0)
        steadied = centre + (draws - centre).filled(0.0) * np.sqrt(kept)
        return np.vstack([effects[0], steadied.filled(np.nan)])
