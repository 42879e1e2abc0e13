"""What mixtures share: a term for each person, and the outcomes and measures of the problem within."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Mixture, States
from bayeschoice.contract.choices import choice_statistics
from bayeschoice.contract.problem import Problem, Request, Specification, VaryingProblem, may_vary
from bayeschoice.contract.records import Evaluation, Measure
from bayeschoice.data.cases import Cases
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Layout


class Wrapper(VaryingProblem, Mixture):
    """A problem that integrates over something unseen, which stays the same for all of a person's cases.

    ``base`` is a problem on the same cases, which knows how their outcomes look.
    """

    by_person = True

    def __init__(self, model: Specification, cases: Cases, layout: Layout, base: Problem) -> None:
        super().__init__(model, cases, layout, base.coding, base.outcomes)
        self.base = base
        self.outcome_name, self.outcome_dims = base.outcome_name, base.outcome_dims
        self.simulated, self.discrete, self.remainder = base.simulated, base.discrete, base.remainder

    @property
    def within(self) -> Problem:
        return self.base

    @cached_property
    def first_cases(self) -> Array:
        """Each unit's first case."""
        return np.unique(self.unit_of, return_index=True)[1]

    def unit_stream(self, stream: Stream) -> Stream:
        return stream.at(self.first_cases)

    def may_vary(self) -> set[int]:
        return may_vary(self.base)

    def coords(self) -> dict[str, Sequence[Any]]:
        return self.base.coords()

    def observed(self) -> Array:
        return self.base.observed()

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        return self.base.write_outcomes(outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        return self.base.describe(outcome)

    def measures(self, request: Request) -> dict[str, Measure]:
        return self.base.measures(for_base(request))

    def doubts(self) -> list[str]:
        return self.base.doubts()

    def statistics(self, theta: Array) -> dict[str, float]:
        return choice_statistics(self, theta)


class FiniteMixture(Wrapper):
    """A unit is in one of a few unseen states: ``L_n = sum_s f_n(s) P(y_n | s)``."""

    @abstractmethod
    def joint(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        """``ln f_n(s) + ln P(y_n | s)`` for each unit's states. Its pullback takes a weight for each of those."""

    @abstractmethod
    def marginalise(self, joint: Array) -> tuple[Array, Array]:
        """Each unit's log likelihood, and the posterior probabilities of its states."""

    @abstractmethod
    def for_states(self, by_unit: Array) -> Array:
        """A value for each unit, repeated for each of its states."""

    def evaluate(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        joint = self.joint(theta, varying)
        values, posterior = self.marginalise(joint.values)
        return Evaluation(values, lambda weights: joint.pullback(posterior * self.for_states(weights)))


def side_by_side(parts: Sequence[States]) -> States:
    """The states of all the parts, with the measures that they all have."""
    cases, chances, measures = zip(*parts, strict=True)
    names = [name for name in measures[0] if all(name in found for found in measures)]
    joined = {name: np.concatenate([found[name] for found in measures], axis=-1) for name in names}
    return np.concatenate(cases), np.concatenate(chances), joined


def for_base(request: Request) -> Request:
    """The request as the wrapped problem must see it."""
    return dataclasses.replace(
        request, baseline=request.baseline.base if isinstance(request.baseline, Wrapper) else None
    )


def pick(probabilities: Array, uniforms: Array) -> Array:
    """For each uniform number, a row of ``probabilities`` (states, by units or by 1)."""
    return (uniforms > np.cumsum(probabilities, axis=0)[:-1]).sum(axis=0)
