"""How much each case counts in data to forecast for, which need not have the columns that the fit had."""

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.contract.units import read_counts, read_weights
from bayeschoice.data.cases import Cases
from bayeschoice.errors import DataNotice, warn
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Binder
from bayeschoice.terms.parameters import Coding


def own_weight(problem: Problem) -> str | None:
    """The model's weight, unless this data is of people who have none."""
    return _present(problem, problem.model.weight, "weighted the fit, so every case counts once")


def own_frequency(problem: Problem) -> str | None:
    return _present(problem, problem.model.frequency, "held the fit's frequencies, so every case counts once")


def case_frequencies(cases: Cases, frequency: str | None, whole: bool = True) -> Array:
    """In a part of the data, unlike the ``whole``, they may all be 0."""
    if frequency is None:
        return np.ones(len(cases))
    given = Binder(cases, Coding()).per_case(frequency, "frequency")
    return read_counts(cases, frequency) if whole or given.any() else given


def case_weights(cases: Cases, weight: str | None, frequency: str | None, whole: bool = True) -> Array:
    """The weights as they are given, times the frequencies."""
    frequencies = case_frequencies(cases, frequency, whole)
    if weight is None:
        return frequencies
    given = Binder(cases, Coding()).per_case(weight, "weight")
    return frequencies * (read_weights(cases, weight) if whole or given.any() else given)


def _present(problem: Problem, column: str | None, role: str) -> str | None:
    if column is None or not column.isidentifier() or problem.cases.header(column) is not None:
        return column
    warn(f"The data has no column {column!r}, which {role}.", DataNotice)
    return None
