"""A problem's outcomes as PyMC holds them, and their likelihood as a function of ``theta``."""

from typing import Any

import numpy as np

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Evaluation
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream


class ObservedOutcomes:
    """They have the likelihood's terms first: cases, or people and their occasions, padded with 0.

    If ``guarded``, values that break the model's bounds have no likelihood. Its own priors never give any.
    """

    def __init__(self, problem: Problem, guarded: bool = False) -> None:
        self.problem, self.guarded, cases = problem, guarded, problem.cases
        self.person_of = cases.person_of if problem.by_person else None
        self.coords: dict[str, Any] = {"case": labelled.coordinate(cases.ids)}
        if self.person_of is not None:
            order = np.argsort(self.person_of, kind="stable")
            self.occasion = np.empty_like(order)
            self.occasion[order] = np.arange(len(order)) - np.searchsorted(self.person_of[order], self.person_of[order])
            self.coords = {"person": labelled.coordinate(problem.units), "occasion": range(self.occasion.max() + 1)}
        self.coords |= {dim: problem.coords()[dim] for dim in problem.outcome_dims}
        self.observed = self._arranged(problem.observed())

    def evaluate(self, theta: Array) -> Evaluation:
        """Each term's weighted log likelihood."""
        weights = self.problem.weights
        if self.guarded and not self.problem.admissible(theta):
            return Evaluation(np.full(weights.size, -np.inf), lambda _: np.zeros(theta.size))
        terms = self.problem.evaluate(theta)
        return Evaluation(terms.values * weights, lambda outer: terms.pullback(outer * weights))

    def draw(self, x: Array) -> Array:
        """From a seed, and then ``theta``."""
        if self.guarded and not self.problem.admissible(x[1:]):
            raise ModelError("params= or by_case= drew values beyond the model's bounds. Give them bounded priors.")
        stream = Stream(int(x[0]), 0, np.arange(len(self.problem.cases)))
        return self._arranged(self.problem.replicate(x[1:], stream)).ravel()

    def check(self, values: Array) -> Array:
        """A 0, if these are the outcomes."""
        if not np.array_equal(values, self.observed.ravel()):
            raise ModelError("This likelihood holds the data that it was built on. For other data, build again.")
        return np.zeros(1)

    def _arranged(self, outcome: Array) -> Array:
        by_case = np.nan_to_num(np.moveaxis(outcome, -1, 0)).astype(int if self.problem.discrete else float)
        if self.person_of is None:
            return np.ascontiguousarray(by_case)
        padded = np.zeros([len(values) for values in self.coords.values()], by_case.dtype)
        padded[self.person_of, self.occasion] = by_case
        return padded
