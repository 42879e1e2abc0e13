"""The description of a probit system."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import pandas as pd

from bayeschoice.core.choices import Codes, arrange_choices, check_choice_keywords, declared_alternatives
from bayeschoice.core.description import check_option, check_setting
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.probit.covariance import SWITCHES
from bayeschoice.families.probit.likelihood import checked_points
from bayeschoice.families.probit.problem import ProbitProblem
from bayeschoice.spec.binding import Setting
from bayeschoice.spec.parameters import Coding

MOST_ALTERNATIVES = 30


@dataclass(frozen=True, repr=False)
class Probit(Model):
    """Which alternatives people consider, which they choose, and variables that share errors with both.

    Leaving equations out gives the binary, multinomial, multivariate and instrumental-variable probits.

    Parameters
    ----------
    choice : str, optional
        The column that holds the chosen alternative. In long data, it marks the chosen row with 1.
    utilities : str or dict, optional
        An expression for every alternative, or one for each. It goes with ``choice``.
    alternatives : list of str, optional
        Their names and order, where neither ``codes`` nor a dict of expressions gives them.
    codes : dict, optional
        Each alternative's code in the data. Without it, the data holds the names.
    considered : str or dict, optional
        The 0/1 columns that record each set, such as ``"in_{alt}"``. An alternative that a dict leaves out is
        considered by everyone. Without ``consideration``, the sets are taken as given.
    consideration : str or dict, optional
        The index that decides whether an alternative is considered.
    endogenous : dict, optional
        The first-stage expression of each endogenous column. It needs an instrument that the others leave out.
        ``"price_{alt}"``, or in long data ``"price"``, gives each alternative's price a first stage.
    empty_sets : {"observed", "excluded"}, optional
        Whether people who consider nothing can be in the data. By default, whichever the data shows.
    switch_off : list of str, optional
        Blocks of the covariance to hold at independence: ``"corr_in"`` (between consideration errors), ``"cov"``
        (between utility errors), ``"rho"`` (between the two) and ``"endogeneity"``.
    available : str or dict, optional
        A column or an expression that is 1 where an alternative is on offer, and 0 where it is not.
    reference : str, optional
        The alternative from which utilities are differences; by default the first.
    case, alternative : str, optional
        For long data: the columns that tell a row's case and its alternative.
    points : int, default 256
        Quasi-random points for each case in the GHK likelihood: a power of 2. The default sampler needs none.
    priors, fixed : dict, optional
        By label or by name. Entries of the covariance can be fixed, but share one prior.
    weight, person : str, optional
        Columns. People are the units of robust errors, LOO and hold-out samples.
    """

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

    methods: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "posterior": ("thin", "target_accept", "start"),
        "nuts": ("target_accept", "start"),
        "ml": ("start",),
    }
    forecast_options: ClassVar[Mapping[str, Any]] = {"points": 128}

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

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        return ProbitProblem(self, cases, coding, outcomes)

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
