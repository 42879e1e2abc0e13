"""How predictions respond to a column, by differences of the model's own forecast, so that any model will do."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeschoice.core.counting import case_weights, own_frequency, own_weight
from bayeschoice.core.fit import Fit
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Request
from bayeschoice.data import labels
from bayeschoice.errors import DataError, MismatchError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream

_STEP = 1e-6

type Columns = str | Sequence[str]


@dataclass(frozen=True)
class Target:
    """A column, on the ``rows`` (a mask) that are to change."""

    name: str
    header: str
    rows: Array


def targets(problem: Problem, columns: Sequence[str]) -> Iterator[Target]:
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
                yield Target(header, header, everywhere)
            else:
                for alt, rows in zip(cases.alternatives, cases.row_of, strict=True):
                    yield Target(f"{header}[{alt}]", header, np.isin(np.arange(len(values)), rows))


def with_columns_for(model: Model, frame: pd.DataFrame, columns: Sequence[str]) -> tuple[Model, pd.DataFrame]:
    """A keyword that the model holds as one number, such as ``budget=1440``, becomes a column if it is asked for."""
    for column in columns:
        value = model.keywords().get(column)
        if isinstance(value, int | float) and not isinstance(value, bool):
            model, frame = model.replace(**{column: column}), frame.assign(**{column: float(value)})
    for keyword, value in model.keywords().items():
        if isinstance(value, Model):
            within, frame = with_columns_for(value, frame, columns)
            model = model if within is value else model.replace(**{keyword: within})
    return model, frame


class Responses:
    """The means over cases of some measures, by default the headline, for each row of ``thetas``, as columns change."""

    def __init__(self, fit: Fit, problem: Problem, thetas: Array, measures: Sequence[str] = ()) -> None:
        self.fit = fit
        self.problem = problem
        self.thetas = thetas
        self.request = Request(fit.model.forecast_options, problem)
        self.measures = measures or [next(iter(problem.measures(self.request)))]
        weights = case_weights(problem.cases, own_weight(problem), own_frequency(problem))
        problem.cases.faults.raise_any()
        self.weights = weights / weights.sum()

    @cached_property
    def baseline(self) -> Array:
        return self.means(self.problem, self.thetas)

    def elasticity(self, target: Target) -> Array:
        """``d ln S / d ln x`` when ``x`` changes in the same proportion for all; NaN for what nobody is offered."""
        slope = self._slope(target, self.problem.cases.raw_numbers(target.header))
        return slope / np.where(self.baseline > 0, self.baseline, np.nan)

    def marginal_effect(self, target: Target) -> Array:
        """``dS / dx``; for a column of 0 and 1, the change from all 0 to all 1."""
        values = self.problem.cases.raw_numbers(target.header)
        given = values[target.rows & np.isfinite(values)]
        if given.size and np.isin(given, (0, 1)).all():
            on, off = (self.means(self._with(target, 0 * values + level), self.thetas) for level in (1, 0))
            return on - off
        size = np.abs(given).mean() if given.any() else 1.0
        return self._slope(target, size) / size

    def _slope(self, target: Target, direction: Array | float) -> Array:
        values = self.problem.cases.raw_numbers(target.header)
        try:
            up, down = (self._with(target, values + step * direction) for step in (_STEP, -_STEP))
        except DataError:
            raise not_smooth(target) from None
        slope = (self.means(up, self.thetas) - self.baseline) / _STEP
        backward = (self.baseline[0] - self.means(down, self.thetas[:1])[0]) / _STEP
        # Across a jump, one side's slope is of the order of 1 / step. A kink is not.
        if np.abs(slope[0] - backward).max() > 2 * self.baseline[0].max():
            raise not_smooth(target)
        return slope

    def _with(self, target: Target, values: Array) -> Problem:
        cases = self.problem.cases
        frame = cases.with_columns({target.header: np.where(target.rows, values, cases.raw_numbers(target.header))})
        return self.problem.model.bind(frame, copy.deepcopy(self.problem.coding), outcomes=False)

    def means(self, problem: Problem, thetas: Array) -> Array:
        """A row for each of ``thetas``. A family with more measures to show overrides this."""
        places = np.arange(len(problem.cases))
        predictions = (problem.predict(t, Stream(self.fit.seed, i, places), self.request) for i, t in enumerate(thetas))
        return np.array([np.hstack([found[name] @ self.weights for name in self.measures]) for found in predictions])


def not_smooth(target: Target) -> MismatchError:
    return MismatchError(
        f"The model treats {target.header!r} as a category or a threshold, so it has no derivative in it. Compare two "
        "of its values as scenarios of bc.forecast."
    )
