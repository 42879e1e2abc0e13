"""The contract: a model joined to data. Fitting, forecasting and reporting know a family only by this."""

import contextlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeschoice.core.results import Estimate, Evaluation, Measure, Request, Section
from bayeschoice.core.settings import Settings
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec import identification
from bayeschoice.spec.binding import Binder
from bayeschoice.spec.design import Design, Varying
from bayeschoice.spec.parameters import Coding, Layout, setting_for, squeezed
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.space import Block, Space, check_bounds, fixed_values

if TYPE_CHECKING:
    import xarray as xr

    from bayeschoice.core.fit import Fit
    from bayeschoice.core.model import Model

type Params = Mapping[str, float] | pd.Series


class Problem(ABC):
    """A model's arrays for one table. ``theta`` always holds every parameter, in the order of ``layout``.

    The log likelihood is a sum of *terms*: one a case, or one a person if ``by_person``. Arrays have cases
    in their last dimension. Without ``outcomes``, only the prediction and simulation methods are called.
    """

    by_person = False
    cliffs = False  # can the likelihood fall too suddenly for a sampler that follows its gradient?
    effort = 1  # how many plain evaluations one of its own costs, as when it simulates an integral
    integrated_columns: tuple[str, ...] = ()  # those whose gaps are integrated out
    outcome_name = "outcome"
    outcome_dims: tuple[str, ...] = ("alt",)
    kept_priors: Mapping[str, str] = {}  # in words, those that a fit was made with, whatever the defaults are now

    def __init__(self, model: "Model", cases: Cases, layout: Layout, coding: Coding, outcomes: bool) -> None:
        self.model = model
        self.cases = cases
        self.layout = layout
        self.coding = coding
        self.outcomes = outcomes

    # The likelihood

    @abstractmethod
    def evaluate(self, theta: Array) -> Evaluation:
        """The log likelihood of each term, unweighted, and a way to its gradient."""

    def log_likelihoods(self, theta: Array) -> Array:
        """The values of `evaluate`, for a family that has a cheaper way to them."""
        return self.evaluate(theta).values

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """The weighted log likelihood, which is all that a sampler or an optimiser asks for."""
        evaluation = self.evaluate(theta)
        return float(evaluation.values @ self.weights), evaluation.pullback(self.weights)

    # The parameters

    @abstractmethod
    def default_priors(self) -> dict[str, Prior]:
        """By label, for every parameter outside the `blocks`. They also tell an optimiser the scales."""

    def blocks(self) -> Sequence[Block]:
        return ()

    def start(self) -> dict[str, float]:
        """Starting values, where the default prior's median is a poor one."""
        return {}

    def check(self) -> None:  # noqa: B027
        """Refuse a model that this data cannot identify. Compiles nothing."""

    def unsupported(self) -> dict[str, list[str]]:
        """Labels that this data cannot bound, under the reason why. They warn, and stop a point estimate."""
        return {}

    def doubts(self) -> list[str]:
        """Reasons to distrust any fit to this data. `check` lists them, and every method warns of them and goes on."""
        return []

    def limits(self) -> dict[str, list[str]]:
        """Labels whose best value may be infinite with the model still a sound one, under what that would mean."""
        return {}

    # Outcomes, observed and drawn

    @abstractmethod
    def coords(self) -> dict[str, Sequence[Any]]:
        """The labels of every dimension that outcomes and measures use, cases aside."""

    @abstractmethod
    def observed(self) -> Array:
        """The outcomes as the likelihood sees them: ``outcome_dims`` by cases."""

    def recorded(self) -> Array:
        """The outcomes before any recoding, against which forecasts are scored."""
        return self.observed()

    def recode(self, outcome: Array) -> Array:
        """Any outcomes as the likelihood would see them: amounts cut at their caps."""
        return outcome

    @abstractmethod
    def replicate(self, theta: Array, stream: Stream) -> Array:
        """Outcomes drawn by the likelihood's own law, shaped like `observed`."""

    @abstractmethod
    def table(self, outcome: Array) -> pd.DataFrame:
        """The user's table with these outcomes in it, ready to fit."""

    @abstractmethod
    def describe(self, outcome: Array) -> dict[str, Array]:
        """Those `measures` that follow from outcomes alone, for predictive checks and validation."""

    # Forecasts

    @abstractmethod
    def measures(self, request: Request) -> dict[str, Measure]:
        """All that `predict`, `describe` and `finish` give, by name. The first is the headline."""

    @abstractmethod
    def predict(self, theta: Array, stream: Stream, request: Request) -> dict[str, Array]:
        """One draw of a forecast. Random numbers come from ``stream`` alone."""

    def unmixed(self, theta: Array, stream: Stream, request: Request) -> tuple[Array, Array, dict[str, Array]]:
        """`predict` before it averages over unseen states, such as classes: each one's case, chance and measures."""
        return np.arange(len(self.cases)), np.ones(len(self.cases)), self.predict(theta, stream, request)

    def finish(self, means: "xr.Dataset") -> "xr.Dataset":
        """Add measures that follow from the means over cases, such as ratios."""
        return means

    # Fitting and reporting

    def estimate(self, method: str, settings: Settings) -> Estimate:
        """Run one of the model's ``methods``."""
        from bayeschoice.core.maximum_likelihood import maximum_likelihood
        from bayeschoice.core.posterior import sample_posterior

        return (maximum_likelihood if method == "ml" else sample_posterior)(self, settings)

    def to_pymc(self) -> Any:
        from bayeschoice.core.pymc_model import build

        return build(self)

    def statistics(self, theta: Array) -> dict[str, float]:
        """The family's own fit statistics. ``null_log_likelihood`` brings rho-squared with it."""
        return {}

    def sections(self, fit: "Fit") -> list[Section]:
        """The family's own parts of the report."""
        return []

    def censoring(self) -> Array | None:
        """Like `observed`: 1 where a density turns to a probability. Likelihoods compare only if it is equal."""
        return None

    # What follows is the same for every family.

    @cached_property
    def case_counts(self) -> Array:
        """How many equal cases each stands for: ``frequency``, or 1."""
        return np.ones(len(self.cases)) if self.cases.counts is None else self.cases.counts

    @cached_property
    def case_weights(self) -> Array:
        """The user's weights as they were given, times the counts."""
        return self._given_weights * self.case_counts

    @cached_property
    def counts(self) -> Array:
        """How many equal terms each stands for."""
        return self._by_term(self.case_counts, f"frequency {self.model.frequency!r}")

    @cached_property
    def survey_weights(self) -> Array:
        """The weight of each term, and of each of its copies. Over all the copies, their mean is 1."""
        weights = self._by_term(self._given_weights, f"weight {self.model.weight!r}")
        return weights / (weights @ self.counts / (self.counts.sum() or 1.0) or 1.0)

    @cached_property
    def weights(self) -> Array:
        """What multiplies each term's log likelihood: its weight times its count."""
        return self.survey_weights * self.counts

    @cached_property
    def unit_counts(self) -> Array:
        """How many equal units each stands for.

        A frequency that is the same on all of each person's rows counts people. One that is not counts their cases.
        """
        person_of = self.cases.person_of
        if self.by_person or person_of is None:
            return self.counts
        first = self.counts[np.unique(person_of, return_index=True)[1]]
        return first if (first[person_of] == self.counts).all() else 1.0 * (self.by_unit(self.counts) > 0)

    @cached_property
    def unit_weights(self) -> Array:
        """The mean survey weight of each unit's terms."""
        return self.by_unit(self.weights) / np.maximum(self.by_unit(self.counts), 1)

    @cached_property
    def _given_weights(self) -> Array:
        return np.ones(len(self.cases)) if self.model.weight is None else read_weights(self.cases, self.model.weight)

    def _by_term(self, values: Array, what: str) -> Array:
        if not self.by_person or self.cases.person_of is None:
            return values
        by_person = values[np.unique(self.cases.person_of, return_index=True)[1]]
        if (varies := by_person[self.cases.person_of] != values).any():
            self.cases.fault(
                f"The {what} varies within a person, in {self.cases.name_cases(varies)}. This model treats a "
                f"person's rows as one observation: give each person one {what.split()[0]}."
            )
        return by_person

    @property
    def units(self) -> pd.Index:
        """The independent units: people if the model names them, or else cases."""
        return self.cases.ids if self.cases.persons is None else self.cases.persons

    def by_unit(self, terms: Array) -> Array:
        """Sum a value for each term into one for each unit."""
        if self.by_person or self.cases.person_of is None:
            return terms
        return np.bincount(self.cases.person_of, terms)

    def unit_log_likelihoods(self, theta: Array) -> Array:
        """Unweighted, for one of each unit."""
        copies = self.by_unit(self.counts * self.log_likelihoods(theta))
        return copies / np.maximum(self.unit_counts, 1)

    @cached_property
    def fixed(self) -> dict[int, float]:
        return fixed_values(self.layout, self.model.fixed or {})

    @property
    def free_labels(self) -> list[str]:
        return [label for label, position in self.layout.position.items() if position not in self.fixed]

    @property
    def held_labels(self) -> set[str]:
        """Labels that need no identifying here: those fixed, and those already called `unsupported`."""
        unsupported = {label for labels in self.unsupported().values() for label in labels}
        return (set(self.layout.labels) - set(self.free_labels)) | unsupported

    @cached_property
    def space(self) -> Space:
        """The free parameters under their priors."""
        stated = self.stated_priors()
        if joint := [label for label in stated if label not in self._default_priors]:
            raise ModelError(f"{listing(joint)} shares a joint prior, and cannot have one of its own.")
        priors = self._default_priors | stated
        for label, words in self.kept_priors.items():
            if label in priors and str(priors[label]) != (text := words.partition(", cut to")[0]):
                with contextlib.suppress(ModelError):  # it shared a joint prior
                    priors[label] = Prior.parse(text)
        return Space(self.layout, priors, self.fixed, self.blocks())

    def stated_priors(self) -> dict[str, Prior]:
        """The user's own priors, by label."""
        priors = self.model.priors or {}
        texts = {p.label: setting_for(p, priors) for p in self.layout.parameters if priors}
        return {label: Prior.parse(text) for label, text in texts.items() if text is not None}

    @cached_property
    def flat_space(self) -> Space:
        """The free parameters under the model's own bounds alone."""
        return Space(self.layout, self._default_priors, self.fixed, self.blocks(), flat=True)

    @cached_property
    def _default_priors(self) -> dict[str, Prior]:
        return self.default_priors()

    def admissible(self, theta: Array) -> bool:
        """Is ``theta`` within the model's bounds? Normal draws round published estimates may not be."""
        return bool(((self._bounds[0] <= theta) & (theta <= self._bounds[1])).all())

    @cached_property
    def _bounds(self) -> Array:
        return np.reshape([(p.lower, p.upper) for p in self.layout.parameters], (-1, 2)).T

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """``theta`` from numbers by label. Only with a ``base`` may free parameters be left out."""
        theta = np.full(len(self.layout), np.nan) if base is None else base.copy()
        theta[list(self.fixed)] = list(self.fixed.values())
        position_of = {squeezed(label): position for label, position in self.layout.position.items()}
        zeros = {squeezed(label) for label in self.layout.zeros}
        for label, value in checked_params(params).items():
            position = position_of.get(squeezed(label))
            if position is None and not (value == 0 and squeezed(label) in zeros):
                hint = suggestion(label, self.free_labels) or f" They are {listing(self.free_labels, 12)}."
                raise ModelError(f"{label!r} is not a parameter of the model.{hint}")
            if position in self.fixed and value != theta[position]:
                raise ModelError(f"{label} is given as {value:g}, but fixed= holds it at {theta[position]:g}.")
            if position is not None:
                check_bounds(self.layout.parameters[position], value)
                theta[position] = value
        if missing := [label for label, value in zip(self.layout.labels, theta, strict=True) if np.isnan(value)]:
            raise ModelError(
                f"There is no value for {listing(missing, 20)}. Give one for every parameter that is not fixed. For an "
                "alternative that the fit did not have, add its own to the estimates, in Fit.from_estimates."
            )
        return theta


