"""A state that creeps up by random increments, until an action sets it back to the start (Rust 1987)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeschoice.contract.description import Description
from bayeschoice.data import labels
from bayeschoice.errors import DataError, ModelError
from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.families.dynamic.transitions import (
    IGNORE_HINT,
    NO_MOVE,
    EstimatedTransitions,
    stated_indices,
)
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Coding, Layout, Parameter

_NAME = "p_increment"


@dataclass(frozen=True, repr=False)
class Renewal(Description):
    """Transitions in which the state rises by ``j`` steps with the estimated probability ``p_increment[j]``.

    The last state holds whatever would pass it.

    Parameters
    ----------
    increment : str
        The column that holds the number of steps *into* each row. It may be missing in a unit's first row.
    action : str, optional
        The action after which the state moves as from the first state. A model with terminal actions may have none.
    """

    increment: str
    action: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.increment, str) or not isinstance(self.action, str | int | None):
            raise ModelError(f"{self!r} needs the name of a column in increment=, and that of an action in action=.")


class Increments(EstimatedTransitions):
    """A `Renewal` joined to data. The increments that can occur are those seen in fitting, or ``stated`` by label."""

    def __init__(
        self,
        renewal: Renewal,
        panel: Panel,
        layout: Layout,
        coding: Coding,
        stated: Sequence[str],
        ending: Array,
        outcomes: bool,
    ) -> None:
        self.column = renewal.increment
        self.renewing = None if renewal.action is None else labels.find(renewal.action, panel.cases.alternatives)
        self.seen = read_increments(panel, self.column) if outcomes else np.full(len(panel.unit), np.nan)
        self.seen[~panel.counted] = np.nan
        self.steps = np.array(coding.learnt.setdefault("increments", _steps(self.seen, stated)), dtype=int)
        if self.steps.size == 0:
            raise DataError(
                f"No increment is known. Fill in {self.column!r}, or give {_NAME}[0], {_NAME}[1] and so on."
            )
        actions, states, count = len(panel.cases.alternatives), panel.grid.size, len(self.steps)
        origins = np.where(np.arange(actions)[:, None] == self.renewing, 0, np.arange(states))[~ending]
        targets = np.minimum(origins[:, :, None] + self.steps, states - 1).ravel()
        starts = np.concatenate([[0], np.cumsum(np.repeat(count * ~ending, states))])
        pattern = Moves(starts, targets, np.full(len(targets), 1 / count))
        if count == 1 and not stated_indices(_NAME, stated):  # a certain increment leaves nothing to estimate
            parameters, source = [], np.full(len(targets), NO_MOVE)
        else:
            parameters = [Parameter(_NAME, (str(step),), "increment", 0.0, 1.0) for step in self.steps]
            source = np.tile(np.arange(count), origins.size)
        super().__init__(pattern, panel, source, np.zeros(len(parameters), dtype=int), parameters, layout)
        if parameters:
            self.observed = np.where(np.isin(self.seen, self.steps), np.searchsorted(self.steps, self.seen), NO_MOVE)

    def columns(self, entries: Array) -> dict[str, Array]:
        return {self.column: np.where(entries == NO_MOVE, np.nan, self.steps[entries % len(self.steps)])}

    def check_moves(self, action: Array, ends: Array, refuse: bool) -> None:
        panel, cases = self.panel, self.panel.cases
        if (unknown := ~np.isnan(self.seen) & ~np.isin(self.seen, self.steps)).any():
            found = (
                f"The column {self.column!r} holds {labels.counted(cases.column(self.column)[unknown])} in "
                f"{cases.name_cases(unknown)}, but the fit allows only the increments {self.steps.tolist()}."
            )
            if refuse:
                raise DataError(f"{found} {IGNORE_HINT}")
            cases.notes.append(f"{found} Those moves are left out.")
        super().check_moves(action, ends, refuse)
        if panel.dated:
            # After a renewal the increment is not tied to the state: Rust's data rounds the two differently.
            kept = (panel.previous >= 0) & (action[panel.previous] != self.renewing) & ~np.isnan(self.seen)
            reached = np.minimum(panel.state[panel.previous] + self.seen, panel.grid.size - 1)
            if (differs := kept & (reached != panel.state)).any() and refuse:
                cases.fault(
                    f"The column {self.column!r} differs from the change of state in {cases.name_cases(differs)}. "
                    "It must hold the move into its own row, not the move out of it."
                )


def _steps(seen: Array, stated: Sequence[str]) -> list[int]:
    named = [int(index) for index in stated_indices(_NAME, stated) if index.isdecimal()]
    return sorted({*named, *np.unique(seen[~np.isnan(seen)]).astype(int).tolist()})


def read_increments(panel: Panel, name: str) -> Array:
    """The increments, with NaN in the rows that follow no other."""
    cases = panel.cases
    absent = cases.column(name).isna().to_numpy()
    if panel.dated:
        excused = absent & (panel.previous < 0)
    else:
        excused = absent & (np.bincount(panel.unit, absent)[panel.unit] == 1)
        if (late := excused & (panel.previous >= 0)).any():
            cases.notes.append(
                f"The column {name!r} is missing in {cases.name_cases(late)}, each taken as its unit's first period, "
                "although it is not the unit's first row. Give period= to have that checked."
            )
    if (gaps := absent & ~excused).any():
        cases.fault(
            f"The column {name!r} is missing (NaN) in {cases.name_cases(gaps)}, but only a unit's first row may lack "
            "an increment. Fill in the others; if they follow gaps in the panel, give period=."
        )
    values = np.where(absent, np.nan, cases.numbers(name, needed=~absent))
    if (odd := ~absent & ((values < 0) | (values % 1 != 0) | (values > panel.grid.size))).any():
        cases.fault(
            f"The column {name!r} holds {labels.counted(cases.column(name)[odd])} in {cases.name_cases(odd)}, a move "
            "that a Renewal forbids. An increment is a whole number of steps, from 0 to the number of states; "
            "after a renewal, count it from the first state."
        )
    return values
