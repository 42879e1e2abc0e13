"""The description of a dynamic logit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.families.dynamic import estimators, simulation
from bayeschoice.families.dynamic.keywords import DynamicKeywords
from bayeschoice.families.dynamic.posterior import sample_dynamic
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.families.dynamic.sections import dynamic_sections
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import maximum_likelihood
from bayeschoice.inference.settings import Method, PosteriorSettings, Settings
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section
from bayeschoice.terms.parameters import Coding, Params


@dataclass(frozen=True, repr=False)
class DynamicLogit(DynamicKeywords):
    """A choice in each period by units that look ahead, with a finite set of states and logit errors.

    The data has one row for each unit and period.

    Parameters
    ----------
    choice : str
        The column that holds the action taken.
    utilities : str or dict
        Each action's utility in one period. Columns other than states must be constant within a unit.
    state : str or list of str
        The column of each state variable.
    states : int, list or dict
        A variable's values, or their count ``n`` for 0 to ``n - 1``. For several variables, a dict of these.
    transitions : Renewal, "counts" or dict
        ``"counts"`` estimates them from the panel's moves. A dict gives each action's matrix, dense or sparse,
        with a row for the state left; or, for each action, a dict of matrices for the variables that it moves.
    discount : float or "estimate"
        From 0 up to 1, and below 1 if the horizon is infinite. An estimated one has the label ``discount``.
    terminal : list of str, optional
        Actions that end the process. Their utility is all that a unit gets from then on, and they need no transitions.
    codes : dict, optional
        Each action's code in the data. Without it, the data holds the names.
    alternatives : list of str, optional
        The actions, where neither ``codes`` nor a dict of ``utilities`` names them.
    available : str or dict, optional
        An expression that is 1 in the states where an action is open, and 0 in the others.
    period : str, optional
        The column that counts time in steps of 1. A finite horizon and ``"counts"`` need it.
    horizon : int or list, optional
        The periods of a finite horizon, or their count ``n`` for 0 to ``n - 1``. By default it is infinite.
    impossible_moves : {"refuse", "ignore"}
        What to do with a move in the data that the transitions forbid. Its row's choice counts either way.
    reference : str, optional
        The action whose ``asc[alt]`` is 0; by default the first.
    person, weight, frequency : str, optional
        The column of the unit, that of its weight, and that of the number of equal units that it stands for.
    priors, fixed, bounds : dict, optional
        By label or by name.
    """

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> DynamicProblem:
        return DynamicProblem(self, cases, coding, outcomes)

    @property
    def methods(self) -> Mapping[str, Method]:
        return {
            "posterior": Method(_solvable(sample_dynamic), PosteriorSettings),
            "ml": Method(_solvable(maximum_likelihood)),
            "ccp": Method(_solvable(estimators.ccp)),
            "ccp-simulated": Method(_solvable(estimators.simulated_ccp), estimators.PathSettings),
            "npl": Method(_solvable(estimators.npl)),
        }

    def outcome_sections(self, fit: Fit) -> list[Section]:
        return [*dynamic_sections(fit, cast(DynamicProblem, fit.problem)), *super().outcome_sections(fit)]

    def simulate(self, data: Table, params: Params, seed: int | None = None) -> pd.DataFrame:
        """A copy of ``data`` in which every unit has been run forward: its states, choices and increments.

        A unit's rows after a terminal action are left out.

        Parameters
        ----------
        data : DataFrame or path
            A row for each unit and period. A unit starts in the state of its first row, or, if the data has no
            such column, in the first state. Without ``period``, a unit's rows are in order of time.
        params : dict or Series
            A number for each label.
        seed : int, optional
        """
        return simulation.simulated_panel(self, self.with_people(as_frame(data)), params, seed)


def _solvable(run: Callable[[DynamicProblem, Any], Estimate]) -> Callable[[DynamicProblem, Settings], Estimate]:
    """Solve the model at the start first. An optimiser would see only a likelihood of 0, and this gives the cause."""

    def checked(problem: DynamicProblem, settings: Settings) -> Estimate:
        free = set(problem.free_labels)
        own = {label: value for label, value in problem.start().items() if label in free}
        usual = problem.vector(own, problem.flat_space.centre())
        problem.likelihood.at(problem.vector({} if settings.start is None else settings.start, usual))
        return run(problem, settings)

    return checked
