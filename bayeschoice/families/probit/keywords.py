"""The keywords of a probit system, which `Probit` describes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import pandas as pd

from bayeschoice.contract.choices import Codes, arrange_choices, check_choice_keywords, declared_alternatives
from bayeschoice.contract.description import check_count, check_option, check_setting
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.model.model import Model
from bayeschoice.terms.binding import Setting
from bayeschoice.terms.parameters import Coding

MOST_ALTERNATIVES = 30

MOST_POINTS = 2**14

SWITCHES = ("corr_in", "cov", "rho", "endogeneity")


@dataclass(frozen=True)
class ProbitOptions(ForecastOptions):
    points: int = 128


@dataclass(frozen=True, repr=False)
class ProbitKeywords(Model):
    choice: str | None = None
    utilities: Setting | None = None
    _: KW_ONLY
    alternatives: Sequence[str] | None = None
    codes: Codes | None = None
    considered: Setting | None = None
    consideration: Setting | None = None
    endogenous: Mapping[str, str] | None = None
    empty_sets: str | None = None
    switch_off: Sequence[str] | None = None
    available: Setting | None = None
    reference: str | None = None
    case: str | None = None
    alternative: str | None = None
    points: int = 256

    forecast_options: ClassVar[type[ForecastOptions]] = ProbitOptions
    refusals: ClassVar[Mapping[str, str]] = {
        "random": "Its sampler draws each case's errors, and no tastes. The errors' covariance stands for unseen ones.",
        "missing": "Its sampler needs every column. Fill in the gaps, or use a Logit.",
    }

    def __post_init__(self) -> None:
        if isinstance(self.switch_off, str):
            object.__setattr__(self, "switch_off", [self.switch_off])
        super().__post_init__()
        choice = "" if self.choice is None else self.choice
        check_choice_keywords(choice, self.codes, self.alternatives, self.case, self.alternative)
        for keyword in ("utilities", "considered", "consideration", "endogenous", "available"):
            check_setting(keyword, getattr(self, keyword))
        check_option("empty_sets", self.empty_sets, (None, "observed", "excluded"))
        for block in self.switch_off if isinstance(self.switch_off, tuple) else filter(None, [self.switch_off]):
            check_option("switch_off", block, SWITCHES)
        checked_points(self.points)
        self._check_equations()
        self._check_considered()

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        names = declared_alternatives(self.alternatives, self.codes, self.utilities)
        if self.choice is None:
            names = names or declared_alternatives(self.considered, self.consideration)
            if not (names or self.alternative):
                raise ModelError("Without choice=, the alternatives cannot be learnt. List them in alternatives=.")
        cases = arrange_choices(
            frame,
            coding,
            names,
            choice=self.choice or "",
            codes=self.codes,
            case=self.case,
            alternative=self.alternative,
            person=self.person,
        )
        if len(cases.alternatives) > MOST_ALTERNATIVES:
            raise ModelError(
                f"There are {len(cases.alternatives):,} alternatives, and a probit takes at most {MOST_ALTERNATIVES}: "
                "its covariance grows with their square. Group them, or use a Logit."
            )
        return cases

    def _check_equations(self) -> None:
        if (self.choice is None) != (self.utilities is None):
            raise ModelError("choice= and utilities= go together. Give both, or for a multivariate probit neither.")
        if self.choice is None and self.consideration is None:
            raise ModelError("A probit needs choice= and utilities=, or considered= and consideration=, or all four.")
        if self.consideration is not None and self.considered is None:
            raise ModelError("consideration= needs considered=, the 0/1 columns that record each set: 'in_{alt}'.")
        if self.empty_sets is not None and self.consideration is None:
            raise ModelError("empty_sets= needs consideration=. Give it, or leave empty_sets= out.")
        if not isinstance(self.endogenous, Mapping | None):
            raise ModelError(
                "endogenous= takes a dict from a column to its first stage, such as "
                f"{{'density': 'asc_density + b_slope * slope'}}, not {self.endogenous!r}."
            )

    def _check_considered(self) -> None:
        given = self.considered.values() if isinstance(self.considered, Mapping) else [self.considered]
        if odd := [value for value in given if not isinstance(value, str | None) and value != 1]:
            raise ModelError(f"considered= takes the names of 0/1 columns, or 1 for everyone, not {listing(odd)}.")
        if isinstance(self.considered, str) and "{alt}" not in self.considered and self.alternative is None:
            raise ModelError(
                f"considered={self.considered!r} names one column for all alternatives. Write {{alt}} in it, or give "
                "a dict by alternative."
            )


def checked_points(points: int) -> int:
    check_count("points", points, 2)
    if points & (points - 1) or points > MOST_POINTS:
        raise ModelError(f"points={points} must be a power of 2, such as 256, and at most {MOST_POINTS:,}.")
    return int(points)
