"""The priors, checks and forecasts that the free and the structural form share."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Fitted, ImpliedDraws, Purchase
from bayeschoice.contract.choices import LOGSUM, SHARE
from bayeschoice.contract.problem import Request
from bayeschoice.contract.records import Measure
from bayeschoice.errors import DataNotice, warn
from bayeschoice.families.discrete_continuous import identification
from bayeschoice.families.discrete_continuous.equations import JointLikelihood
from bayeschoice.families.discrete_continuous.quantities import SMEARING
from bayeschoice.families.discrete_continuous.selection import SUM_TO_ZERO, KnownSum
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.parameters import Params, checked_params, squeezed
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import SLOPE_SD, coefficient_priors, counted_mean, counted_sd, starting_values
from bayeschoice.terms.space import Block

_LEAST_LAMBDA, _OVERSTATED = 0.02, 0.03
_R_SD = 10.0  # in standard deviations of the response


class JointProblem(JointLikelihood, Purchase, ImpliedDraws):
    @property
    def quantity_column(self) -> str:
        return self.quantities.column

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
        priors |= dict.fromkeys(self.layout.labels_at(self.sigmas), Prior("LogNormal", np.log(self.spread), 1.5))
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
        identification.check_room(self.layout.labels_at(free))
        priors = [stated.get(label, self._r) for label in self.layout.labels_at(free)]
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

    def completed(self, thetas: Array, estimates: pd.Series, fitted: Fitted) -> Array:
        if (implied := self.implied_r(estimates)) is not None:
            thetas[:, implied] -= thetas[:, self.selection.positions].sum(axis=1)
        if self.quantities.logged and SMEARING not in self.coding.learnt:
            _doubt_normal_residuals(estimates, fitted)
        return thetas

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

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        return self.quantities.write_outcomes(*outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        found = {"share": outcome[0], "quantity": outcome[1], "overall_quantity": outcome[1].sum(axis=0)}
        return found if self.quantities.logged else found | {"negative": 1.0 * (outcome[1] < 0).any(axis=0)}

    # Forecasts

    def measures(self, request: Request) -> dict[str, Measure]:
        """Given the choice, cases count by their probability of making it."""
        amount = partial(Measure, kind="amount", responds="by default")
        return {
            "share": SHARE,
            "quantity": amount("Mean quantity per case", total=True, subject="mean amount of {}"),
            "quantity_given_choice": amount("Mean quantity, given the choice", ratio=("quantity", "share")),
            "overall_quantity": amount(
                "Mean quantity, all alternatives", (), total=True, subject="mean amount overall"
            ),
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

    # Fitting and reporting

    def pivots(self) -> dict[int, float]:
        """Positions that set the scale of others, each with the relative sd from which that bends the posterior."""
        return dict.fromkeys(self.logit.tree.positions.tolist(), 0.15)

    def steadying(self) -> Array:
        """By position, the precision of a pull towards 0 in a step that sees the choices alone."""
        return np.zeros(len(self.layout))

    def regression_directions(self, positions: list[int]) -> dict[int, dict[int, float]]:
        """Those of the demand's own ``positions`` that hardly move the choice, if some others move with each."""
        return {at: {} for at in positions}

    def statistics(self, theta: Array) -> dict[str, float]:
        predicted = self.predict(theta, Stream(0, 0, np.arange(len(self.cases))), self.request)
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


def _doubt_normal_residuals(estimates: pd.Series, fitted: Fitted) -> None:
    if fitted is None:
        warn(
            "Given estimates come without residuals, so logarithms are turned back as exp(mean + sigma^2 / 2), "
            "which holds for normal ones only. For a smearing factor S, give sigma = sqrt(2 ln S).",
            DataNotice,
        )
        return
    problem = cast(JointProblem, fitted())
    theta = problem.vector(estimates)
    logs = problem.residuals_at(theta) - theta[problem.sigmas] ** 2 / 2 @ problem.choices.chosen
    if abs(excess := 1 / np.average(np.exp(logs), weights=problem.weights) - 1) > _OVERSTATED:
        warn(
            "This fit was saved without smearing factors, and turns logarithms back as if its residuals were "
            f"normal. They are not, and that puts its quantities out by {excess:+.0%}. Fit the model again."
        )
