"""A table in which each case stands several times, as so many different cases, to be simulated in one go."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.predictive import replication_stream
from bayeschoice.results.record import Record

MOST_REPLICATED = 200_000


@dataclass(frozen=True)
class Copies:
    """``case`` and ``number`` say of each case of ``frame`` which case it copies, and which copy of that it is.

    ``rows`` has the row that each of its rows copies.
    """

    frame: pd.DataFrame
    rows: Array
    case: Array
    number: Array


def copies(cases: Cases, counts: Array | int) -> Copies:
    """``counts`` copies of each case. Those of a person's cases that have the same number make a new person."""
    counts = np.broadcast_to(counts, len(cases))
    starts, of_row = np.cumsum(counts) - counts, counts[cases.case_of_row]
    rows = np.repeat(np.arange(len(of_row)), of_row)
    new_case = starts[cases.case_of_row[rows]] + np.arange(len(rows)) - np.repeat(np.cumsum(of_row) - of_row, of_row)
    order = np.argsort(new_case, kind="stable")
    frame, new_case = cases.frame.iloc[rows[order]].reset_index(drop=True), new_case[order]
    case = np.repeat(np.arange(len(cases)), counts)
    number = np.arange(len(case)) - starts[case]
    if cases.grouped:
        frame[cases.header(str(cases.ids.names[-1]))] = new_case
    if cases.persons is not None and cases.person_of is not None:
        frame[cases.header(str(cases.persons.name))] = (number * len(cases.persons) + cases.person_of[case])[new_case]
    return Copies(frame, rows[order], case, number)


def batches(counts: Array, size: int) -> Iterator[tuple[int, Array]]:
    """The copies, about ``size`` at a time: the number of each batch's first copy, and its counts."""
    first = 0
    while left := int((counts > first).sum()):
        step = max(size // left, 1)
        yield first, np.clip(counts - first, 0, step)
        first += step


def copy_counts(frequencies: Array, fraction: float) -> Array:
    """A copy for each case that a row stands for, or for that ``fraction`` of them; and at least one."""
    return np.maximum(np.ceil(frequencies * min(fraction, 1.0)), 1).astype(np.int64)


@dataclass(frozen=True)
class Repeated:
    """A problem with each row as often as its frequency says, so that it varies by chance as the repeated rows do.

    ``case`` says which of the original cases each is. Use these ``weights``, and not those of ``problem``.
    """

    problem: Problem
    case: Array
    weights: Array

    def replicates(self, fit: Record, count: int) -> Iterator[Array]:
        """Outcomes under ``count`` draws of the fit."""
        for draw, theta in enumerate(fit.thetas(self.problem, count)):
            yield self.problem.replicate(
                theta, replace(replication_stream(fit, draw), places=np.arange(self.case.size))
            )


def repeated(problem: Problem) -> Repeated:
    """Beyond a limit on the cases in all, each row has proportionally fewer copies."""
    counts = copy_counts(problem.case_counts, MOST_REPLICATED / problem.case_counts.sum())
    if counts.max() == 1:
        return Repeated(problem, np.arange(len(counts)), problem.case_weights)
    made = copies(problem.cases, counts)
    return Repeated(
        problem.model.bind(made.frame, problem.coding), made.case, (problem.case_weights / counts)[made.case]
    )
