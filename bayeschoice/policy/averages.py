"""The average person, of a whole sample or of each segment, as a small table that the model can forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeschoice.contract.problem import Problem, Request
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataError, DataNotice, listing, warn
from bayeschoice.forecasting.plan import Plan, case_groups
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream

_NUDGE = 1e-9
_JUMP = 1e-4  # in a share, which no smooth response to the nudge could cause


def shares_of(plan: Plan, problem: Problem, theta: Array) -> Array:
    """Alternatives by cases. A model that simulates its probabilities gets the same random numbers every time."""
    stream = Stream(plan.seed, 0, np.arange(len(problem.cases)))
    return problem.predict(theta, stream, Request(plan.options, problem))["share"]


def average_people(plan: Plan, baseline: Problem, theta: Array, weights: Array) -> tuple[pd.DataFrame, Array]:
    """A case for each segment of ``plan.by``, with the mean of each column, and the segments' weights.

    A category and a set of available alternatives have no mean, so they divide the segments further.
    """
    cases, shares = plan.arrange(baseline.cases.frame), shares_of(plan, baseline, theta)
    columns = [header for header in baseline.cases.used if header not in cases.used]  # all but the ids
    numbers = [header for header in columns if _is_number(plan, baseline, header, theta, shares)]
    chosen = [pd.factorize(case_groups(cases, column))[0][None] for column in plan.by]
    cases.faults.raise_any()
    forced = {"availability": shares > 0}
    for header in columns:
        if header not in numbers:
            forced[repr(header)] = _by_case(cases, pd.factorize(cases.frame[header])[0])
        elif labels.find(header, baseline.integrated_columns) is not None:
            forced[f"the gaps in {header!r}"] = _by_case(cases, cases.frame[header].isna().to_numpy())
    keys = np.vstack([*chosen, *forced.values()]).T
    _, first, segment = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    if dividing := [name for name, values in forced.items() if _divides(values, chosen)]:
        warn(
            f"There is no mean of {listing(dividing)}, so each combination has its own average person: "
            f"{len(first):,} in all.",
            DataNotice,
        )
    order = np.argsort(first)  # the table keeps the order of its rows
    segment = np.argsort(order)[segment]
    return _with_means(cases, numbers, first[order], segment, weights), np.bincount(segment, weights)


def _divides(values: Array, chosen: Sequence[Array]) -> bool:
    constant = np.zeros((1, values.shape[1]))
    before, after = (np.unique(np.vstack([constant, *chosen, *more]), axis=1).shape[1] for more in ([], [values]))
    return after > before


def _is_number(plan: Plan, baseline: Problem, header: str, theta: Array, shares: Array) -> bool:
    """Does the model take a value between the column's own, and respond to it smoothly?"""
    values = baseline.cases.raw_numbers(header)
    if not np.isfinite(values).any():
        return False
    try:
        nudged = plan.bind(baseline.cases.with_columns({header: values + _NUDGE * (np.abs(values) + 1e-3)}))
    except DataError:
        return False
    return bool(np.abs(shares_of(plan, nudged, theta) - shares).max() < _JUMP)


def _by_case(cases: Cases, by_row: Array) -> Array:
    rows = cases.first_row[None] if cases.row_of is None else cases.row_of
    return np.where(rows >= 0, by_row[rows], -1)


def _with_means(cases: Cases, numbers: Sequence[str], first: Array, segment: Array, weights: Array) -> pd.DataFrame:
    """The rows of each segment's ``first`` case, holding the segment's means; in long data, by alternative."""
    cell = segment[cases.case_of_row] * max(len(cases.alternatives), 1)
    for place, rows in enumerate(() if cases.row_of is None else cases.row_of):
        cell[rows[rows >= 0]] += place
    kept = np.flatnonzero(np.isin(cases.case_of_row, first))
    frame = cases.frame.iloc[kept].copy()
    for header in numbers:
        values = cases.raw_numbers(header)
        known = np.isfinite(values) * weights[cases.case_of_row]
        sums, totals = np.bincount(cell, np.where(known > 0, values, 0) * known), np.bincount(cell, known)
        frame[header] = np.divide(sums[cell[kept]], totals[cell[kept]], out=values[kept], where=totals[cell[kept]] > 0)
    if cases.persons is not None:  # two segments may have drawn on one person
        frame[cases.header(str(cases.persons.name))] = segment[cases.case_of_row[kept]]
    return frame