class UtilityProblem(Problem):
    """A problem whose coefficients act through one design, ``utilities``, and so can vary by case.

    Mixtures rely on this: ``varying`` gives some coefficients a value for each case.
    """

    utilities: Design

    @abstractmethod
    def given(self, v: Array, theta: Array) -> tuple[Evaluation, Array]:
        """At utilities ``v``: the evaluation in the other parameters, and each case's gradient in ``v``."""

    @abstractmethod
    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array: ...

    @abstractmethod
    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]: ...

    def evaluate(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        utilities = self.utilities.at(theta, varying)
        rest, gradient = self.given(utilities.value, theta)
        return Evaluation(
            rest.values,
            lambda weights: utilities.pullback(gradient, weights) + rest.pullback(weights),
            lambda positions: utilities.by_case(gradient, positions),
        )

    def check(self) -> None:
        identification.check_design(self.utilities, self.held_labels)


def checked_params(params: Params) -> dict[str, float]:
    try:
        values = {str(label): float(value) for label, value in params.items()}
    except (AttributeError, TypeError, ValueError):
        raise ModelError("Parameters are a dict or a Series from labels, such as 'asc[bus]', to numbers.") from None
    counts = Counter(squeezed(label) for label, _ in params.items())
    if twice := [label for label, count in counts.items() if count > 1]:
        raise ModelError(f"{listing(twice)} is given more than once. Keep one value for each label.")
    if bad := [label for label, value in values.items() if not np.isfinite(value)]:
        raise ModelError(f"{listing(bad)} must be finite. Give a number.")
    return values


def read_weights(cases: Cases, weight: str) -> Array:
    weights = Binder(cases, Coding()).per_case(weight, "weight")
    if (weights < 0).any():
        cases.fault(f"The weight {weight!r} is negative in {cases.name_cases(weights < 0)}. Use 0 or more.")
    elif not weights.any():
        cases.fault(f"The weight {weight!r} is 0 in every case. Some must be positive.")
    return weights


def read_counts(cases: Cases, frequency: str) -> Array:
    counts = Binder(cases, Coding()).per_case(frequency, "frequency")
    if (odd := (counts < 0) | (np.abs(counts - counts.round()) > 1e-9)).any():
        cases.fault(
            f"The frequency {frequency!r} is negative or not whole in {cases.name_cases(odd)}. It counts equal cases. "
            "For survey weights, use weight=."
        )
    elif not counts.any():
        cases.fault(f"The frequency {frequency!r} is 0 in every case. Some must be positive.")
    return np.where(odd, 1.0, counts.round())
