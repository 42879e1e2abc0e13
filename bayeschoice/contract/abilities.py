"""What a model or a problem may be able to do, beyond the contract. A family takes one up by deriving from it.

Tools ask with `ability`, which also looks within a composed model. They use ``isinstance`` where they pass ``theta``,
since that of the whole means nothing to a part.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract.problem import Problem, Request, Specification, passed
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Coding, Parameter

type States = tuple[Array, Array, dict[str, Array]]  # each state's case, its probability, and its measures
type Fitted = Callable[[], Problem] | None  # gives the problem that a fit was made on, if it was made on any

INDIVIDUAL = "individual"  # the group of a fit that holds people's own coefficients, where they were sampled


def ability[A](holder: Specification | Problem | None, kind: type[A]) -> A | None:
    return holder if holder is None or isinstance(holder, kind) else ability(holder.within, kind)


def required[A](holder: Specification | Problem, kind: type[A], refusal: str) -> A:
    if (found := ability(holder, kind)) is None:
        raise ModelError(refusal)
    return found


# Of models


class OpenAlternatives(ABC):
    @abstractmethod
    def admit(self, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None) -> None:
        """Before tables are forecast together: add any further alternatives of theirs to the coding, or these."""


class Capped(ABC):
    @abstractmethod
    def with_caps(self, percentile: float | None) -> Self:
        """The model with its amounts capped at a percentile, or not at all."""

    @abstractmethod
    def options_for(self, fitted: Fitted, options: Any) -> ForecastOptions:
        """A forecast's options, with numbers in place of whatever refers to the data of the fit."""


class WholePopulation:
    """A forecast depends on all its cases at once, and cannot take them a chunk at a time."""


class LogCoefficients(ABC):
    @abstractmethod
    def log_sign(self, parameter: Parameter) -> int:
        """The sign of a coefficient whose parameter is its logarithm; 0 for any other."""


class Classes(ABC):
    @property
    @abstractmethod
    def class_index(self) -> pd.Index:
        """The classes, which are the last index of a parameter that differs between them."""


# Of problems


class Censored(ABC):
    @abstractmethod
    def recorded(self) -> Array:
        """The outcomes before any recoding, against which forecasts are scored."""

    @abstractmethod
    def recode(self, outcome: Array) -> Array:
        """Any outcomes as the likelihood would see them: amounts cut at their caps."""

    @abstractmethod
    def censoring(self) -> Array:
        """Like ``observed``: 1 where a density turns to a probability. Likelihoods compare only if it is equal."""


class Limits(ABC):
    @abstractmethod
    def limits(self) -> dict[str, list[str]]:
        """Labels whose best value may be infinite with the model still a sound one, under what that would mean."""


class OwnObjective(ABC):
    @abstractmethod
    def objective(self) -> Problem:
        """The problem that estimators see, where that is not the likelihood by which models compare."""


class ImpliedDraws(ABC):
    @abstractmethod
    def completed(self, thetas: Array, estimates: pd.Series, fitted: Fitted) -> Array:
        """A fit's draws, with what its ``estimates`` leave to be implied."""


class Mixture(ABC):
    @abstractmethod
    def unseen(self, theta: Array, varying: Varying | None = None) -> dict[str, Array]:
        """By name, what is expected of each unit given its outcomes: rows by units."""

    @abstractmethod
    def by_state(self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None) -> States:
        """``predict`` before it averages over the unseen states."""


class PersonalCoefficients(ABC):
    @abstractmethod
    def individual(self, unseen: Mapping[str, Array]) -> xr.Dataset:
        """The ``mean`` and ``sd`` of each unit's own coefficients, by ``unit`` and ``coefficient``."""


class Imputing(ABC):
    @abstractmethod
    def imputed(self, column: str, unseen: Mapping[str, Array], probabilities: bool) -> pd.Series | pd.DataFrame: ...


class LongRun(ABC):
    @abstractmethod
    def long_run_demand(self, action: str, cost: str, factors: Array, thetas: Array, weights: Array) -> Array:
        """Draws by factors: how often a unit takes an action in a period, with the parameter ``cost`` multiplied."""


class Purchase(ABC):
    """A choice that comes with a quantity, which is its measure ``quantity``."""

    @property
    @abstractmethod
    def quantity_column(self) -> str: ...

    @abstractmethod
    def demand_columns(self) -> set[str]: ...


class IncomeEffect(ABC):
    """A utility of prices and income, which knows what money is worth."""

    @abstractmethod
    def columns_of(self, keyword: str) -> set[str]:
        """Those that ``"price"`` or ``"income"`` is made of."""

    @abstractmethod
    def marginal_utility_of_income(self, theta: Array) -> Array: ...


# What holds of those that lack one


def admit(
    model: Specification, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None
) -> None:
    if isinstance(model, OpenAlternatives):
        model.admit(frames, coding, alternatives)
    elif alternatives is not None:
        raise ModelError(
            f"A {type(model).__name__} has parameters for each of its alternatives, so it takes no alternatives=."
        )


def with_caps(model: Specification, percentile: float | None) -> Any:
    refusal = f"{type(model).__name__} has no caps to vary. This is for models that share out a budget."
    return required(model, Capped, refusal).with_caps(percentile)


def recorded(problem: Problem) -> Array:
    return censored.recorded() if (censored := ability(problem, Censored)) else problem.observed()


def censoring(problem: Problem) -> Array:
    return censored.censoring() if (censored := ability(problem, Censored)) else np.zeros(problem.observed().shape)


def limits(problem: Problem) -> dict[str, list[str]]:
    return found.limits() if (found := ability(problem, Limits)) else {}


def objective(problem: Problem) -> Problem:
    return problem.objective() if isinstance(problem, OwnObjective) else problem


def by_state(
    problem: Problem, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
) -> States:
    if isinstance(problem, Mixture):
        return problem.by_state(theta, stream, request, varying)
    predicted = problem.predict(theta, stream, request, **passed(varying))
    return np.arange(len(problem.cases)), np.ones(len(problem.cases)), predicted
