"""The descriptions of the free and the structural form."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from bayeschoice.core.choices import Codes, declared_alternatives
from bayeschoice.core.description import check_option, check_setting
from bayeschoice.core.fit import Fit
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Params, Problem, checked_params
from bayeschoice.data.cases import Cases, Table
from bayeschoice.errors import DataNotice, ModelError, listing, warn
from bayeschoice.families.discrete_continuous.fit import DiscreteContinuousFit
from bayeschoice.families.discrete_continuous.free import FreeProblem
from bayeschoice.families.discrete_continuous.problem import EVEN, JointProblem
from bayeschoice.families.discrete_continuous.quantities import logged_column
from bayeschoice.families.discrete_continuous.selection import FORMS, SUM_TO_ZERO
from bayeschoice.families.discrete_continuous.structural import StructuralProblem
from bayeschoice.families.logit import Logit
from bayeschoice.families.logit.nests import Nests
from bayeschoice.spec.binding import Setting
from bayeschoice.spec.parameters import Coding

_COLUMNS = ("weight", "frequency", "person")
SHARED = ("priors", "fixed", "bounds", *_COLUMNS)


@dataclass(frozen=True, kw_only=True, repr=False)
class JointModel(Model):
    """What the two forms share."""

    quantity: str
    selectivity: str | None = SUM_TO_ZERO
    choice_weight: float = EVEN

    methods: ClassVar[Mapping[str, tuple[str, ...]]] = {**Model.methods, "two-step": ("start",)}
    fit_class: ClassVar[type[Fit]] = DiscreteContinuousFit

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

    def simulate(self, data: Table, params: Params, seed: int | None = None) -> pd.DataFrame:
        """A copy of ``data`` with choices and quantities drawn under true nested errors, ready to fit.

        Parameters
        ----------
        data : DataFrame or path
            It need not hold outcomes.
        params : dict or Series
            A number for each label. ``sigma[alt]`` is the whole standard deviation, given the choice.
        seed : int, optional
        """
        table = super().simulate(data, params, seed)
        problem = self.bind(table, Coding(labels=tuple(checked_params(params))))
        assert isinstance(problem, JointProblem)
        theta = problem.vector(params)
        least = np.sqrt(problem.selection.variances(problem.equations(theta).v, theta))
        if (short := theta[problem.sigmas] < least).any():
            warn(
                f"The errors of the choice alone spread the quantity by more than "
                f"{listing(problem.labels_at(problem.sigmas[short]))}, so a fit will find about "
                f"{listing(f'{sd:.3g}' for sd in least[short])}. Raise sigma, or make r smaller."
            )
        if (negative := problem.quantities.amount < 0).any():
            warn(
                f"{negative.sum():,} of {negative.size:,} simulated quantities are negative, as a demand in levels "
                "allows. They are left so; one in logarithms has none.",
                DataNotice,
            )
        return table


@dataclass(frozen=True, repr=False)
class DiscreteContinuous(JointModel):
    """A logit, and a regression for the quantity of the chosen alternative that allows for its being chosen.

    Parameters
    ----------
    logit : Logit
        The choice. Its priors, fixed values, bounds, weights, frequencies and people hold for the whole model.
    quantity : str
        The column of quantities. ``"log(miles)"`` makes the demand one in logarithms.
    demand : str or dict
        An expression for every alternative, or one for each. A name that the utilities use too is one coefficient.
    selectivity : {"sum_to_zero", "free", "by_alternative", None}
        How the demand's error depends on the choice's errors: by ``r[alt]`` that sum to 0 or are free, by
        ``r[chosen, other]``, or not at all. A fit warns if the data rejects its form against a wider one.
    choice_weight : float, default 0.5
        The weight of the choices in the objective; the quantities have the rest. 0.5 is the joint likelihood.
    priors, fixed, bounds : dict, optional
        By label or by name. They take precedence over the logit's.
    weight, frequency, person : str, optional
        Columns. People are the units of robust errors, LOO and hold-out samples.
    """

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

    def bind(self, data: Table, coding: Coding | None = None, outcomes: bool = True) -> Problem:
        logit = self.choice_model()
        whole = self.replace(**{keyword: getattr(logit, keyword) for keyword in SHARED})
        return Model.bind(whole, data, coding, outcomes)

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        return FreeProblem(self, cases, coding, outcomes)


@dataclass(frozen=True, kw_only=True, repr=False)
class DubinMcFadden(JointModel):
    """A nested logit and a demand that follow from one indirect utility, by Roy's identity.

    The demand is ``utilities + b_price[alt] * price + theta * income``, and ``mu`` turns it into utility.

    Parameters
    ----------
    choice, quantity : str
        Columns.
    price, income : str or dict
        Columns or expressions, for every alternative or for each. Price times quantity is in the unit of income.
    utilities : str or dict
        The rest of the demand, in the unit of the quantity: constants and attributes, without price and income.
    shared_slope : bool, default False
        Give all alternatives one slope in price, ``b_price``.
    choice_terms : str, dict or None, default "asc_choice[alt]"
        What enters the choice alone, in the logit's unit. It can hold neither price nor income. With None the
        choice has only the constants ``mu * b_price[alt] / theta``, which need a ``theta`` well away from 0.
    selectivity, choice_weight
        As in `DiscreteContinuous`.
    nests, shared_lambda, codes, alternatives, available, reference, case, alternative
        As in `Logit`.
    priors, fixed, bounds, weight, frequency, person
        As in every family.
    """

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

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        return StructuralProblem(self, cases, coding, outcomes)
