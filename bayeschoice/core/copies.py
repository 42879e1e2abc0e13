"""A table in which each case stands several times, as so many different cases, to be simulated in one go."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeschoice.data.cases import Cases
from bayeschoice.numerics.compiled import Array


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
