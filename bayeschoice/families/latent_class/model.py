"""The description of a latent class model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import pandas as pd

from bayeschoice.core.description import check_count, check_setting
from bayeschoice.core.fit import Fit
from bayeschoice.core.mixing.missing import check_missing
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.latent_class.estimation import Classes, ClassesWithGaps
from bayeschoice.families.latent_class.fit import LatentClassFit
from bayeschoice.families.latent_class.parts import class_coding
from bayeschoice.spec.parameters import Coding

MOST_CLASSES = 30


@dataclass(frozen=True, repr=False)
class LatentClass(Model):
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

    model: Model | Mapping[str, Model]
    classes: int | None = None
    _: KW_ONLY
    membership: str | Mapping[str, str | float] = "asc_class"
    shared: Sequence[str] | None = None
    missing: Mapping[str, str] | None = None

    methods: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "posterior": (*Model.methods["posterior"], "starts"),
        "ml": ("start", "starts"),
        "em": ("start", "starts"),
    }
    fit_class: ClassVar[type[Fit]] = LatentClassFit

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_classes()
        check_setting("membership", self.membership)
        check_missing(self.missing)
        if not isinstance(self.shared, tuple | None) or (self.shared and not self.alike):
            raise ModelError("shared= takes a list of names in the one model. In several, one name is one coefficient.")
        for keyword in ("person", "weight", "frequency"):
            given = {getattr(model, keyword) for model in [self, *self._models]} - {None}
            if len(given) > 1:
                raise ModelError(f"{keyword}= is given as {listing(sorted(given))}. Give it once, to LatentClass.")
            object.__setattr__(self, keyword, next(iter(given), None))

    @property
    def alike(self) -> bool:
        """Are the classes all of one model?"""
        return isinstance(self.model, Model)

    @property
    def names(self) -> list[str]:
        return list(self.model) if isinstance(self.model, Mapping) else [str(c + 1) for c in range(self.classes or 2)]

    @property
    def class_models(self) -> list[Model]:
        """The different models, as they are joined to data: on these people, and with no gaps left to fill."""
        common = {"person": self.person, "weight": self.weight, "frequency": self.frequency}
        return [m.replace(**common, **({"missing": None} if hasattr(m, "missing") else {})) for m in self._models]

    @property
    def forecast_options(self) -> Mapping[str, Any]:  # type: ignore[override]
        return self._models[0].forecast_options

    @property
    def separable(self) -> bool:  # type: ignore[override]
        return all(model.separable for model in self._models)

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        return self.class_models[0].arrange(frame, class_coding(coding, self.names[0], self))

    def admit(self, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None = None) -> None:
        for name, model in zip(self.names, self.class_models, strict=False):
            model.admit(frames, class_coding(coding, name, self), alternatives)

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        missing = {k: v for m in [*self._models, self] for k, v in (getattr(m, "missing", None) or {}).items()}

        def complete(cases: Cases) -> Problem:
            return Classes(self, cases, coding, outcomes)

        return ClassesWithGaps(self, missing, cases, coding, complete) if missing else complete(cases)

    def for_scoring(self) -> Self:
        return self._changed(lambda model: model.for_scoring())

    def options_for(self, fit: Fit, options: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._models[0].options_for(fit, options)

    def with_caps(self, percentile: float | None) -> Self:
        return self._changed(lambda model: model.with_caps(percentile))

    @property
    def _models(self) -> list[Model]:
        return list(self.model.values()) if isinstance(self.model, Mapping) else [self.model]

    def _changed(self, change: Callable[[Model], Model]) -> Self:
        if isinstance(self.model, Mapping):
            return self.replace(model={name: change(model) for name, model in self.model.items()})
        return self.replace(model=change(self.model))

    def _check_classes(self) -> None:
        if not all(isinstance(model, Model) and not isinstance(model, LatentClass) for model in self._models):
            raise ModelError("LatentClass takes a model such as a Logit or an MDCEV, or a dict of them by class.")
        if self.classes is not None:
            check_count("classes", self.classes, 2)
            if not self.alike and self.classes != len(self._models):
                raise ModelError(f"classes={self.classes}, but there are {len(self._models)} models. Leave it out.")
        count = self.classes or len(self.names)
        if not 2 <= count <= MOST_CLASSES:
            raise ModelError(f"There must be 2 to {MOST_CLASSES} classes, not {count}.")
