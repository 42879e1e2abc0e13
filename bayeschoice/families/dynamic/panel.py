"""Units observed over time."""

from functools import cached_property

import numpy as np

from bayeschoice.data.cases import Cases
from bayeschoice.families.dynamic.grid import Grid
from bayeschoice.numerics.compiled import Array


class Panel:
    """Each row's ``unit``, ``state`` and ``stage`` (its place in a finite horizon, or 0), and what came before it.

    Rows are ``dated`` if the model has a column of periods. Otherwise the table's order is all there is to go by.
    """

    def __init__(self, cases: Cases, grid: Grid, period: str | None) -> None:
        self.cases, self.grid = cases, grid
        self.dated = period is not None
        self.unit = np.arange(len(cases)) if cases.person_of is None else cases.person_of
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

    def ends(self, last: bool = False) -> Array:
        """Each unit's first row, or its last."""
        order = self.order[::-1] if last else self.order
        return order[np.unique(self.unit[order], return_index=True)[1]]
