"""The keywords of a latent class model."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import pandas as pd

from bayeschoice.compose.missing.problem import check_missing
from bayeschoice.contract.abilities import Classes
from bayeschoice.contract.description import check_count, check_setting
from bayeschoice.errors import ModelError, listing
from bayeschoice.model.model import Model

MOST_CLASSES = 30


@dataclass(frozen=True, repr=False)
class ClassKeywords(Model, Classes):
    model: Model | Mapping[str, Model]
    classes: int | None = None
    _: KW_ONLY
    membership: str | Mapping[str, str | float] = "asc_class"
    shared: Sequence[str] | None = None
    missing: Mapping[str, str] | None = None

    refusals: ClassVar[Mapping[str, str]] = {"random": "Give it to the model within, whose classes then each have it."}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_classes()
        check_setting("membership", self.membership)
        check_missing(self.missing)
        if not isinstance(self.shared, tuple | None) or (self.shared and not self.alike):
            raise ModelError("shared= takes a list of names in the one model. In several, one name is one coefficient.")
        for keyword in ("person", "weight", "frequency"):
            given = {getattr(model, keyword) for model in [self, *(each.merged() for each in self._models)]} - {None}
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
    def class_index(self) -> pd.Index:
        return pd.Index([int(name) for name in self.names] if self.alike else self.names, name="class")

    @property
    def class_models(self) -> list[Model]:
        """The different models, as they are joined to data: on these people, and with no gaps left to fill."""
        common = {"person": self.person, "weight": self.weight, "frequency": self.frequency}
        return [
            m.merged().replace(**common, **({"missing": None} if hasattr(m, "missing") else {})) for m in self._models
        ]

    @property
    def _models(self) -> list[Model]:
        return list(self.model.values()) if isinstance(self.model, Mapping) else [self.model]

    def _check_classes(self) -> None:
        if not all(isinstance(model, Model) and not isinstance(model, ClassKeywords) for model in self._models):
            raise ModelError("LatentClass takes a model such as a Logit or an MDCEV, or a dict of them by class.")
        if self.classes is not None:
            check_count("classes", self.classes, 2)
            if not self.alike and self.classes != len(self._models):
                raise ModelError(f"classes={self.classes}, but there are {len(self._models)} models. Leave it out.")
        count = self.classes or len(self.names)
        if not 2 <= count <= MOST_CLASSES:
            raise ModelError(f"There must be 2 to {MOST_CLASSES} classes, not {count}.")
