"""A probit system's priors, checks and forecasts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import SHARE, shares
from bayeschoice.contract.problem import Request
from bayeschoice.contract.records import Measure
from bayeschoice.errors import ModelError
from bayeschoice.families.probit import prediction, simulation
from bayeschoice.families.probit.identification import Identification
from bayeschoice.families.probit.keywords import ProbitOptions, checked_points
from bayeschoice.families.probit.system import ProbitSystem
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.parameters import Params
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import coefficient_priors, starting_values
from bayeschoice.terms.space import Block, fixed_values


class ProbitProblem(ProbitSystem):
    @cached_property
    def identification(self) -> Identification:
        return Identification(self)

    def default_priors(self) -> dict[str, Prior]:
        priors: dict[str, Prior] = {}
        for stage, (mean, _), sd in zip(self.equations.first_stages, self._moments(), self.sds, strict=True):
            for label, prior in coefficient_priors(stage, mean, sd).items():  # of a shared one's, the widest
                priors[label] = max(priors.get(label, prior), prior, key=lambda one: one.form[2])
        for design in (self.equations.consideration, self.equations.utilities):
            priors |= coefficient_priors(design) if design.positions else {}
        return priors

    def blocks(self) -> Sequence[Block]:
        return [self.covariance] if self.covariance.size else []

    def start(self) -> dict[str, float]:
        covariance = self.covariance
        labels = [entry.parameter.label for entry in covariance.free_entries]
        values = dict(zip(labels, covariance.constrain(covariance.feasible), strict=True))
        return values | {label: x for design in self.equations.parts for label, x in starting_values(design).items()}

    def check(self) -> None:
        self.identification.check()
        if set(fixed_values(self.layout, self.model.fixed or {})) & set(self.covariance.all_positions.tolist()):
            self.covariance.feasible  # noqa: B018 (it refuses fixed entries that no covariance has)
        if self.answers.excluded and self.equations.could_be_empty.any():
            self.equations.index_slopes  # noqa: B018 (it refuses indices that have no reduced form)

    def unsupported(self) -> dict[str, list[str]]:
        return self.identification.unsupported

    def doubts(self) -> list[str]:
        return self.identification.doubts()

    def admissible(self, theta: Array) -> bool:
        return super().admissible(theta) and self.covariance.valid(theta)

    def vector(self, params: Params, base: Array | None = None) -> Array:
        theta = super().vector(params, base)
        if not self.covariance.valid(theta):
            raise ModelError(
                "These values of cov, corr_in, rho, cov_in and sigma make no covariance matrix: it is not positive "
                "definite. Enter covariances where the label says cov, and move the largest correlations towards 0."
            )
        return theta

    def coords(self) -> dict[str, Sequence[Any]]:
        names = self.cases.alternatives
        return {"alt": names} if self.choices_only else {"alt": names, "response": self.answers.row_names()}

    def observed(self) -> Array:
        return self.answers.outcome(self.answers.chosen, self.answers.considered, self.answers.endogenous)

    def replicate(self, theta: Array, stream: Stream) -> Array:
        # A normal draw may fall where an expression such as log(density) has no value, so a fit keeps its own.
        straight = max(map(self.equations.degree, ("utilities", "consideration"))) < np.inf
        redraw = straight or not self.outcomes
        return simulation.replicate(self.equations, theta, self.covariance.matrix(theta), stream, redraw)

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        return self.answers.write_outcomes(outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        chosen, considered, _ = self.answers.split(outcome)
        found = {"share": chosen} if len(chosen) and self.equations.offered_utilities[1] else {}
        if self.answers.modelled:
            found |= {"consideration": considered, "empty": 1.0 * ~considered.any(axis=0)}
        return {name: found[name] for name in self.measures(self.request) if name in found}

    def measures(self, request: Request) -> dict[str, Measure]:
        chooses, modelled = self.model.choice is not None, self.answers.modelled
        split = chooses and modelled
        every = {
            "share": (SHARE, chooses),
            "consideration": (
                Measure(
                    "Consideration rate", total=True, kind="rate", subject="consideration of {}", responds="if asked"
                ),
                modelled,
            ),
            "empty": (Measure("Empty sets", dims=()), modelled and self.equations.expects_empty),
            "through_consideration": (Measure("Effect on the share through consideration"), split),
            "through_choice": (Measure("Effect on the share through choice"), split),
        }
        return {name: measure for name, (measure, applies) in every.items() if applies}

    def predict(self, theta: Array, stream: Stream, request: Request[ProbitOptions]) -> dict[str, Array]:
        points = checked_points(request.options.points)
        baseline = request.baseline if isinstance(request.baseline, ProbitProblem) else self
        found = prediction.predict(self, baseline, theta, stream, points)
        if request.baseline is None:  # other people than the baseline's: there is no effect to split
            found |= {name: values * np.nan for name, values in found.items() if name.startswith("through")}
        return {name: found[name] for name in self.measures(request)}

    def statistics(self, theta: Array) -> dict[str, float]:
        if not self.choices_only:
            return {}
        return self.answers.choices.statistics(shares(self, theta), self.weights)
