"""A choice and its quantity joined to data: all but the form of the utilities and the demand."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschoice.core.choices import LOGSUM, SHARE
from bayeschoice.core.maximum_likelihood import maximum_likelihood
from bayeschoice.core.problem import Params, Problem, checked_params
from bayeschoice.core.results import Estimate, Evaluation, Measure, Request, Section
from bayeschoice.core.settings import Settings
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.discrete_continuous import identification
from bayeschoice.families.discrete_continuous.quantities import Quantities
from bayeschoice.families.discrete_continuous.ridges import sample_along_ridges
from bayeschoice.families.discrete_continuous.sections import sections
from bayeschoice.families.discrete_continuous.selection import SUM_TO_ZERO, KnownSum, Selection
from bayeschoice.families.discrete_continuous.two_step import TwoStep
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec.binding import Binder, Setting, Slot, by_alternative
from bayeschoice.spec.design import Design
from bayeschoice.spec.expressions import names, parse
from bayeschoice.spec.parameters import Coding, Parameter, squeezed
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.scaling import SLOPE_SD, coefficient_priors, counted_mean, counted_sd, starting_values
from bayeschoice.spec.space import Block

if TYPE_CHECKING:
    import xarray as xr

    from bayeschoice.core.fit import Fit
    from bayeschoice.families.discrete_continuous.model import JointModel

EVEN = 0.5  # the choice_weight of the joint likelihood
_LEAST_LAMBDA = 0.02
_R_SD = 10.0  # in standard deviations of the response


@dataclass(slots=True)
class Equations:
    """Utilities ``v`` and demands ``x`` at one ``theta``, each alternatives by cases.

    ``pullback(in_v, in_x, weights)`` is the gradient in ``theta`` of a weighted sum, from each case's in those two.
    """

    v: Array
    x: Array
    pullback: Callable[[Array, Array, Array], Array]


class JointProblem(Problem):
    """An outcome is the one-hot choices stacked on the amounts, which are 0 for what was not chosen."""

    model: "JointModel"
    outcome_dims = ("part", "alt")
    shared_from_demand = False  # which of its two values of a shared coefficient a two-step fit keeps
    _choice_weight = EVEN  # only estimators see another, so that likelihoods stay comparable

    def __init__(self, model: "JointModel", cases: Cases, coding: Coding, outcomes: bool) -> None:
        binder = self._binder = model.binder(cases, coding)
        super().__init__(model, cases, binder.layout, coding, outcomes)
        self.logit = identification.ChoicePart(model.choice_model(), cases, coding, outcomes, binder)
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
    def equations(self, theta: Array) -> Equations: ...

    @abstractmethod
    def choice_designs(self) -> list[Design]:
        """Those whose coefficients move the utilities."""

    @abstractmethod
    def demand_columns(self) -> set[str]: ...

    @property
    def quantity_column(self) -> str:
        return self.quantities.column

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

    # The likelihood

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

    # The parameters

    @cached_property
    def spread(self) -> float:
        """The unit in which the demand's priors are stated."""
        return counted_sd(self.quantities.response, self.cases.counts) or 1.0

    def default_priors(self) -> dict[str, Prior]:
        priors = coefficient_priors(self.demand, counted_mean(self.quantities.response, self.cases.counts), self.spread)
        for label, prior in self.logit.default_priors().items():
            if label not in priors or prior.form[2] > priors[label].form[2]:
                priors[label] = prior
        priors |= dict.fromkeys(self.labels_at(self.sigmas), Prior("LogNormal", np.log(self.spread), 1.5))
        return priors | ({} if self.selection.kind == SUM_TO_ZERO else dict.fromkeys(self.selection.labels, self._r))

    def stated_priors(self) -> dict[str, Prior]:
        joint = self.selection.labels if self.selection.kind == SUM_TO_ZERO else []
        return {label: prior for label, prior in super().stated_priors().items() if label not in joint}

    def blocks(self) -> Sequence[Block]:
        if self.selection.kind != SUM_TO_ZERO:
            return ()
        stated, positions = super().stated_priors(), self.selection.positions.tolist()
        held = np.array([self.fixed[at] for at in positions if at in self.fixed])
        if not (free := [at for at in positions if at not in self.fixed]):
            self.selection.check_sum(held)
            return ()
        identification.check_room(self.labels_at(free))
        priors = [stated.get(label, self._r) for label in self.labels_at(free)]
        return [KnownSum(free, -held.sum(), priors, self._r.form[2])]

    def start(self) -> dict[str, float]:
        return starting_values(self.demand, self.spread) | self.logit.start()

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """Where the ``r`` sum to 0, one of them may be left out."""
        values = checked_params(params)
        if base is not None or (implied := self.implied_r(values)) is None:
            theta = super().vector(values, base)
        else:
            theta = super().vector(values | {self.layout.labels[implied]: 0.0})
            theta[implied] = -theta[self.selection.positions].sum()
        if base is None:
            self.selection.check_sum(theta[self.selection.positions])
        return theta

    def implied_r(self, params: Params) -> int | None:
        """The position of the one ``r`` that ``params`` leaves to follow from the others."""
        given = {squeezed(label) for label, _ in params.items()}
        pairs = zip(self.selection.labels, self.selection.positions.tolist(), strict=True)
        absent = [at for label, at in pairs if squeezed(label) not in given and at not in self.fixed]
        return absent[0] if self.selection.kind == SUM_TO_ZERO and len(absent) == 1 else None

    def labels_at(self, positions: Sequence[int] | Array) -> list[str]:
        return [self.layout.parameters[position].label for position in positions]

    def check(self) -> None:
        identification.check(self)

    def unsupported(self) -> dict[str, list[str]]:
        return self._unsupported

    @cached_property
    def _unsupported(self) -> dict[str, list[str]]:
        return identification.unsupported(self)

    @property
    def _r(self) -> Prior:
        """Wide, since the terms are often nearly collinear, and an estimate then lies far beyond any true value."""
        return Prior("Normal", 0, (SLOPE_SD if self.coding.version == 1 else _R_SD) * self.spread)

    # Outcomes

    def coords(self) -> dict[str, Sequence[Any]]:
        return {"part": ("chosen", "quantity"), "alt": self.cases.alternatives}

    def observed(self) -> Array:
        return np.array([self.choices.chosen, self.choices.chosen * self.quantities.amount])

    def replicate(self, theta: Array, stream: Stream) -> Array:
        """By true nested errors, with a normal ``nu`` that brings the variance given each choice up to its sigma."""
        equations = self.equations(theta)
        chosen, selected = self.selection.draw(equations.v, theta, stream)
        variances = np.maximum(theta[self.sigmas] ** 2 - self.selection.variances(equations.v, theta), 0)
        nu = np.sqrt(variances) @ chosen * stream.normal("quantity", 1)[0]
        return np.array([chosen, chosen * self.quantities.amounts((equations.x * chosen).sum(axis=0) + selected + nu)])

    def table(self, outcome: Array) -> pd.DataFrame:
        return self.quantities.table(*outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        found = {"share": outcome[0], "quantity": outcome[1], "overall_quantity": outcome[1].sum(axis=0)}
        return found if self.quantities.logged else found | {"negative": 1.0 * (outcome[1] < 0).any(axis=0)}

    # Forecasts

    def measures(self, request: Request) -> dict[str, Measure]:
        return {
            "share": SHARE,
            "quantity": Measure("Mean quantity per case", total=True),
            "quantity_given_choice": Measure("Mean quantity, given the choice"),
            "overall_quantity": Measure("Mean quantity, all alternatives", dims=(), total=True),
            "negative": Measure("Share of negative quantities", dims=()),
            "logsum": LOGSUM,
        }

    def predict(self, theta: Array, stream: Stream, request: Request) -> dict[str, Array]:
        from scipy.special import ndtr

        equations, sigma = self.equations(theta), theta[self.sigmas, None]
        share, logsum = self.logit.probabilities(equations.v, theta)
        mean = equations.x + self.selection.means(equations.v, theta)
        given = self.quantities.expected(mean, sigma)
        found = self.describe(np.array([share, share * given])) | {"logsum": logsum}
        found["quantity_given_choice"] = np.where(self.choices.available, given, np.nan)
        if "negative" in found:
            found["negative"] = (share * ndtr(-mean / sigma)).sum(axis=0)
        return found

    def finish(self, means: "xr.Dataset") -> "xr.Dataset":
        """Given the choice, cases count by their probability of making it."""
        return means.assign(quantity_given_choice=means["quantity"] / means["share"].where(means["share"] > 0))

    # Fitting and reporting

    def estimate(self, method: str, settings: Settings) -> Estimate:
        if method == "two-step":
            return TwoStep(self, settings.options.get("start")).estimate(settings)
        if method == "ml":
            return maximum_likelihood(self._objective(), settings)
        return sample_along_ridges(self._objective(), settings)

    def pivots(self) -> dict[int, float]:
        """Positions that set the scale of others, each with the relative sd from which that bends the posterior."""
        return dict.fromkeys(self.logit.tree.positions.tolist(), 0.15)

    def steadying(self) -> Array:
        """By position, the precision of a pull towards 0 in a step that sees the choices alone."""
        return np.zeros(len(self.layout))

    def regression_directions(self, positions: list[int]) -> dict[int, dict[int, float]]:
        """Those of the demand's own ``positions`` that hardly move the choice, if some others move with each."""
        return {at: {} for at in positions}

    def to_pymc(self) -> Any:
        return Problem.to_pymc(self._objective())

    def statistics(self, theta: Array) -> dict[str, float]:
        predicted = self.predict(theta, Stream(0, 0, np.arange(len(self.cases))), Request())
        choice = float(self.logit.given(self.equations(theta).v, theta)[0].values @ self.weights)
        of_choices = self.choices.statistics(predicted["share"], self.weights)
        found = {
            "choice_log_likelihood": choice,
            "quantity_log_likelihood": float(self.log_likelihoods(theta) @ self.weights) - choice,
            "choice_rho_squared": 1 - choice / (of_choices["null_log_likelihood"] or np.nan),
            "hit_rate": of_choices["hit_rate"],
        }
        if "negative" in predicted:
            found["negative_share"] = float(np.average(predicted["negative"], weights=self.weights))
        return found

    def doubts_of(self, thetas: Array) -> list[str]:
        """What is doubtful in a fit with these draws."""
        return [
            f"{self.layout.labels[at]} is pressed against 0, where a nest's alternatives are one and the same, and "
            "their r cannot be told apart. Remove the nest, or add an attribute that differs within it."
            for at in sorted(set(self.logit.tree.positions.tolist()) - set(self.fixed))
            if np.median(thetas[:, at]) < _LEAST_LAMBDA
        ]

    def sections(self, fit: "Fit") -> list[Section]:
        return sections(fit)

    def _objective(self) -> "JointProblem":
        weighted = copy.copy(self)
        weighted._choice_weight = self.model.choice_weight
        return weighted
