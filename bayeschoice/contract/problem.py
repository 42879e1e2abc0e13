"""The contract. Fitting, forecasting and reporting know a family only by this, and by its `abilities`.

A family must supply the eight abstract methods: seven here, and `ParameterVector.default_priors`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayeschoice.contract.keywords import Keywords
from bayeschoice.contract.parameter_vector import ParameterVector
from bayeschoice.contract.records import Evaluation, ForecastOptions, Measure
from bayeschoice.contract.units import Units, read_counts, read_weights
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.numerics.compiled import Array, reuse_freed_arrays
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.design import Design, Varying
from bayeschoice.terms.identification import check_design
from bayeschoice.terms.parameters import Coding, Layout
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import coefficient_priors, starting_values
from bayeschoice.terms.space import check_keys


@dataclass(frozen=True, kw_only=True, repr=False)
class Specification(Keywords, ABC):
    """An immutable description of a model. It holds no data."""

    forecast_options: ClassVar[type[ForecastOptions]] = ForecastOptions

    @abstractmethod
    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> "Problem":
        """Read the cases. Mistakes may be left in ``cases.faults``."""

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        """Say which rows make which case, and what the alternatives are."""
        return Cases(frame, person=self.person)

    def merged(self) -> Self:
        """The model with the keywords that a model within it gives for the whole."""
        return self

    def for_scoring(self) -> Self:
        """The model under which held-out outcomes are scored: one that recodes what it cannot take."""
        return self

    @property
    def within(self) -> "Specification | None":
        """The model whose abilities a composed one passes on."""
        return None

    def nested(self) -> Iterator["Specification"]:
        """The models in its keywords, and then itself."""
        for value in self.keywords().values():
            for item in value.values() if isinstance(value, Mapping) else [value]:
                yield from item.nested() if isinstance(item, Specification) else ()
        yield self

    def with_people(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table, if it names its people as the model does. Only a forecast can do without them."""
        if self.person is not None:
            Cases(frame).column(self.person)
        return frame

    def bind(self, data: Table, coding: Coding | None = None, outcomes: bool = True) -> "Problem":
        """Join the model to data. ``coding`` is applied as far as it goes, and learns the rest."""
        reuse_freed_arrays()
        model, coding, frame = self.merged(), coding or Coding(), as_frame(data)
        cases = model.arrange(model.with_people(frame) if outcomes else frame, coding)
        if outcomes and model.weight is not None:
            read_weights(cases, model.weight)  # first, since some families stop at the faults that they find
        if outcomes and model.frequency is not None:
            cases.counts = read_counts(cases, model.frequency)
        with cases.faults.gathering():
            problem = model.problem(cases, coding, outcomes)
            if outcomes:
                problem.weights  # noqa: B018 (read now, so that their faults are reported with the rest)
            if coding.version > 1:
                problem.layout.check_labels()
            model.check_keys(problem)
        cases.faults.raise_any()
        return problem

    def check_keys(self, problem: "Problem") -> None:
        """Note the keys of ``priors``, ``fixed`` and ``bounds`` that would do nothing."""
        for keyword in ("priors", "fixed", "bounds"):
            with problem.cases.faults.gathering():
                check_keys(problem.layout, getattr(self, keyword) or {}, f"{keyword}=")


@dataclass(frozen=True)
class Request[Options: ForecastOptions]:
    """What a forecast asks of `Problem.predict`: the family's options, and the same cases at baseline."""

    options: Options
    baseline: "Problem | None" = None
    weights: Array | None = None  # of the cases, for measures that are not by case


