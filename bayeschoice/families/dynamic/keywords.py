"""The keywords of a dynamic logit, which `DynamicLogit` describes."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import WholePopulation
from bayeschoice.contract.choices import Codes, check_choice_keywords, declared_alternatives
from bayeschoice.contract.description import Description, check_column, check_option, check_setting
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.dynamic import matrices
from bayeschoice.families.dynamic.discount import check_discount
from bayeschoice.families.dynamic.grid import Grid, Levels, States
from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.families.dynamic.renewal import Renewal
from bayeschoice.model.model import Model
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Setting, by_alternative
from bayeschoice.terms.parameters import Coding


@dataclass(frozen=True)
class PathOptions(ForecastOptions):
    periods: int | None = None
    start: str = "first"


@dataclass(frozen=True, repr=False)
class DynamicKeywords(Model, WholePopulation):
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

    forecast_options: ClassVar[type[ForecastOptions]] = PathOptions
    refusals: ClassVar[Mapping[str, str]] = {
        "random": "Each value of a coefficient would need the model solved again. Use latent classes for a few types.",
        "missing": "Each value that a gap could hold would need the model solved again. Fill in the gaps.",
    }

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

    def for_scoring(self) -> Self:
        return self.replace(impossible_moves="ignore")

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
