"""The description of a logit."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import pandas as pd

from bayeschoice.core.choices import Codes, arrange_choices, check_choice_keywords, declared_alternatives
from bayeschoice.core.description import check_option, check_setting
from bayeschoice.core.fit import Fit
from bayeschoice.core.mixing.missing import MissingProblem, check_missing
from bayeschoice.core.mixing.model import MixableModel
from bayeschoice.core.mixing.random_coefficients import RandomProblem
from bayeschoice.core.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.families.logit.alternatives import admit, by_place, further_in_columns
from bayeschoice.families.logit.fit import LogitFit
from bayeschoice.families.logit.mixed import LinearMixedLogit
from bayeschoice.families.logit.nests import Nests, check_nests
from bayeschoice.families.logit.problem import LogitProblem
from bayeschoice.spec.binding import Setting
from bayeschoice.spec.parameters import Coding


@dataclass(frozen=True, repr=False)
class Logit(MixableModel):
    """A logit or nested logit of one choice among several alternatives.

    Parameters
    ----------
    choice : str
        The column that holds the chosen alternative. In long data, it marks the chosen row with 1.
    utilities : str or dict
        An expression for every alternative, or one for each. The key ``"*"`` stands for all the others.
    codes : dict, optional
        Each alternative's code in the data. Without it, the data holds the names.
    alternatives : list of str, optional
        Their names and order, where neither ``codes`` nor a dict of ``utilities`` gives them. By default they
        are learnt from the data.
    available : str or dict, optional
        A column or an expression that is 1 where an alternative is on offer, and 0 where it is not.
    nests : dict, optional
        The alternatives in each nest. A nest of two or more has a parameter ``lambda[nest]``, from 0 to 1.
    shared_lambda : bool, default False
        Give all nests one parameter, ``lambda``.
    reference : str, optional
        The alternative whose ``asc[alt]`` is 0; by default the first.
    case, alternative : str, optional
        For long data: the columns that tell a row's case and its alternative. A model that treats all alternatives
        alike needs no ``alternative``.
    random : dict, optional
        Coefficients that vary between people, each ``"normal"``, ``"lognormal"`` or ``"-lognormal"``.
    correlated : bool or list of str, default False
        Estimate the correlations between all the random coefficients, or between those listed.
    points : int, optional
        How many points the likelihood integrates the random coefficients over.
    missing : dict, optional
        Columns that some people did not give, each ``"categorical"``, ``"normal"`` or ``"lognormal"``.
    priors, fixed, bounds : dict, optional
        By label or by name.
    frequency : str, optional
        A column that tells how many equal cases a row stands for.
    weight, person : str, optional
        Columns. People are the units of robust errors, LOO and hold-out samples.
    """

    choice: str
    utilities: Setting
    _: KW_ONLY
    codes: Codes | None = None
    alternatives: Sequence[str] | None = None
    available: Setting | None = None
    nests: Nests | None = None
    shared_lambda: bool = False
    reference: str | None = None
    case: str | None = None
    alternative: str | None = None
    missing: Mapping[str, str] | None = None

    methods: ClassVar[Mapping[str, tuple[str, ...]]] = {**MixableModel.methods, "em": ("start",)}
    forecast_options: ClassVar[Mapping[str, Any]] = {"alternatives": None}
    fit_class: ClassVar[type[Fit]] = LogitFit

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice_keywords(self.choice, self.codes, self.alternatives, self.case, self.alternative, by_name=False)
        check_setting("utilities", self.utilities)
        check_setting("available", self.available)
        check_nests(self.nests)
        check_missing(self.missing)
        check_option("shared_lambda", self.shared_lambda, (False, True))
        if self.shared_lambda and not self.nests:
            raise ModelError("shared_lambda=True needs nests=. Give them, or leave it out.")

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        if (cases := by_place(self, frame, coding)) is not None:
            return cases
        names, learning = (
            declared_alternatives(self.alternatives, self.codes, self.utilities),
            "alternatives" not in coding.learnt,
        )
        cases = arrange_choices(
            frame,
            coding,
            names,
            choice=self.choice,
            codes=self.codes,
            case=self.case,
            alternative=self.alternative,
            person=self.person,
        )
        if learning and self.case is None:  # columns that the fit passed over are no new alternatives
            coding.learnt["ends_there"] = not further_in_columns(self, frame, cases.alternatives)
        return cases

    def admit(self, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None = None) -> None:
        admit(self, frames, coding, alternatives)

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> Problem:
        def complete(cases: Cases) -> Problem:
            problem = LogitProblem(self, cases, coding, outcomes)
            plain = problem.utilities.linear and not problem.tree.groups
            return self.mixed(problem, LinearMixedLogit if plain else RandomProblem)

        return MissingProblem(self, self.missing, cases, coding, complete) if self.missing else complete(cases)