class Problem(Units, ParameterVector):
    """A model's arrays for one table, with cases in their last dimension.

    Without ``outcomes``, only the prediction and simulation methods are called.
    """

    model: Specification
    cost = 1  # how many plain evaluations one of its own costs, as when it simulates an integral
    simulated = True  # are its forecasts drawn outcomes, and not probabilities or expected values?
    integrated_columns: tuple[str, ...] = ()  # those whose gaps are integrated out
    discrete = False  # are its outcomes whole numbers?
    outcome_name = "outcome"
    outcome_dims: tuple[str, ...] = ("alt",)
    remainder: str | None = None  # an ``alt`` that is only what the others leave, and would dwarf them

    def __init__(self, model: Specification, cases: Cases, layout: Layout, coding: Coding, outcomes: bool) -> None:
        self.model = model
        self.cases = cases
        self.layout = layout
        self.coding = coding
        self.outcomes = outcomes

    # What every family supplies

    @abstractmethod
    def evaluate(self, theta: Array) -> Evaluation:
        """The log likelihood of each term, unweighted, and a way to its gradient."""

    @abstractmethod
    def observed(self) -> Array:
        """The outcomes as the likelihood sees them: ``outcome_dims`` by cases."""

    @abstractmethod
    def replicate(self, theta: Array, stream: Stream) -> Array:
        """Outcomes drawn by the likelihood's own law, shaped like `observed`."""

    @abstractmethod
    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        """The user's table with these outcomes in it, ready to fit."""

    @abstractmethod
    def describe(self, outcome: Array) -> dict[str, Array]:
        """Those `measures` that follow from outcomes alone, for predictive checks and validation."""

    @abstractmethod
    def measures(self, request: Request) -> dict[str, Measure]:
        """All that `describe` and `predict` give, by name. The first is the headline."""

    # What a family may do better

    def log_likelihoods(self, theta: Array) -> Array:
        """The values of `evaluate`, for a family that has a cheaper way to them."""
        return self.evaluate(theta).values

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """The weighted log likelihood, which is all that a sampler or an optimiser asks for."""
        evaluation = self.evaluate(theta)
        return float(evaluation.values @ self.weights), evaluation.pullback(self.weights)

    def check(self) -> None:
        """Refuse a model that this data cannot identify. Compiles nothing."""

    def unsupported(self) -> dict[str, list[str]]:
        """Labels that this data cannot bound, under the reason why. They warn, and stop a point estimate."""
        return {}

    def doubts(self) -> list[str]:
        """Reasons to distrust any fit to this data. `check` lists them, and every method warns of them and goes on."""
        return []

    def coords(self) -> dict[str, Sequence[Any]]:
        """The labels of every dimension that outcomes and measures use, cases aside."""
        return {"alt": self.cases.alternatives}

    def predict(self, theta: Array, stream: Stream, request: Request) -> dict[str, Array]:
        """One draw of a forecast. Random numbers come from ``stream`` alone."""
        return self.describe(self.replicate(theta, stream))

    def statistics(self, theta: Array) -> dict[str, float]:
        """The family's own fit statistics. ``null_log_likelihood`` brings rho-squared with it."""
        return {}

    @property
    def within(self) -> "Problem | None":
        """The problem whose abilities a composed one passes on."""
        return None

    # What follows from those

    @property
    def innermost(self) -> "Problem":
        return self if self.within is None else self.within.innermost

    @property
    def request(self) -> Request:
        """That of a forecast of its own cases, with no options."""
        return Request(self.model.forecast_options(), self)

    @property
    def held_labels(self) -> set[str]:
        """Labels that need no identifying here: those fixed, and those already called `unsupported`."""
        unsupported = {label for labels in self.unsupported().values() for label in labels}
        return (set(self.layout.labels) - set(self.free_labels)) | unsupported

    def unit_log_likelihoods(self, theta: Array) -> Array:
        """Unweighted, for one of each unit."""
        copies = self.by_unit(self.counts * self.log_likelihoods(theta))
        return copies / np.maximum(self.unit_counts, 1)


class VaryingProblem(Problem):
    """One in which ``varying`` can give some coefficients a value for each case, in place of that in ``theta``."""

    @abstractmethod
    def may_vary(self) -> set[int]:
        """The positions of those coefficients."""

    @abstractmethod
    def evaluate(self, theta: Array, varying: Varying | None = None) -> Evaluation: ...

    @abstractmethod
    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array: ...

    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]:
        return self.describe(self.replicate(theta, stream, varying))


class UtilityProblem(VaryingProblem):
    """One whose coefficients act through one design, ``utilities``. It supplies `given` in place of `evaluate`."""

    utilities: Design

    @abstractmethod
    def given(self, v: Array, theta: Array) -> tuple[Evaluation, Array]:
        """At utilities ``v``: the evaluation in the other parameters, and each case's gradient in ``v``."""

    def may_vary(self) -> set[int]:
        return set(self.utilities.positions.values())

    def default_priors(self) -> dict[str, Prior]:
        return coefficient_priors(self.utilities)

    def start(self) -> dict[str, float]:
        return starting_values(self.utilities)

    def evaluate(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        utilities = self.utilities.at(theta, varying)
        rest, gradient = self.given(utilities.value, theta)

        def pullback(weights: Array) -> Array:
            return utilities.pullback(gradient, weights) + rest.pullback(weights)

        def with_cases(weights: Array) -> Array:
            by_case = utilities.by_case(gradient, list(varying or ())) * weights
            return np.concatenate([pullback(weights), by_case.ravel()])

        return Evaluation(rest.values, with_cases if varying else pullback)

    def check(self) -> None:
        check_design(self.utilities, self.held_labels)


def passed(varying: Varying | None) -> dict[str, Any]:
    """``varying`` as a keyword for a problem within, which need take none if there is none."""
    return {"varying": varying} if varying else {}


def may_vary(problem: Problem) -> set[int]:
    return problem.may_vary() if isinstance(problem, VaryingProblem) else set()
