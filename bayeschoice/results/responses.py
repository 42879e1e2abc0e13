"""How predictions respond to a column, by differences of the model's own forecast, so that any model will do."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayeschoice.contract.counting import case_weights, own_frequency, own_weight
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.data import labels
from bayeschoice.errors import DataError, MismatchError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import one_sided
from bayeschoice.numerics.streams import Stream
from bayeschoice.results.record import Record

_STEP = 1e-6


@dataclass(frozen=True)
class ColumnChange:
    """A column, on the ``rows`` (a mask) that are to change."""

    name: str
    header: str
    rows: Array


def column_changes(problem: Problem, columns: Sequence[str]) -> Iterator[ColumnChange]:
    """``{alt}`` stands for each alternative's column. So does a column of long data that varies within a case."""
    cases, everywhere = problem.cases, np.ones(len(problem.cases.frame), dtype=bool)
    for column in columns:
        names = list(dict.fromkeys(column.replace("{alt}", alt) for alt in cases.alternatives))
        headers = [str(header) for name in names if (header := cases.header(name)) in cases.used]
        if not headers:
            hint = suggestion(column, cases.used) or f" It uses {listing(cases.used, 20)}."
            raise MismatchError(f"The model does not use a column {column!r}, so nothing responds to it.{hint}")
        for header in headers:
            values = cases.raw_numbers(header)
            if labels.find(header, problem.integrated_columns) is not None and np.isnan(values).any():
                raise MismatchError(f"{header!r} has gaps, which could not be changed. Give data= without them.")
            if cases.row_of is None or np.array_equal(values[cases.first_row][cases.case_of_row], values):
                yield ColumnChange(header, header, everywhere)
            else:
                for alt, rows in zip(cases.alternatives, cases.row_of, strict=True):
                    yield ColumnChange(f"{header}[{alt}]", header, np.isin(np.arange(len(values)), rows))


class Responses:
    """The means over cases of some measures, for each row of ``thetas``, as columns change."""

    def __init__(self, fit: Record, problem: Problem, thetas: Array, measures: Mapping[str, Measure]) -> None:
        self.fit = fit
        self.problem = problem
        self.thetas = thetas
        self.request = problem.request
        self.measures = measures
        weights = case_weights(problem.cases, own_weight(problem), own_frequency(problem))
        problem.cases.faults.raise_any()
        self.weights = weights / weights.sum()

    @cached_property
    def baseline(self) -> Array:
        return self.means(self.problem, self.thetas)

    def elasticity(self, change: ColumnChange) -> Array:
        """``d ln S / d ln x`` when ``x`` changes in the same proportion for all; NaN for what nobody is offered."""
        slope = self._slope(change, self.problem.cases.raw_numbers(change.header))
        return slope / np.where(self.baseline > 0, self.baseline, np.nan)

    def marginal_effect(self, change: ColumnChange) -> Array:
        """``dS / dx``; for a column of 0 and 1, the change from all 0 to all 1."""
        values = self.problem.cases.raw_numbers(change.header)
        given = values[change.rows & np.isfinite(values)]
        if given.size and np.isin(given, (0, 1)).all():
            on, off = (self.means(self._with(change, 0 * values + level), self.thetas) for level in (1, 0))
            return on - off
        size = np.abs(given).mean() if given.any() else 1.0
        return self._slope(change, size) / size

    def _slope(self, change: ColumnChange, direction: Array | float) -> Array:
        values = self.problem.cases.raw_numbers(change.header)
        steps = np.broadcast_to(direction, (1, len(values)))

        def means(thetas: Array, at: Array) -> Array:
            return self.means(self._with(change, at), thetas)

        try:
            (backward,) = one_sided(partial(means, self.thetas[:1]), values, steps, -_STEP, self.baseline[:1])
            (slope,) = one_sided(partial(means, self.thetas), values, steps, _STEP, self.baseline)
        except DataError:
            raise not_smooth(change) from None
        # Across a jump, one side's slope is of the order of 1 / step. A kink is not.
        if np.abs(slope[0] - backward).max() > 2 * self.baseline[0].max():
            raise not_smooth(change)
        return slope

    def _with(self, change: ColumnChange, values: Array) -> Problem:
        cases = self.problem.cases
        frame = cases.with_columns({change.header: np.where(change.rows, values, cases.raw_numbers(change.header))})
        return self.problem.model.bind(frame, copy.deepcopy(self.problem.coding), outcomes=False)

    def means(self, problem: Problem, thetas: Array) -> Array:
        """A row for each of ``thetas``."""
        places = np.arange(len(problem.cases))
        predictions = (problem.predict(t, Stream(self.fit.seed, i, places), self.request) for i, t in enumerate(thetas))
        return np.array([np.hstack([self._mean(found, name) for name in self.measures]) for found in predictions])

    def _mean(self, found: Mapping[str, Array], name: str) -> Array:
        if (ratio := self.measures[name].ratio) is None:
            return found[name] @ self.weights
        above, below = (found[part] @ self.weights for part in ratio)
        return above / np.where(below > 0, below, np.inf)


def not_smooth(change: ColumnChange) -> MismatchError:
    return MismatchError(
        f"The model treats {change.header!r} as a category or a threshold, so it has no derivative in it. Compare two "
        "of its values as scenarios of bc.forecast."
    )
