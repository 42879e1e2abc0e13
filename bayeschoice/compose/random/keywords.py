"""The keywords that give a family random coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayeschoice.compose.random.points import MOST_POINTS
from bayeschoice.compose.random.tastes import sign_of
from bayeschoice.contract.abilities import LogCoefficients
from bayeschoice.contract.description import check_count
from bayeschoice.contract.problem import Specification
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.terms.binding import Binder
from bayeschoice.terms.parameters import Coding, Parameter, setting_for


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomKeywords(Specification, LogCoefficients):
    random: Mapping[str, str] | None = None
    correlated: bool | Sequence[str] = False
    points: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.random, Mapping | None):
            raise ModelError(f"random= takes a dict by coefficient, as {{'b_time': 'normal'}}, not {self.random!r}.")
        for distribution in (self.random or {}).values():
            sign_of(distribution)
        if not isinstance(self.correlated, bool | tuple):
            raise ModelError(f"correlated= takes True, or a list of random coefficients, not {self.correlated!r}.")
        if self.points is not None:
            check_count("points", self.points, 8)
            if self.points > MOST_POINTS:
                raise ModelError(f"points={self.points:,} is above the limit of {MOST_POINTS:,}. Use fewer.")
        if not self.random and (self.correlated or self.points):
            raise ModelError("correlated= and points= describe random coefficients. Give random=, or leave them out.")

    def binder(self, cases: Cases, coding: Coding) -> Binder:
        binder = super().binder(cases, coding)
        binder.random = self.random or {}
        return binder

    def log_sign(self, parameter: Parameter) -> int:
        return sign_of(setting_for(parameter, self.random or {}) or "normal")
