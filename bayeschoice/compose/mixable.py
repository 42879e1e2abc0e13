"""The base of every family whose coefficients can vary between people, and whose covariates can have gaps."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayeschoice.compose.missing import estimation as with_gaps
from bayeschoice.compose.missing.problem import MissingProblem, check_missing
from bayeschoice.compose.missing.sections import gap_sections
from bayeschoice.compose.random import estimation as with_tastes
from bayeschoice.compose.random.keywords import RandomKeywords
from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.compose.random.sections import taste_section
from bayeschoice.contract.problem import Problem, UtilityProblem
from bayeschoice.data.cases import Cases
from bayeschoice.inference.settings import Method
from bayeschoice.model.model import Model
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Coding


@dataclass(frozen=True, kw_only=True, repr=False)
class MixableModel(RandomKeywords, Model):
    """A family derives from this in place of `Model`, and supplies `join` in place of ``problem``."""

    missing: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_missing(self.missing)

    @abstractmethod
    def join(self, cases: Cases, coding: Coding, outcomes: bool) -> UtilityProblem:
        """Read cases that have no gaps, for people who are all alike."""

    def with_tastes(self, base: Any) -> RandomProblem:
        """A family may have a faster way to integrate over random coefficients."""
        return RandomProblem(self, base)

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        def complete(cases: Cases) -> Problem:
            problem = self.join(cases, coding, outcomes)
            if not self.random:
                return problem
            cases.faults.raise_any()  # a utility with a fault has lost its coefficients
            return self.with_tastes(problem)

        return MissingProblem(self, self.missing, cases, coding, complete) if self.missing else complete(cases)

    @property
    def methods(self) -> Mapping[str, Method]:
        plain = super().methods
        if self.missing:
            return {**plain, "em": Method(with_gaps.by_em)}
        return with_tastes.METHODS if self.random else {**plain, "em": plain["ml"]}  # EM's first step is the maximum

    def sections(self, fit: Fit) -> list[Section]:
        return [*([taste_section(fit)] if self.random else []), *self.outcome_sections(fit), *gap_sections(fit)]
