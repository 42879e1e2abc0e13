"""Whether a fit gives back the shares, participation and mean amounts of its own data.

One replicate of the data clears most fits, at about the cost of a likelihood. What it leaves in doubt is forecast.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.predictive import replication_stream
from bayeschoice.results.record import Record

# A miss matters from a fifth of the figure, held between these parts of the whole: everybody, or all the amounts.
_OF_ITSELF = 0.2
_OF_THE_WHOLE = np.array([0.01, 0.05])
_FALSE_ALARMS = 0.002  # for each fit of a true model, over all its figures
_SUSPECT = 2.0  # standard errors
_DRAWS, _POINT_DRAWS = 16, 2  # a point estimate may have taken only a hundred likelihoods
_MOST_NAMED = 6

type Described = Mapping[str, Array]


def misses(fit: Record) -> list[str]:
    """A message if the fit's forecast of its own data is off beyond chance, and by enough to matter."""
    problem = fit.problem
    seen = problem.describe(problem.observed())
    measures = {name: each for name, each in problem.measures(problem.request).items() if each.subject and name in seen}
    if not (measures and fit.complete) or problem.cases.by_place:  # a case may list its chosen row first
        return []
    point = fit.point(problem)
    with np.errstate(all="ignore"):
        drawn = problem.describe(problem.replicate(point, replication_stream(fit, 0)))
        figures = [_Figures(problem, name, measure, seen, drawn) for name, measure in measures.items()]
        if not (suspects := [each for each in figures if each.alts]):
            return []
        request = replace(problem.request, weights=problem.case_weights)
        thetas = fit.thetas(problem, _DRAWS) if fit.sampled else [point] * (_POINT_DRAWS if problem.simulated else 1)
        for draw, theta in enumerate(thetas, 1):
            predicted = problem.predict(theta, replication_stream(fit, draw), request)
            for each in suspects:
                each.add(predicted)
        limit = -NormalDist().inv_cdf(_FALSE_ALARMS / sum(each.count for each in figures) / 2)
        found = [miss for each in suspects for miss in each.missed(limit, fit.sampled)]
    return [_message(found, any(each.amounts for each in figures))] if found else []


class _Figures:
    """Those of one measure's means that a replicate leaves in doubt. Arrays are ``alts`` by cases."""

    def __init__(self, problem: Problem, name: str, measure: Measure, seen: Described, drawn: Described) -> None:
        self.name, self.person_of = name, problem.cases.person_of
        self.subject, self.amounts = measure.subject, measure.kind == "amount"
        self.copies, self.simulated = np.maximum(problem.unit_counts, 1), problem.simulated
        self.weights = problem.case_weights / problem.case_weights.sum()
        alts = list(problem.coords()["alt"]) if seen[name].ndim > 1 else [""]
        self.count = len(alts) - (alts[-1] == problem.remainder)
        self.seen, self.drawn = np.atleast_2d(seen[name])[: self.count], np.atleast_2d(drawn[name])[: self.count]
        observed = self.seen @ self.weights
        whole = np.abs(observed).sum() if self.amounts else 1.0
        tolerance = np.clip(_OF_ITSELF * np.abs(observed), *_OF_THE_WHOLE * whole)

        # Both limits are loose here, since one replicate is as noisy as the data. Of grouped rows it is far noisier.
        rows = np.arange(self.count)
        if problem.case_counts.max() <= 1:
            rows = rows[np.abs(self.drawn @ self.weights - observed) > tolerance / 2]
            gaps = self._with_cut(self.drawn[rows], self.seen[rows]) - self.seen[rows]
            rows = rows[((gaps @ self.weights) ** 2 > _SUSPECT**2 * self._squares(gaps).sum(axis=-1)).any(axis=0)]
        self.rows, self.alts = rows, [str(alts[row]) for row in rows]
        self.seen, self.drawn = self.seen[rows], self.drawn[rows]
        self.observed, self.tolerance = observed[rows], tolerance[rows]
        self.sums: Array | float = 0.0
        self.means: list[Array] = []

    def add(self, predicted: Described) -> None:
        values = self._with_cut(np.atleast_2d(predicted[self.name])[self.rows], self.seen)
        self.sums = self.sums + values
        self.means.append(values @ self.weights)

    def missed(self, limit: float, sampled: bool) -> list[tuple[float, str]]:
        """Each miss's size and words. Chance is the larger of the data's scatter and the model's own."""
        forecast, expected = np.divide(self.sums, len(self.means)), np.mean(self.means, axis=0)
        own = self._squares(self._with_cut(self.drawn, self.seen) - forecast)
        variance = np.fmax(self._squares(self.seen - forecast) @ (1 / self.copies), own @ (1 / self.copies))
        if self.simulated:  # a unit's copies share the error of its forecast
            variance += own @ (1 - 1 / self.copies) / len(self.means)
        if sampled:
            variance += np.var(self.means, axis=0, ddof=1) / len(self.means)
        errors = (expected - self.observed) / np.sqrt(variance)
        beyond = (np.abs(errors[0]) > limit) | (errors[-1] > limit)
        sizes = np.abs(expected[0] - self.observed) / self.tolerance
        return [(sizes[at], self._words(at, expected[0, at])) for at in np.flatnonzero(beyond & (sizes > 1)).tolist()]

    def _with_cut(self, values: Array, seen: Array) -> Array:
        """As they are, and amounts also cut at the largest observed: a long tail would hide in its own variance."""
        if not self.amounts:
            return values[None]
        return np.array([values, np.minimum(values, seen.max(axis=1, keepdims=True))])

    def _squares(self, gaps: Array) -> Array:
        """Each unit's part of the variance of the weighted mean of ``gaps``. A person's cases may err together."""
        parts = gaps * self.weights
        if self.person_of is not None:
            by_person = [np.bincount(self.person_of, row) for row in parts.reshape(-1, parts.shape[-1])]
            parts = np.reshape(by_person, (*gaps.shape[:-1], len(self.copies)))
        return parts**2

    def _words(self, at: int, expected: float) -> str:
        shown = _amount if self.amounts else "{:.1%}".format
        subject = self.subject.format(repr(self.alts[at]))
        return f"the {subject} is {shown(expected)} for an observed {shown(self.observed[at])}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _message(found: Sequence[tuple[float, str]], has_amounts: bool) -> str:
    largest = [words for _, words in sorted(found, reverse=True)]
    more = f"; and {len(found) - _MOST_NAMED:,} more" if len(found) > _MOST_NAMED else ""
    form = "look for outliers, try another form for the amounts, or " if has_amounts else ""
    return (
        f"The fit does not give back its own data: {'; '.join(largest[:_MOST_NAMED])}{more}. That is beyond chance, "
        "and its forecasts start from those figures. Check that each alternative has its own constant, free of a "
        f"tight prior. If it has, the model does not suit the data: {form}let people differ more, by covariates, "
        "random coefficients or classes."
    )
