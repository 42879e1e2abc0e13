"""The keywords that give a family random coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from bayeschoice.core.description import check_count
from bayeschoice.core.fit import Fit
from bayeschoice.core.mixing.fit import MixtureFit
from bayeschoice.core.mixing.points import MOST_POINTS
from bayeschoice.core.mixing.random_coefficients import RandomProblem
from bayeschoice.core.mixing.tastes import sign_of
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Problem, UtilityProblem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.spec.binding import Binder
from bayeschoice.spec.parameters import Coding


@dataclass(frozen=True, kw_only=True, repr=False)
class MixableModel(Model):
    """A family derives from this in place of `Model`, and returns ``self.mixed(problem)`` from ``problem``."""

    random: Mapping[str, str] | None = None
    correlated: bool | Sequence[str] = False
    points: int | None = None

    fit_class: ClassVar[type[Fit]] = MixtureFit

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

    def mixed(self, problem: UtilityProblem, wrapper: type[RandomProblem] = RandomProblem) -> Problem:
        """The problem with this model's random coefficients. A family may have a faster ``wrapper``."""
        if not self.random:
            return problem
        problem.cases.faults.raise_any()  # a utility with a fault has lost its coefficients
        return wrapper(self, problem)
