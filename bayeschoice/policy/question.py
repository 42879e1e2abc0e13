"""What a user asks of the optimiser, checked, and what any policy would bring about in each draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayeschoice.contract.problem import Problem, Request
from bayeschoice.errors import DataError, Faults, MismatchError, ModelError
from bayeschoice.forecasting.plan import Plan
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.policy.formulas import Formulas, by_case
from bayeschoice.policy.variables import PolicyVariables

LEAST_DRAWS_IN_A_TAIL = 5


@dataclass(frozen=True)
class Terms:
    """The user's own words for the problem."""

    policy: Mapping[str, Sequence[float]] | None = None
    maximize: str | None = None
    minimize: str | None = None
    spend: Mapping[str, Any] | str | None = None
    budget: float | None = None
    probability: float | None = None
    tail: float | None = None

    @property
    def tails(self) -> dict[str, float]:
        """By keyword, the fractions of the draws on which the aim and the budget rest, where that is not all."""
        fractions = {"tail": self.tail, "probability": self.probability and 1 - self.probability}
        return {keyword: fraction for keyword, fraction in fractions.items() if fraction}

    def check(self) -> None:
        if (self.maximize is None) == (self.minimize is None):
            raise ModelError("Give the aim as one of maximize= and minimize=, such as maximize='1 - share[away]'.")
        for keyword in ("budget", "probability", "tail"):
            value = getattr(self, keyword)
            if value is not None and (
                isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value))
            ):
                raise ModelError(f"{keyword}={value!r} must be a finite number.")
            if value is not None and keyword != "budget" and not 0 < float(value) < 1:
                raise ModelError(f"{keyword}={value!r} must lie between 0 and 1.")
        if self.budget is not None and self.spend is None:
            raise ModelError("budget= needs spend=: what is paid for each choice, such as {'town': 'subsidy_town'}.")
        if self.probability is not None and self.budget is None:
            raise ModelError("probability= is the chance of keeping within budget=. Give that too.")


@dataclass(frozen=True)
class Outcomes:
    """By draw: the aim's weighted mean over cases, and the outlay's weighted sum."""

    aim: Array
    outlay: Array


class Question:
    """A draw is a row of ``plan.thetas``, and brings the same random numbers to every policy."""

    def __init__(self, terms: Terms, plan: Plan, baseline: Problem) -> None:
        terms.check()
        self.terms, self.plan = terms, plan
        self.baseline = plan.bind(baseline.cases.frame, outcomes=True) if plan.conditional else baseline
        self.keyword, self.sign = ("maximize", 1.0) if terms.minimize is None else ("minimize", -1.0)
        self.formulas, faults = Formulas(baseline, plan.measures(baseline)), Faults()
        with faults.gathering():
            self.variables = PolicyVariables(terms.policy, plan, baseline)
        with faults.gathering():
            self.aim = self.formulas.aim(getattr(terms, self.keyword), self.keyword)
        with faults.gathering():
            self.outlay = None if terms.spend is None else self.formulas.outlay(terms.spend)
        with faults.gathering():
            cases = plan.arrange(baseline.cases.frame)
            self.weights = plan.weights(cases)
            cases.faults.raise_any()
        faults.raise_any()
        for level in (0.0, 0.381966, 1.0):  # the middle one shows a column that takes only whole numbers
            self._bound(np.full(self.variables.size, level))

    def outcomes(self, u: Array | None, draws: Sequence[int]) -> Outcomes:
        """Under the policy at ``u``; or, without one, the data as it is."""
        problem = self.baseline if u is None else self._bound(u)
        cases, places = self.plan.arrange(problem.cases.frame), np.arange(len(problem.cases))
        request, found = Request(self.plan.options, self.baseline, self.weights), np.zeros((2, len(draws)))
        for place, draw in enumerate(draws):
            predicted = problem.predict(self.plan.thetas[draw], Stream(self.plan.seed, draw, places), request)
            if absent := self.formulas.read - set(predicted):
                raise ModelError(f"{min(absent)} has no value for a single case, so it cannot stand in an aim.")
            found[0, place] = by_case(self.aim, cases, predicted, self.keyword) @ self.weights / self.weights.sum()
            if self.outlay is not None:
                found[1, place] = by_case(self.outlay, cases, predicted, "spend") @ self.weights
        return Outcomes(found[0], found[1])

    def merit(self, outcomes: Outcomes) -> float:
        """What the search maximises: the mean over draws, or that of the worst ``tail`` of them."""
        ranked = np.sort(self.sign * outcomes.aim)
        counted = np.clip((self.terms.tail or 1.0) * len(ranked) - np.arange(len(ranked)), 0, 1)
        return float(ranked @ counted / counted.sum())

    def cost(self, outcomes: Outcomes) -> float:
        """What the budget limits: the expected outlay, or the one that is not passed with the stated probability."""
        if self.terms.probability is None:
            return float(outcomes.outlay.mean())
        # Weibull's positions make the chance that a new draw stays below this equal the stated one.
        return float(np.quantile(outcomes.outlay, self.terms.probability, method="weibull"))

    def simulates(self) -> bool:
        """Do the outcomes depend on random numbers, and not only on the parameters?"""
        places, request = np.arange(len(self.baseline.cases)), Request(self.plan.options, self.baseline, self.weights)
        one, other = (self.baseline.predict(self.plan.thetas[0], Stream(0, draw, places), request) for draw in (0, 1))
        return any(not np.array_equal(one[name], other[name], equal_nan=True) for name in one)

    def _bound(self, u: Array) -> Problem:
        try:
            return self.plan.bind(self.variables.frame(u))
        except DataError as fault:
            tried = ", ".join(f"{value:.4g}" for value in self.variables.values(u)[:8])
            raise MismatchError(
                f"The model must take every policy within the bounds, but at {tried}: {fault}"
            ) from None
