"""The description of a logit."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.contract.abilities import OpenAlternatives
from bayeschoice.contract.choices import arrange_choices, declared_alternatives
from bayeschoice.data.cases import Cases
from bayeschoice.families.logit.alternatives import admit_alternatives, by_place, further_in_columns
from bayeschoice.families.logit.keywords import LogitKeywords
from bayeschoice.families.logit.mixed import LinearMixedLogit
from bayeschoice.families.logit.problem import LogitProblem
from bayeschoice.terms.parameters import Coding


@dataclass(frozen=True, repr=False)
class Logit(LogitKeywords, OpenAlternatives):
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

    def admit(self, frames: Sequence[pd.DataFrame], coding: Coding, alternatives: Sequence[str] | None) -> None:
        admit_alternatives(self, frames, coding, alternatives)

    def join(self, cases: Cases, coding: Coding, outcomes: bool) -> LogitProblem:
        return LogitProblem(self, cases, coding, outcomes)

    def with_tastes(self, base: LogitProblem) -> RandomProblem:
        return (LinearMixedLogit if base.utilities.linear and not base.tree.groups else RandomProblem)(self, base)
