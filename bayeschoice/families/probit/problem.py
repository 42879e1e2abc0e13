"""A probit system joined to data."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschoice.core import choice_checks
from bayeschoice.core.choices import SHARE
from bayeschoice.core.problem import Params, Problem
from bayeschoice.core.results import Estimate, Evaluation, Measure, Request, Section
from bayeschoice.core.settings import Settings
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataNotice, ModelError, warn
from bayeschoice.families.probit import prediction, simulation
from bayeschoice.families.probit.covariance import Covariance, entries, held_by_default
from bayeschoice.families.probit.endogenous import Variable, columns_of, endogenous_variables
from bayeschoice.families.probit.equations import Equations
from bayeschoice.families.probit.identification import Identification
from bayeschoice.families.probit.likelihood import Likelihood, checked_points
from bayeschoice.families.probit.maximum import maximum_likelihood
from bayeschoice.families.probit.points import coarseness_of_draws
from bayeschoice.families.probit.responses import Responses
from bayeschoice.families.probit.sampler import sample_posterior
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec.binding import Slot
from bayeschoice.spec.parameters import Coding
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.scaling import coefficient_priors, starting_values
from bayeschoice.spec.space import Block, fixed_values

if TYPE_CHECKING:
    from bayeschoice.core.fit import Fit
    from bayeschoice.families.probit.model import Probit

_FEW_COPIES = (
    5_000  # of cases, by frequency. Beyond it the GHK likelihood of a short table is quicker than their latents.
)


class ProbitProblem(Problem):
    """``absent`` marks the endogenous variables that data without outcomes does not hold."""

    model: "Probit"

    def __init__(self, model: "Probit", cases: Cases, coding: Coding, outcomes: bool) -> None:
        variables = endogenous_variables(model, cases, coding, outcomes)
        self.absent = np.array([not outcomes and variable.is_blank(cases) for variable in variables], dtype=bool)
        absent = list(itertools.compress(variables, self.absent))
        # Expressions are read with a stand-in for what is absent. The table that others see keeps it blank.
        shown, cases = (_filled(model, cases, coding, absent, value) for value in (np.nan, 1.0))
        binder = model.binder(cases, coding)
        super().__init__(model, shown, binder.layout, coding, outcomes)
        available = binder.availability(model.available, [Slot(name) for name in cases.alternatives])
        self.responses = Responses(model, cases, coding, variables, available, outcomes)
        integrated = itertools.compress(variables, self.absent & self.responses.known.any(axis=1))
        self.integrated_columns = tuple(dict.fromkeys(variable.column for variable in integrated))
        self.equations = equations = Equations(model, binder, self.responses, outcomes)
        self.sds = [sd or 1.0 for _, sd in self._moments()]
        if outcomes:
            self.sds = coding.learnt.setdefault("endogenous_sds", self.sds)
        self.entries = list(
            entries(equations.rows, cases.alternatives, [variable.name for variable in variables], self.sds)
        )
        for entry in self.entries:
            if any(entry.parameter.name == label.partition("[")[0] for d in equations.parts for label in d.positions):
                raise ModelError(
                    f"{entry.parameter.name!r} is a parameter of the model itself. Rename the coefficient."
                )
            self.layout.add(entry.parameter)
        self.choices_only = not (self.responses.modelled or equations.variables)
        self.outcome_name, self.outcome_dims = ("choice", ("alt",)) if self.choices_only else ("outcome", ("response",))
        self.effort = model.points if equations.rows.size > equations.rows.endogenous + 1 else 1

    @cached_property
    def fixed(self) -> dict[int, float]:
        held = held_by_default(self.entries, self.layout, self.model.switch_off or ())
        return held | fixed_values(self.layout, self.model.fixed or {})

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.entries, self.equations.rows, self.layout, self.fixed, firm=self.coding.version < 2)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.equations, self.covariance, self.model.points)

    @cached_property
    def identification(self) -> Identification:
        return Identification(self)

    def evaluate(self, theta: Array) -> Evaluation:
        return Evaluation(self.log_likelihoods(theta), lambda w: self.likelihood.value_and_gradient(theta, w)[1])

    def log_likelihoods(self, theta: Array) -> Array:
        return self.likelihood.values(theta)

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        return self.likelihood.value_and_gradient(theta, self.weights)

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
        if self.responses.excluded and self.equations.could_be_empty.any():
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
        return {"alt": names} if self.choices_only else {"alt": names, "response": self.responses.row_names()}

    def observed(self) -> Array:
        return self.responses.outcome(self.responses.chosen, self.responses.considered, self.responses.endogenous)

    def replicate(self, theta: Array, stream: Stream) -> Array:
        # A normal draw may fall where an expression such as log(density) has no value, so a fit keeps its own.
        straight = max(map(self.equations.degree, ("utilities", "consideration"))) < np.inf
        redraw = straight or not self.outcomes
        return simulation.replicate(self.equations, theta, self.covariance.matrix(theta), stream, redraw)

    def table(self, outcome: Array) -> pd.DataFrame:
        return self.responses.table(outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        chosen, considered, _ = self.responses.split(outcome)
        found = {"share": chosen} if len(chosen) and self.equations.offered_utilities[1] else {}
        if self.responses.modelled:
            found |= {"consideration": considered, "empty": 1.0 * ~considered.any(axis=0)}
        return {name: found[name] for name in self.measures(Request()) if name in found}

    def measures(self, request: Request) -> dict[str, Measure]:
        chooses, modelled = self.model.choice is not None, self.responses.modelled
        split = chooses and modelled
        every = {
            "share": (SHARE, chooses),
            "consideration": (Measure("Consideration rate", total=True), modelled),
            "empty": (Measure("Empty sets", dims=()), modelled and self.equations.expects_empty),
            "through_consideration": (Measure("Effect on the share through consideration"), split),
            "through_choice": (Measure("Effect on the share through choice"), split),
        }
        return {name: measure for name, (measure, applies) in every.items() if applies}

    def predict(self, theta: Array, stream: Stream, request: Request) -> dict[str, Array]:
        points = checked_points((dict(self.model.forecast_options) | dict(request.options))["points"])
        baseline = request.baseline if isinstance(request.baseline, ProbitProblem) else self
        found = prediction.predict(self, baseline, theta, stream, points)
        if request.baseline is None:  # other people than the baseline's: there is no effect to split
            found |= {name: values * np.nan for name, values in found.items() if name.startswith("through")}
        return {name: found[name] for name in self.measures(request)}

    def estimate(self, method: str, settings: Settings) -> Estimate:
        if method == "ml":
            return maximum_likelihood(self, settings)
        if method == "nuts":
            settings = replace(settings, options={**settings.options, "sampler": "nuts"})
        elif np.ptp(self.survey_weights[self.counts > 0]) > 0:
            note = "Latent draws cannot carry weights, so this posterior is sampled on the GHK likelihood, more slowly."
            self.cases.notes.append(note)
            warn(note, DataNotice)
        elif self.counts.sum() <= max(_FEW_COPIES, self.effort * len(self.cases)):
            return sample_posterior(self, settings)
        estimate = super().estimate(method, settings)
        estimate.doubts += coarseness_of_draws(self, estimate.draws)
        return estimate

    def statistics(self, theta: Array) -> dict[str, float]:
        if not self.choices_only:
            return {}
        return self.responses.choices.statistics(choice_checks.shares(self, theta), self.weights)

    def sections(self, fit: "Fit") -> list[Section]:
        from bayeschoice.families.probit.sections import sections

        return sections(self, fit)

    def _moments(self) -> Iterator[tuple[float, float]]:
        """Each endogenous variable's mean and standard deviation, where it is known."""
        for values, known in zip(self.responses.endogenous, self.responses.known, strict=True):
            counts = self.case_counts * known
            mean = counts @ values / (counts.sum() or 1.0)
            yield float(mean), float(np.sqrt(counts @ (values - mean) ** 2 / (counts.sum() or 1.0)))


def _filled(model: "Probit", cases: Cases, coding: Coding, absent: Sequence[Variable], value: float) -> Cases:
    if not absent:
        return cases
    everywhere = np.ones((len(absent), len(cases)), dtype=bool)
    filled = model.arrange(cases.with_columns(columns_of(absent, cases, value * everywhere, everywhere)), coding)
    filled.faults, filled.notes, filled.used = cases.faults, cases.notes, cases.used
    return filled
