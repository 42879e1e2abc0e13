"""The description of a dynamic logit."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayeschoice.core.choices import Codes, check_choice_keywords, declared_alternatives
from bayeschoice.core.description import Description, check_column, check_option, check_setting
from bayeschoice.core.fit import Fit
from bayeschoice.core.model import Model
from bayeschoice.core.problem import Params
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.dynamic import matrices, simulation
from bayeschoice.families.dynamic.discount import check_discount
from bayeschoice.families.dynamic.fit import DynamicFit
from bayeschoice.families.dynamic.grid import Grid, Levels, States
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.families.dynamic.renewal import Renewal
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.dynamic.moves import Moves
from bayeschoice.spec.binding import Setting, by_alternative
from bayeschoice.spec.parameters import Coding


@dataclass(frozen=True, repr=False)
class DynamicLogit(Model):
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

    choice: str
    utilities: Setting
    _: KW_ONLY
    state: str | Sequence[str]
    states: States
    transitions: Any
    discount: float | str
    terminal: Sequence[str] | None = None
    codes: Codes | None = None
    alternatives: Sequence[str] | None = None
    available: Setting | None = None
    period: str | None = None
    horizon: Levels | None = None
    impossible_moves: str = "refuse"
    reference: str | None = None

    methods: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **Model.methods,
        "ccp": ("start",),
        "ccp-simulated": ("start", "paths", "periods"),
        "npl": ("start",),
    }
    forecast_options: ClassVar[Mapping[str, Any]] = {"periods": None, "start": "first"}
    separable: ClassVar[bool] = False
    fit_class: ClassVar[type[Fit]] = DynamicFit

    def __post_init__(self) -> None:
        for keyword in ("transitions", "states", "horizon"):
            object.__setattr__(self, keyword, matrices.plain_matrices(getattr(self, keyword)))
        super().__post_init__()
        check_choice_keywords(self.choice, self.codes, self.alternatives, None, None)
        check_setting("utilities", self.utilities)
        check_setting("available", self.available)
        check_column("period", self.period)
        check_option("impossible_moves", self.impossible_moves, ("refuse", "ignore"))
        if len(self.actions) < 2:
            raise ModelError("Name two or more actions, in codes=, in alternatives= or as the keys of utilities=.")
        check_discount(self.discount, self.horizon is not None)
        if self.ending.all():
            raise ModelError("terminal= names every action, so there is no future. Leave one out, or use bc.Logit.")
        self._check_transitions(self.grid)

    @cached_property
    def actions(self) -> list[str]:
        return declared_alternatives(self.alternatives, self.codes, self.utilities) or []

    @cached_property
    def ending(self) -> Array:
        """For each action: is it terminal?"""
        names = [self.terminal] if isinstance(self.terminal, str) else () if self.terminal is None else self.terminal
        if not isinstance(names, list | tuple):
            raise ModelError(f"terminal= takes a list of actions, not {self.terminal!r}.")
        named = by_alternative({labels.label_text(name): True for name in names}, self.actions, "terminal")
        return np.array([action in named for action in self.actions])

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.state, self.states, self.period, self.horizon)

    @cached_property
    def given_moves(self) -> Moves:
        return matrices.stacked(self.transitions, self.actions, self.ending, self.grid)

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        return Cases(frame, self.actions, person=self.person)

    def problem(self, cases: Cases, coding: Coding, outcomes: bool) -> DynamicProblem:
        return DynamicProblem(self, cases, coding, outcomes)

    def for_scoring(self) -> Self:
        return self.replace(impossible_moves="ignore")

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

    def _check_transitions(self, grid: Grid) -> None:
        if isinstance(self.transitions, Renewal):
            if self.transitions.action is None:
                if not self.ending.any():
                    raise ModelError("Renewal needs action=, the action that renews, unless terminal= names one.")
            elif labels.find(self.transitions.action, self.actions) is None:
                raise ModelError(
                    f"action={self.transitions.action!r} must be one of {listing(map(repr, self.actions))}."
                )
            if len(grid.variables) > 1:
                raise ModelError('A Renewal moves one state variable. For several, give matrices or "counts".')
        elif isinstance(self.transitions, str | Description):
            check_option("transitions", self.transitions, ["counts"])
            if self.period is None or self.person is None:
                raise ModelError('transitions="counts" needs person= and period=, to tell which row follows which.')
        else:
            self.given_moves  # noqa: B018 (checks them)
