"""The description of a latent class model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from bayeschoice.compose.classes.estimation import METHODS
from bayeschoice.compose.classes.keywords import ClassKeywords
from bayeschoice.compose.classes.parts import class_coding
from bayeschoice.compose.classes.problem import ClassProblem
from bayeschoice.compose.classes.sections import class_sections
from bayeschoice.compose.missing.problem import MissingProblem
from bayeschoice.compose.missing.sections import gap_sections
from bayeschoice.compose.mixable import MixableModel
from bayeschoice.contract.abilities import Capped, Fitted, OpenAlternatives, WholePopulation, ability, admit, with_caps
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.data.cases import Cases, Table
from bayeschoice.errors import ModelError
from bayeschoice.inference.settings import Method
from bayeschoice.model.model import Model
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Coding, Params


@dataclass(frozen=True, repr=False)
class LatentClass(ClassKeywords, OpenAlternatives, Capped):
    """People belong to one of a few unseen classes, each with its own model of the same outcome.

    Parameters
    ----------
    model : Model or dict
        One model, all of whose parameters then differ by class, as ``b_time[2]``. Or a model for each class by
        name, in which the same name is the same coefficient.
    classes : int
        How many classes of the one model; 2 by default.
    membership : str or dict, default "asc_class"
        The utility of each class but the first, whose coefficients differ by class. Or an expression for each
        class by name, with coefficients as written. It is linear, and its columns describe the person.
    shared : list of str, optional
        Names or labels in the one model that are the same in all classes.
    missing : dict, optional
        Columns that some people did not give, each ``"categorical"``, ``"normal"`` or ``"lognormal"``. Those that
        a class's own model lists count for all classes and for the membership.
    priors, fixed, bounds : dict, optional
        By label or by name. Those of a class's own model hold too.
    weight, frequency, person : str, optional
        Columns; by default those of the classes' models. A person stays in one class.
    """

    @property
    def methods(self) -> Mapping[str, Method]:
        return METHODS

    @property
    def within(self) -> Model:
        return self._models[0]

    @property
    def forecast_options(self) -> type[ForecastOptions]:  # type: ignore[override]
        return self._models[0].forecast_options

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        return self.class_models[0].arrange(frame, class_coding(coding, self.names[0], self))

    def admit(self, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None) -> None:
        for name, model in zip(self.names, self.class_models, strict=False):
            admit(model, frames, class_coding(coding, name, self), alternatives)

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        missing = {k: v for m in [*self._models, self] for k, v in (getattr(m, "missing", None) or {}).items()}

        def complete(cases: Cases) -> Problem:
            return ClassProblem(self, cases, coding, outcomes)

        return MissingProblem(self, missing, cases, coding, complete) if missing else complete(cases)

    def simulate(self, data: Table, params: Params, seed: int | None = None) -> pd.DataFrame:
        """A copy of ``data`` with a class drawn for each person, and outcomes from that class's model."""
        if ability(self, WholePopulation):
            raise ModelError(
                "In this model a choice moves the states of later rows, which classes cannot simulate together. "
                "Simulate each class's units with its own model, and join the tables."
            )
        return super().simulate(data, params, seed)

    def for_scoring(self) -> Self:
        return self._changed(lambda model: model.for_scoring())

    def options_for(self, fitted: Fitted, options: Any) -> ForecastOptions:
        return self.within.options_for(fitted, options) if isinstance(self.within, Capped) else options

    def sections(self, fit: Fit) -> list[Section]:
        """Only a family that expects to be mixed knows to take its replicates from the whole."""
        mixable = isinstance(self.within, MixableModel)
        outcomes = self.within.outcome_sections(fit) if mixable else self.outcome_sections(fit)
        return [*class_sections(fit), *outcomes, *gap_sections(fit)]

    def with_caps(self, percentile: float | None) -> Self:
        return self._changed(lambda model: with_caps(model, percentile))

    def _changed(self, change: Callable[[Model], Model]) -> Self:
        if isinstance(self.model, Mapping):
            return self.replace(model={name: change(model) for name, model in self.model.items()})
        return self.replace(model=change(self.model))
