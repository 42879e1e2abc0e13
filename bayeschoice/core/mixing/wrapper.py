"""What mixtures share: a term for each person, and the outcomes and measures of the problem within."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschoice.core import choice_checks
from bayeschoice.core.choices import ChoiceProblem
from bayeschoice.core.problem import Problem, UtilityProblem
from bayeschoice.core.results import Evaluation, Measure, Request, Section
from bayeschoice.data.cases import Cases
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec.parameters import Layout

if TYPE_CHECKING:
    import xarray as xr

    from bayeschoice.core.fit import Fit
    from bayeschoice.core.model import Model


type States = tuple[Array, Array, dict[str, Array]]  # each state's case, its probability, and its measures


class Wrapper(Problem):
    """A problem that integrates over something unseen, which stays the same for all of a person's cases.

    ``base`` is a problem on the same cases, which knows how their outcomes look.
    """

    by_person = True

    def __init__(self, model: "Model", cases: Cases, layout: Layout, base: Problem) -> None:
        super().__init__(model, cases, layout, base.coding, base.outcomes)
        self.base = base
        self.outcome_name, self.outcome_dims = base.outcome_name, base.outcome_dims

    @abstractmethod
    def unseen(self, theta: Array) -> dict[str, Array]:
        """By name, what is expected of each unit given its outcomes: rows by units."""

    @cached_property
    def unit_of(self) -> Array:
        """Each case's unit."""
        return np.arange(len(self.cases)) if self.cases.person_of is None else self.cases.person_of

    @cached_property
    def first_cases(self) -> Array:
        """Each unit's first case."""
        return np.unique(self.unit_of, return_index=True)[1]

    @property
    def innermost(self) -> Problem:
        return self.base.innermost if isinstance(self.base, Wrapper) else self.base

    def unit_stream(self, stream: Stream) -> Stream:
        return stream.at(self.first_cases)

    def coords(self) -> dict[str, Sequence[Any]]:
        return self.base.coords()

    def observed(self) -> Array:
        return self.base.observed()

    def recorded(self) -> Array:
        return self.base.recorded()

    def recode(self, outcome: Array) -> Array:
        return self.base.recode(outcome)

    def table(self, outcome: Array) -> pd.DataFrame:
        return self.base.table(outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        return self.base.describe(outcome)

    def measures(self, request: Request) -> dict[str, Measure]:
        return self.base.measures(for_base(request))

    def finish(self, means: "xr.Dataset") -> "xr.Dataset":
        return self.base.finish(means)

    def doubts(self) -> list[str]:
        return self.base.doubts()

    def limits(self) -> dict[str, list[str]]:
        return self.base.limits()

    def censoring(self) -> Array | None:
        return self.base.censoring()

    def statistics(self, theta: Array) -> dict[str, float]:
        if not isinstance(self.innermost, ChoiceProblem):
            return {}
        return self.innermost.choices.statistics(choice_checks.shares(self, theta), self.weights[self.unit_of])

    def sections(self, fit: "Fit") -> list[Section]:
        """A `UtilityProblem` expects to be wrapped, and takes its replicates from ``fit.problem``."""
        if isinstance(self.innermost, UtilityProblem):
            return self.innermost.sections(fit)
        return choice_checks.sections(fit) if isinstance(self.innermost, ChoiceProblem) else []


class FiniteMixture(Wrapper):
    """A unit is in one of a few unseen states: ``L_n = sum_s f_n(s) P(y_n | s)``."""

    @abstractmethod
    def joint(self, theta: Array) -> Evaluation:
        """``ln f_n(s) + ln P(y_n | s)`` for each unit's states. Its pullback takes a weight for each of those."""

    @abstractmethod
    def marginalise(self, joint: Array) -> tuple[Array, Array]:
        """Each unit's log likelihood, and the posterior probabilities of its states."""

    @abstractmethod
    def for_states(self, by_unit: Array) -> Array:
        """A value for each unit, repeated for each of its states."""

    def evaluate(self, theta: Array) -> Evaluation:
        joint = self.joint(theta)
        values, posterior = self.marginalise(joint.values)
        return Evaluation(values, lambda weights: joint.pullback(posterior * self.for_states(weights)))


def for_terms(problem: Problem, by_unit: Array) -> Array:
    """A value for each of the problem's units, repeated for each of its terms."""
    person_of = problem.cases.person_of
    return by_unit if problem.by_person or person_of is None else by_unit[person_of]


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
