"""The keywords of the free and the structural form, which `DiscreteContinuous` and `DubinMcFadden` describe."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import ClassVar, Self

import pandas as pd

from bayeschoice.contract.choices import Codes, declared_alternatives
from bayeschoice.contract.description import check_option, check_setting
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.families.discrete_continuous.quantities import logged_column
from bayeschoice.families.discrete_continuous.selection import FORMS, SUM_TO_ZERO
from bayeschoice.families.logit import Logit
from bayeschoice.families.logit.nests import Nests
from bayeschoice.model.model import Model
from bayeschoice.terms.binding import Setting
from bayeschoice.terms.parameters import Coding

EVEN = 0.5  # the choice_weight of the joint likelihood

_COLUMNS = ("weight", "frequency", "person")

SHARED = ("priors", "fixed", "bounds", *_COLUMNS)


@dataclass(frozen=True, kw_only=True, repr=False)
class JointKeywords(Model):
    quantity: str
    selectivity: str | None = SUM_TO_ZERO
    choice_weight: float = EVEN

    refusals: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("random", "missing"), "The selectivity terms hold for a nested logit, and not for a mixture of them."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.quantity, str):
            raise ModelError(f"quantity= takes the name of a column, not {self.quantity!r}.")
        if self.selectivity == "none":  # TOML has no None
            object.__setattr__(self, "selectivity", None)
        check_option("selectivity", self.selectivity, FORMS)
        if not (isinstance(self.choice_weight, Real) and 0 < float(self.choice_weight) < 1):
            raise ModelError(
                f"choice_weight={self.choice_weight!r} must lie between 0 and 1. {EVEN} is the joint likelihood."
            )
        self.choice_model()

    @abstractmethod
    def choice_model(self) -> Logit:
        """The logit that reads the choices, under this model's `SHARED` keywords."""

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        coding.learnt["by_name"] = True  # each alternative has its own sigma
        return self.choice_model().arrange(frame, coding)


@dataclass(frozen=True, repr=False)
class FreeKeywords(JointKeywords):
    logit: Logit
    _: KW_ONLY
    demand: Setting

    def __post_init__(self) -> None:
        if not isinstance(self.logit, Logit):
            raise ModelError(f"DiscreteContinuous takes a bc.Logit first, not a {type(self.logit).__name__}.")
        if self.logit.random or self.logit.missing:
            raise ModelError(
                "The selectivity terms hold for a nested logit, and not for a mixture of them. Take random= and "
                "missing= out of the logit; nests= can stand for shared tastes."
            )
        super().__post_init__()
        check_setting("demand", self.demand)
        for keyword in _COLUMNS:
            outer, inner = getattr(self, keyword), getattr(self.logit, keyword)
            if outer and inner and outer != inner:
                raise ModelError(f"{keyword}= is {outer!r} here and {inner!r} in the logit. Give it once.")

    def choice_model(self) -> Logit:
        logit, priors, fixed = self.logit, self.priors or {}, self.fixed or {}
        return logit.replace(
            priors={key: text for key, text in {**(logit.priors or {}), **priors}.items() if key not in fixed} or None,
            fixed={key: value for key, value in {**(logit.fixed or {}), **fixed}.items() if key not in priors} or None,
            bounds={**(logit.bounds or {}), **(self.bounds or {})} or None,
            **{keyword: getattr(self, keyword) or getattr(logit, keyword) for keyword in _COLUMNS},
        )

    def merged(self) -> Self:
        logit = self.choice_model()
        return self.replace(**{keyword: getattr(logit, keyword) for keyword in SHARED})


@dataclass(frozen=True, kw_only=True, repr=False)
class StructuralKeywords(JointKeywords):
    choice: str
    price: Setting
    income: Setting
    utilities: Setting
    shared_slope: bool = False
    choice_terms: Setting | None = "asc_choice[alt]"
    nests: Nests | None = None
    shared_lambda: bool = False
    codes: Codes | None = None
    alternatives: Sequence[str] | None = None
    available: Setting | None = None
    reference: str | None = None
    case: str | None = None
    alternative: str | None = None

    def __post_init__(self) -> None:
        if self.choice_terms == "none":
            object.__setattr__(self, "choice_terms", None)
        for keyword in ("price", "income", "utilities", "choice_terms"):
            check_setting(keyword, getattr(self, keyword))
            if getattr(self, keyword) is None and keyword != "choice_terms":
                raise ModelError(f"DubinMcFadden needs {keyword}=. Without it, use DiscreteContinuous.")
        super().__post_init__()
        check_option("shared_slope", self.shared_slope, (False, True))
        if logged_column(self.quantity):
            raise ModelError("Roy's identity gives a demand in levels. For one in logarithms, use DiscreteContinuous.")

    def choice_model(self) -> Logit:
        passed = ("nests", "shared_lambda", "codes", "available", "reference", "case", "alternative")
        return Logit(
            self.choice,
            0 if self.choice_terms is None else self.choice_terms,
            alternatives=declared_alternatives(self.alternatives, self.codes, self.utilities, self.price),
            **{keyword: getattr(self, keyword) for keyword in (*passed, *SHARED)},
        )
