"""Units observed over time."""

from functools import cached_property

import numpy as np

from bayeschoice.data.cases import Cases
from bayeschoice.families.dynamic.grid import Grid
from bayeschoice.numerics.compiled import Array


class Panel:
    """Each row's ``unit``, ``state`` and ``stage`` (its place in a finite horizon, or 0), and what came before it.

    Rows are ``dated`` if the model has a column of periods. Otherwise the table's order is all there is to go by.
    Rows with a frequency of 0 are not ``counted``, and make no moves.
    """

    def __init__(self, cases: Cases, grid: Grid, period: str | None) -> None:
        self.cases, self.grid = cases, grid
        self.dated = period is not None
        self.unit = np.arange(len(cases)) if cases.person_of is None else cases.person_of
        self.counted = np.ones(len(cases), dtype=bool) if cases.counts is None else cases.counts > 0
        self.stage = self.time = np.zeros(len(cases), dtype=int)
        if grid.horizon is not None:
            self.stage = self.time = grid.horizon.locate(cases)
        elif period is not None:
            self.time = cases.numbers(period)
            if (broken := self.time % 1 != 0).any():
                cases.fault(f"The period {period!r} is not a whole number in {cases.name_cases(broken)}. Correct it.")

    @cached_property
    def state(self) -> Array:
        return self.grid.locate(self.cases)

    @cached_property
    def order(self) -> Array:
        """The rows, by unit and then by time."""
        return np.lexsort((self.time, self.unit))

    @cached_property
    def previous(self) -> Array:
        """The unit's row one period earlier; -1 for its first row, or after a gap."""
        before, after = self.order[:-1], self.order[1:]
        follows = self.unit[before] == self.unit[after]
        if self.dated:
            elapsed = self.time[after] - self.time[before]
            if (twice := after[follows & (elapsed == 0)]).size:
                self.cases.fault(
                    f"A unit has the same period twice, in {self.cases.name_rows(np.sort(twice))}. Remove the repeats."
                )
            follows &= elapsed == 1
        previous = np.full(len(self.unit), -1)
        previous[after[follows]] = before[follows]
        return previous

    def check_endings(self, ends: Array) -> None:
        """Is each row that ``ends`` the process its unit's last?"""
        cases, unit = self.cases, self.unit[self.order]
        earlier = np.cumsum(ends[self.order]) - ends[self.order]
        late = np.sort(self.order[earlier > earlier[np.searchsorted(unit, unit)]])
        remedy = (
            "End each unit's rows with that action, give a unit that starts again a new id, or take the action out "
            "of terminal=."
        )
        if (wrong := late if self.dated else late[ends[late]]).size:
            cases.fault(f"A unit goes on after a terminal action, in {cases.name_rows(wrong)}. {remedy}")
        elif late.size:
            cases.notes.append(
                f"A unit goes on after a terminal action, in {cases.name_rows(late)}. That is harmless if its rows "
                "are only shuffled. Give period= to have that checked."
            )

    def ends(self, last: bool = False) -> Array:
        """Each unit's first row, or its last."""
        order = self.order[::-1] if last else self.order
        return order[np.unique(self.unit[order], return_index=True)[1]]
