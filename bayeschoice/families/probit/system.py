"""A probit system joined to data: its equations, its covariance and its likelihood."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Evaluation
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.families.probit.answers import Answers
from bayeschoice.families.probit.covariance import Covariance, entries, held_by_default
from bayeschoice.families.probit.endogenous import Endogenous, columns_of, endogenous_variables
from bayeschoice.families.probit.equations import Equations
from bayeschoice.families.probit.keywords import ProbitKeywords
from bayeschoice.families.probit.likelihood import GhkLikelihood
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot
from bayeschoice.terms.parameters import Coding
from bayeschoice.terms.space import fixed_values


class ProbitSystem(Problem):
    """``absent`` marks the endogenous variables that data without outcomes does not hold."""

    model: ProbitKeywords
    simulated = False

    def __init__(self, model: ProbitKeywords, cases: Cases, coding: Coding, outcomes: bool) -> None:
        variables = endogenous_variables(model, cases, coding, outcomes)
        self.absent = np.array([not outcomes and variable.is_blank(cases) for variable in variables], dtype=bool)
        absent = list(itertools.compress(variables, self.absent))
        # Expressions are read with a stand-in for what is absent. The table that others see keeps it blank.
        shown, cases = (_filled(model, cases, coding, absent, value) for value in (np.nan, 1.0))
        binder = model.binder(cases, coding)
        super().__init__(model, shown, binder.layout, coding, outcomes)
        available = binder.availability(model.available, [Slot(name) for name in cases.alternatives])
        self.answers = Answers(model, cases, coding, variables, available, outcomes)
        integrated = itertools.compress(variables, self.absent & self.answers.known.any(axis=1))
        self.integrated_columns = tuple(dict.fromkeys(variable.column for variable in integrated))
        self.equations = equations = Equations(model, binder, self.answers, outcomes)
        self.sds = [sd or 1.0 for _, sd in self._moments()]
        if outcomes:
            self.sds = coding.learnt.setdefault("endogenous_sds", self.sds)
        self.entries = list(
            entries(equations.rows, cases.alternatives, [variable.name for variable in variables], self.sds)
        )
        for entry in self.entries:
            if any(entry.parameter.name in design.known.names.values() for design in equations.parts):
                raise ModelError(
                    f"{entry.parameter.name!r} is a parameter of the model itself. Rename the coefficient."
                )
            self.layout.add(entry.parameter)
        self.choices_only = not (self.answers.modelled or equations.variables)
        self.outcome_name, self.outcome_dims = ("choice", ("alt",)) if self.choices_only else ("outcome", ("response",))
        self.discrete = not equations.variables
        self.cost = model.points if equations.rows.size > equations.rows.endogenous + 1 else 1

    @cached_property
    def fixed(self) -> dict[int, float]:
        held = held_by_default(self.entries, self.layout, self.model.switch_off or ())
        return held | fixed_values(self.layout, self.model.fixed or {})

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.entries, self.equations.rows, self.layout, self.fixed, firm=self.coding.version < 2)

    @cached_property
    def likelihood(self) -> GhkLikelihood:
        return GhkLikelihood(self.equations, self.covariance, self.model.points)

    def evaluate(self, theta: Array) -> Evaluation:
        return Evaluation(self.log_likelihoods(theta), lambda w: self.likelihood.value_and_gradient(theta, w)[1])

    def log_likelihoods(self, theta: Array) -> Array:
        return self.likelihood.values(theta)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        return self.likelihood.value_and_gradient(theta, self.weights)

    def _moments(self) -> Iterator[tuple[float, float]]:
        """Each endogenous variable's mean and standard deviation, where it is known."""
        for values, known in zip(self.answers.endogenous, self.answers.known, strict=True):
            counts = self.case_counts * known
            mean = counts @ values / (counts.sum() or 1.0)
            yield float(mean), float(np.sqrt(counts @ (values - mean) ** 2 / (counts.sum() or 1.0)))


def _filled(model: ProbitKeywords, cases: Cases, coding: Coding, absent: Sequence[Endogenous], value: float) -> Cases:
    if not absent:
        return cases
    everywhere = np.ones((len(absent), len(cases)), dtype=bool)
    filled = model.arrange(cases.with_columns(columns_of(absent, cases, value * everywhere, everywhere)), coding)
    filled.faults, filled.notes, filled.used = cases.faults, cases.notes, cases.used
    return filled
