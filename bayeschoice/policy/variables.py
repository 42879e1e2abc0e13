"""The policy variables: columns to set within bounds, each perhaps by segment."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.forecasting.columns import Column, used_columns
from bayeschoice.forecasting.plan import Plan, case_groups
from bayeschoice.numerics.compiled import Array

MOST_VARIABLES = 200


class PolicyVariables:
    """The search sees a point ``u`` of the unit cube. A variable whose bounds are equal has no coordinate in it."""

    def __init__(self, policy: Any, plan: Plan, baseline: Problem) -> None:
        if not isinstance(policy, Mapping) or not policy:
            raise ModelError("policy= takes the columns to set, with their bounds, as {'subsidy': (0, 5)}.")
        self.cases = cases = baseline.cases
        bounds = {column: _bounds(key, given) for key, given in policy.items() for column in used_columns(cases, key)}
        self.columns = list(bounds)
        if len({column.name for column in bounds}) < sum(len(used_columns(cases, key)) for key in policy):
            raise ModelError(f"policy= names a column twice, among {listing(map(repr, policy))}. Give each once.")
        self.segment_of_row, segments = _segments(plan.arrange(cases.frame), plan.by)
        if (count := len(bounds) * len(segments)) > MOST_VARIABLES:
            raise ModelError(f"The policy has {count:,} variables, and the limit is {MOST_VARIABLES}. Merge segments.")
        names = [(column.name, *segment) for column in bounds for segment in segments]
        index = pd.MultiIndex.from_tuples(names, names=["column", *plan.by])
        self.index = index if plan.by else index.get_level_values(0)
        self.lower, self.upper = np.repeat(list(bounds.values()), len(segments), axis=0).T
        self.free = self.upper > self.lower
        self.size = int(self.free.sum())
        if not self.size:
            raise ModelError("The bounds in policy= leave nothing to choose. For one policy, use bc.forecast.")

    def values(self, u: Array) -> Array:
        values = self.lower.copy()
        values[self.free] += u * (self.upper - self.lower)[self.free]
        return np.minimum(values, self.upper)

    def frame(self, u: Array) -> pd.DataFrame:
        """The data under the policy."""
        frame = self.cases.frame.copy(deep=False)
        for column, by_segment in zip(self.columns, self.values(u).reshape(len(self.columns), -1), strict=True):
            before = pd.to_numeric(frame[column.header], errors="coerce")
            frame[column.header] = np.where(column.rows(self.cases), by_segment[self.segment_of_row], before)
        return frame

    def beyond(self, u: Array, seen: Problem, whose: str) -> list[str]:
        """A doubt for each column that is set outside its range in the data of ``seen``."""
        doubts = []
        for column, values in zip(self.columns, self.values(u).reshape(len(self.columns), -1), strict=True):
            least, most = _range(column, seen.cases)
            slack = 1e-6 * max(most - least, abs(most), abs(least))
            if outside := [f"{value:.4g}" for value in values if not least - slack <= value <= most + slack]:
                doubts.append(
                    f"The policy sets {column.name!r} to {listing(dict.fromkeys(outside))}, outside the range of "
                    f"{whose}, {least:.4g} to {most:.4g}. There the forecast rests on the model's form alone: narrow "
                    "the bounds, or read it with care."
                )
        return doubts


def _range(column: Column, cases: Cases) -> tuple[float, float]:
    values = cases.raw_numbers(column.header)[column.rows(cases)]
    known = values[np.isfinite(values)]
    return (known.min(), known.max()) if known.size else (math.nan, math.nan)


def _bounds(key: object, given: Any) -> tuple[float, float]:
    pair = tuple(given) if isinstance(given, tuple | list | np.ndarray) else ()
    if len(pair) != 2 or not all(isinstance(x, Real) and math.isfinite(x) for x in pair) or pair[0] > pair[1]:
        raise ModelError(f"The bounds of {key!r} are {given!r}. Give two finite numbers, the lower first: (0, 5).")
    return float(pair[0]), float(pair[1])


def _segments(cases: Cases, by: Sequence[str]) -> tuple[Array, list[tuple]]:
    """Each row's segment, and the segments that occur."""
    if not by:
        return np.zeros(len(cases.frame), dtype=int), [()]
    groups = [case_groups(cases, column).to_numpy() for column in by]
    cases.faults.raise_any()
    codes, segments = pd.MultiIndex.from_arrays(groups).factorize(sort=True)
    return codes[cases.case_of_row], list(segments)
