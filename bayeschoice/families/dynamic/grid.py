"""The states, and the periods of a finite horizon."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.numerics.compiled import Array

type Levels = int | Sequence[str | float]
type States = Levels | Sequence[Levels] | Mapping[str, Levels]

MOST_CELLS = 5_000_000


@dataclass(frozen=True)
class Axis:
    """A state variable, or the period: its column, and the values that it can take."""

    column: str
    levels: pd.Index
    keyword: str

    @classmethod
    def of(cls, column: str, levels: Any, keyword: str) -> "Axis":
        """A count ``n`` stands for 0 to ``n - 1``."""
        if type(levels) is int and 1 <= levels <= MOST_CELLS:
            return cls(column, pd.RangeIndex(levels), keyword)
        if isinstance(levels, tuple) and levels:
            numbers = all(isinstance(level, int | float) and math.isfinite(level) for level in levels)
            if (numbers or all(isinstance(level, str) for level in levels)) and len(set(levels)) == len(levels):
                return cls(column, pd.Index(levels), keyword)
        raise ModelError(
            f"{keyword}= takes, for {column!r}, a count from 1 to {MOST_CELLS:,} or a list of different values, "
            f"either all numbers or all text, not {levels!r:.200}."
        )

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def numeric(self) -> bool:
        return self.levels.dtype.kind in "biuf"

    def locate(self, cases: Cases) -> Array:
        """Each row's place among the levels. Any other value is a fault."""
        column = cases.column(self.column)
        if self.numeric:
            places = self.levels.astype(float).get_indexer(pd.Index(cases.raw_numbers(self.column)))
        else:
            places = labels.positions(column, list(self.levels))
        if (outside := np.flatnonzero(places < 0)).size:
            counted = isinstance(self.levels, pd.RangeIndex)
            known = f"the whole numbers 0 to {len(self) - 1}" if counted else listing(self.levels, 12)
            cases.fault(
                f"The column {self.column!r} holds {labels.counted(column.iloc[outside])} in "
                f"{cases.name_rows(outside)}, outside the grid of {self.keyword}=, which is {known}. Correct those "
                f"rows, or change {self.keyword}=."
            )
        return np.maximum(places, 0)


@dataclass(frozen=True)
class Grid:
    """Every combination of the state variables, the last changing fastest. ``horizon`` is None if infinite."""

    variables: tuple[Axis, ...]
    horizon: Axis | None

    @classmethod
    def of(cls, state: Any, states: Any, period: str | None, horizon: Any) -> "Grid":
        columns = state if isinstance(state, tuple) else (state,)
        if not columns or not all(isinstance(name, str) for name in columns) or len(set(columns)) < len(columns):
            raise ModelError(f"state= takes the name of a column, or a list of different names, not {state!r}.")
        if not isinstance(states, Mapping):
            each = (states,) if isinstance(state, str) or not isinstance(states, tuple) else states
            states = dict(zip(columns, each, strict=True)) if len(each) == len(columns) else {}
        if set(states) != set(columns):
            raise ModelError(f"states= needs a count or a list of values for each of {listing(map(repr, columns))}.")
        if horizon is not None and period is None:
            raise ModelError("A finite horizon needs period=, the column that tells each row's period.")
        if period in columns:
            raise ModelError(f"{period!r} stands in both state= and period=. Take it out of state=.")
        variables = tuple(Axis.of(name, states[name], "states") for name in columns)
        grid = cls(variables, None if horizon is None else Axis.of(str(period), horizon, "horizon"))
        grid.check_size(1)
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.variables))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def periods(self) -> int:
        return 1 if self.horizon is None else len(self.horizon)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The period, if it counts, and then the state variables."""
        return self.variables if self.horizon is None else (self.horizon, *self.variables)

    @cached_property
    def labels(self) -> list[Any]:
        """Each state's value, or its variables' values joined by commas."""
        if len(self.variables) == 1:
            return self.variables[0].levels.tolist()
        combinations = pd.MultiIndex.from_product([axis.levels for axis in self.variables])
        return [", ".join(map(labels.label_text, values)) for values in combinations]

    def check_size(self, types: int) -> None:
        if self.size * self.periods * types > MOST_CELLS:
            raise ModelError(
                f"{self.size:,} states by {self.periods:,} periods by {types:,} types of unit are more than the "
                f"limit of {MOST_CELLS:,}. Use a coarser grid."
            )

    def locate(self, cases: Cases) -> Array:
        """Each row's state."""
        return np.asarray(np.ravel_multi_index([axis.locate(cases) for axis in self.variables], self.shape))

    def columns(self, states: Array) -> dict[str, Any]:
        """The reverse: each variable's values."""
        places = np.unravel_index(states, self.shape)
        return {axis.column: axis.levels.take(at).to_numpy() for axis, at in zip(self.variables, places, strict=True)}

    def name_states(self, states: Array) -> str:
        names = [repr(self.labels[state]) for state in np.unique(states)]
        return f"state{'s' * (len(names) > 1)} {listing(names)}"
