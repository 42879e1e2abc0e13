"""A choice and its quantity joined to data: all of their likelihood but the form of the utilities and the demand."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeschoice.contract.abilities import OwnObjective
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Evaluation
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.discrete_continuous.keywords import EVEN, JointKeywords
from bayeschoice.families.discrete_continuous.quantities import Quantities
from bayeschoice.families.discrete_continuous.selection import Selection
from bayeschoice.families.logit.problem import LogitProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Binder, Setting, Slot, by_alternative
from bayeschoice.terms.design import Design
from bayeschoice.terms.expressions import names, parse
from bayeschoice.terms.parameters import Coding, Parameter


class ChoicePart(LogitProblem):
    """A logit that need not itself identify the coefficients ``known_elsewhere``."""

    known_elsewhere: Collection[str] = ()

    @property
    def held_labels(self) -> set[str]:
        return super().held_labels | set(self.known_elsewhere)


@dataclass(slots=True)
class ChoiceAndDemand:
    """Utilities ``v`` and demands ``x`` at one ``theta``, each alternatives by cases.

    ``pullback(in_v, in_x, weights)`` is the gradient in ``theta`` of a weighted sum, from each case's in those two.
    """

    v: Array
    x: Array
    pullback: Callable[[Array, Array, Array], Array]


class JointLikelihood(Problem, OwnObjective):
    """An outcome is the one-hot choices stacked on the amounts, which are 0 for what was not chosen."""

    model: JointKeywords
    simulated = False
    outcome_dims = ("part", "alt")
    shared_from_demand = False  # which of its two values of a shared coefficient a two-step fit keeps
    _choice_weight = EVEN  # only estimators see another, so that likelihoods stay comparable

    def __init__(self, model: JointKeywords, cases: Cases, coding: Coding, outcomes: bool) -> None:
        binder = self._binder = model.binder(cases, coding)
        super().__init__(model, cases, binder.layout, coding, outcomes)
        self.logit = ChoicePart(model.choice_model(), cases, coding, outcomes, binder)
        if self.logit.tree.unbound:
            raise ModelError(
                f"bounds= lets {listing(dict.fromkeys(self.logit.tree.unbound))} pass 1, where no errors of the choice "
                "exist for the demand to share. Keep it at or below 1, or fit the Logit alone."
            )
        self.choices = self.logit.choices
        self.quantities = Quantities(model.quantity, self.choices, coding, outcomes)
        self.demand = self.bind_demand(binder, [Slot(alt) for alt in cases.alternatives])
        self.selection = Selection(model.selectivity, self.logit)
        self.sigmas = np.array([self.layout.add(Parameter("sigma", (alt,), "alt", 0.0)) for alt in cases.alternatives])

    @abstractmethod
    def bind_demand(self, binder: Binder, slots: list[Slot]) -> Design: ...

    @abstractmethod
    def equations(self, theta: Array) -> ChoiceAndDemand: ...

    @abstractmethod
    def choice_designs(self) -> list[Design]:
        """Those whose coefficients move the utilities."""

    def columns_in(self, setting: Setting | None, only: str | None = None) -> set[str]:
        """The headers that a keyword's expressions read, for every alternative or ``only`` for one."""
        texts, read = by_alternative(setting, self.cases.alternatives, "a keyword"), []
        for alt in self.cases.alternatives if only is None else [only]:
            text = str(texts.get(alt) or 0)
            if self.cases.header(whole := text.replace("{alt}", alt)) is not None:
                read.append(whole)
            else:
                read += [n.name.replace("{alt}", alt) for n in names(parse(text)) if not self._binder.is_coefficient(n)]
        return {header for name in read if (header := self.cases.header(name)) is not None}

    def evaluate(self, theta: Array) -> Evaluation:
        """``2 w ln P_j + 2 (1 - w) ln Normal(x | x_j + sum_i r_i m_ij, sigma_j)``."""
        of_choice, of_quantity = 2 * self._choice_weight, self.quantity_weight
        chosen, equations = self.choices.chosen, self.equations(theta)
        choice, in_v = self.logit.given(equations.v, theta)
        m, mean_in_v, mean_in_lambda = self.selection.terms(equations.v, theta, chosen)
        densities, in_mean, in_sigma = self.densities(self.residuals(equations.x, m, theta), theta)

        def pullback(weights: Array) -> Array:
            slope = of_quantity * in_mean
            total = equations.pullback(of_choice * in_v + slope * mean_in_v, slope * chosen, weights)
            total += of_choice * choice.pullback(weights)
            slope *= weights
            total += np.bincount(self.logit.tree.positions, mean_in_lambda @ slope, theta.size)
            total[self.selection.positions] += self.selection.pullback(m, chosen, slope)
            total[self.sigmas] += of_quantity * (chosen @ (in_sigma * weights))
            return total

        return Evaluation(of_choice * choice.values + of_quantity * densities, pullback)

    def objective(self) -> Self:
        weighted = copy.copy(self)
        weighted._choice_weight = self.model.choice_weight
        return self if self.model.choice_weight == EVEN else weighted

    @property
    def quantity_weight(self) -> float:
        return 2 * (1 - self._choice_weight)

    def residuals(self, x: Array, m: Array, theta: Array) -> Array:
        chosen = self.choices.chosen
        return self.quantities.response - np.einsum("jn,jn->n", x, chosen) - self.selection.mean(m, theta, chosen)

    def residuals_at(self, theta: Array) -> Array:
        equations = self.equations(theta)
        return self.residuals(equations.x, self.selection.terms(equations.v, theta, self.choices.chosen)[0], theta)

    def densities(self, residuals: Array, theta: Array) -> tuple[Array, Array, Array]:
        """The log density of each amount, and its derivatives in the mean and in the chosen alternative's sigma."""
        sigma, chosen = theta[self.sigmas], self.choices.chosen
        inverse = (1 / sigma) @ chosen
        z = residuals * inverse
        values = -0.5 * z * z - np.log(np.sqrt(2 * np.pi) * sigma) @ chosen
        if self.quantities.logged:
            values -= self.quantities.response  # the Jacobian, so that levels and logarithms compare
        return values, z * inverse, (z * z - 1) * inverse
