"""Flow utilities in every state, seen or not: an agent who looks ahead weighs them all."""

import copy

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import reference_of, without_choice
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError, MismatchError, ModelError, listing
from bayeschoice.families.dynamic.grid import Grid
from bayeschoice.families.dynamic.keywords import DynamicKeywords
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot
from bayeschoice.terms.parameters import Coding

MOST_TYPES = 2_000


class FlowUtilities:
    """A design over cells: types by periods by states.

    Columns that are not states describe the unit, and are expected to last. Each combination of them is a *type*,
    with a dynamic programme of its own. Arrays for the solver are types by periods by actions by states.
    """

    def __init__(self, model: DynamicKeywords, panel: Panel, coding: Coding) -> None:
        cases, grid = panel.cases, panel.grid
        slots = [Slot(name) for name in cases.alternatives]
        self.type_of, types = _types(panel, _traits(model, cases, slots, coding))
        self.types = types
        grid.check_size(len(types))
        self.shape = (len(types), grid.periods, len(slots), grid.size)

        cells = Cases(_cell_table(grid, types), cases.alternatives)
        binder = model.binder(cells, coding)
        available = binder.availability(model.available, slots)
        reference = reference_of(model.reference, cases.alternatives)
        self.design = binder.design(model.utilities, slots, available, reference=reference)
        self.layout = binder.layout
        self.is_open = self.arranged(available)
        try:
            cells.faults.raise_any()
        except (DataError, ModelError) as fault:
            raise MismatchError(f"On the grid, whose rows are the states in their order, from 0: {fault}") from None
        if (stuck := ~self.is_open.any(axis=2)).any():
            where = grid.name_states(np.nonzero(stuck)[2])
            raise ModelError(f"No action is available in {where}. Leave one open in every state of the grid.")
        cases.notes += cells.notes

    def arranged(self, by_cell: Array) -> Array:
        """From the design's actions by cells to the solver's order."""
        types, periods, actions, states = self.shape
        return np.ascontiguousarray(by_cell.reshape(actions, types, periods, states).transpose(1, 2, 0, 3))

    def by_cell(self, arranged: Array) -> Array:
        """The reverse."""
        return np.ascontiguousarray(arranged.transpose(2, 0, 1, 3)).reshape(self.shape[2], -1)


def _traits(model: DynamicKeywords, cases: Cases, slots: list[Slot], coding: Coding) -> list[str]:
    """The columns that the expressions read besides states. Reading them here lets faults name the user's rows."""
    rows = Cases(cases.frame, cases.alternatives)
    rows.faults = cases.faults
    binder = model.binder(rows, copy.deepcopy(coding))
    available = binder.availability(model.available, slots)
    without_choice(cases, available)
    binder.design(model.utilities, slots, available)
    cases.faults.raise_any()
    on_grid = {cases.header(axis.column) for axis in model.grid.axes}
    return [str(cases.column(header).name) for header in rows.used if header not in on_grid]


def _types(panel: Panel, traits: list[str]) -> tuple[Array, pd.DataFrame]:
    """Each row's type, and a row of traits for each type."""
    cases = panel.cases
    table = cases.frame[traits].reset_index(drop=True)
    if not traits:
        return np.zeros(len(table), dtype=int), table.iloc[:1]
    first = np.unique(panel.unit, return_index=True)[1][panel.unit]
    for name in traits:
        codes = pd.factorize(table[name])[0]
        if (changes := codes != codes[first]).any():
            cases.fault(
                f"The column {name!r} changes within a unit, in {cases.name_cases(changes)}, but is not a state, so "
                "the model cannot tell what units expect of it. Add it to state=, or write it in terms of the state."
            )
    cases.faults.raise_any()
    type_of = table.groupby(traits, dropna=False, observed=True).ngroup().to_numpy()
    if type_of.max() >= MOST_TYPES:
        raise DataError(
            f"{listing(map(repr, traits))} make {type_of.max() + 1:,} types of unit, each with a dynamic programme to "
            f"solve, and the limit is {MOST_TYPES:,}. Round them, or group their values."
        )
    return type_of, table.iloc[np.unique(type_of, return_index=True)[1]]


def _cell_table(grid: Grid, types: pd.DataFrame) -> pd.DataFrame:
    kinds, *places = np.indices((len(types), *map(len, grid.axes))).reshape(len(grid.axes) + 1, -1)
    table = types.iloc[kinds].reset_index(drop=True)
    for axis, at in zip(grid.axes, places, strict=True):
        table[axis.column] = axis.levels.take(at) if axis.numeric else pd.Categorical.from_codes(at, axis.levels)
    return table
