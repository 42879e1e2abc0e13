"""Errors in a forecast's inputs (Koppelman 1976). An error is in a column as a whole, so all cases share it."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases
from bayeschoice.data.covariance import check_covariance
from bayeschoice.errors import DataError, MismatchError, ModelError, listing, suggestion
from bayeschoice.forecasting.columns import Column, check_no_integrated_gaps, used_columns
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream


@dataclass(frozen=True, eq=False)
class InputErrors:
    """How uncertain the columns of a forecast's data are.

    A column is named as in a scenario: ``cost_air``, ``cost_{alt}``, or in long data ``cost[air]``.

    Parameters
    ----------
    cv : dict, optional
        Coefficients of variation by column. The error changes every case's value in the same proportion.
    sampled : dict, optional
        For a column whose mean ``p`` is a proportion measured on ``n`` of ``N`` people: ``(n, N)``, or ``n`` alone
        if ``N`` is large. Its variance is ``(N - n) / (N - 1) * p * (1 - p) / n``.
    correlation : DataFrame or dict, optional
        Between those errors: a matrix by column, or pairs such as ``{("time_air", "cost_air"): 0.75}``. What is
        left out is 0.
    """

    cv: Mapping[str, float] | pd.Series | None = None
    sampled: Mapping[str, int | Sequence[int]] | None = None
    correlation: pd.DataFrame | Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        for keyword in ("cv", "sampled"):
            given = getattr(self, keyword)
            if not isinstance(given, Mapping | pd.Series | None):
                raise ModelError(f"{keyword}= takes a dict by column, not {given!r}.")
            object.__setattr__(self, keyword, {} if given is None else dict(given.items()))
        if not self.cv and not self.sampled:
            raise ModelError("InputErrors needs cv= or sampled=, such as cv={'cost_{alt}': 0.1}.")
        for name, cv in dict(self.cv or {}).items():
            if not (isinstance(cv, Real) and 0 <= float(cv) < math.inf):
                raise ModelError(f"The cv of {name!r} is {cv!r}. Give a number, 0 or more: 0.1 stands for 10%.")
        for name, sizes in (self.sampled or {}).items():
            _sampling_factor(name, sizes)
        if self.correlation is not None:
            object.__setattr__(self, "correlation", _correlation_matrix(self.correlation))


type Inputs = InputErrors | pd.DataFrame


@dataclass(frozen=True)
class ColumnErrors:
    """Input errors joined to a model. ``root @ z``, for standard normal ``z``, is an error for each column.

    It is added to the column, or where ``relative``, multiplies it by one more than itself.
    """

    columns: Sequence[Column]
    relative: Sequence[bool]
    root: Array

    def drawn(self, seed: int, draw: int) -> Array:
        return self.root @ Stream(seed, draw, np.zeros(1, dtype=np.int64)).normal("input errors", len(self.root))[:, 0]

    def applied(self, cases: Cases, errors: Array) -> pd.DataFrame:
        """The table, with the errors in it."""
        changed: dict[str, Any] = {}
        for column, relative, error in zip(self.columns, self.relative, errors, strict=True):
            values = changed.get(column.header, cases.raw_numbers(column.header))
            changed[column.header] = values + column.rows(cases) * (error * values if relative else error)
        frame = cases.frame.copy(deep=False)
        for header, values in changed.items():
            frame[header] = values
        return frame


def sampled_columns(inputs: Inputs | None, cases: Cases) -> list[Column]:
    """Those whose proportions `column_errors` needs."""
    keys = inputs.sampled or {} if isinstance(inputs, InputErrors) else {}
    return [column for key in keys for column in used_columns(cases, key)]


def proportion_sums(columns: Sequence[Column], cases: Cases, weights: Array) -> Array:
    """For each column, the weighted sum of its values and the sum of their weights. Parts of a population add up."""
    sums = np.zeros((len(columns), 2))
    for row, column in zip(sums, columns, strict=True):
        values = cases.raw_numbers(column.header)[cases.rows(column.alt)]
        known = cases.present(column.alt) & np.isfinite(values)
        if (outside := known & ((values < 0) | (values > 1))).any():
            raise DataError(
                f"sampled= is for proportions, but {column.name!r} is not between 0 and 1 in "
                f"{cases.name_cases(outside)}. Give its error by cv=, or as a covariance."
            )
        row[:] = values[known] @ weights[known], weights[known].sum()
    return sums


def column_errors(inputs: Inputs, baseline: Problem, proportions: Array) -> ColumnErrors:
    """Check the errors against the model. ``proportions`` is the `proportion_sums` of the `sampled_columns`."""
    cases = baseline.cases
    if isinstance(inputs, InputErrors):
        varying = [(column, cv) for key, cv in dict(inputs.cv or {}).items() for column in used_columns(cases, key)]
        factors = [_sampling_factor(k, n) for k, n in (inputs.sampled or {}).items() for _ in used_columns(cases, k)]
        p = proportions[:, 0] / np.maximum(proportions[:, 1], 1e-300)
        columns = [column for column, _ in varying] + sampled_columns(inputs, cases)
        sd = np.array([*(cv for _, cv in varying), *np.sqrt(np.maximum(factors * p * (1 - p), 0))])
        covariance = _correlations_of(columns, inputs.correlation, cases) * np.outer(sd, sd)
        relative = [place < len(varying) for place in range(len(columns))]
    elif isinstance(inputs, pd.DataFrame):
        matrix = _square(inputs, "inputs=")
        check_covariance(matrix, "inputs=")
        columns, covariance = [_one_column(cases, key) for key in matrix.index], matrix.to_numpy()
        relative = [False] * len(columns)
    else:
        raise ModelError(
            f"inputs= takes bc.InputErrors, or a covariance as a DataFrame by column, not a {type(inputs).__name__}."
        )
    errors = ColumnErrors(columns, relative, covariance_root(covariance))
    _check_columns(errors, baseline)
    return errors


def covariance_root(covariance: Array) -> Array:
    """``R`` with ``R R' = covariance``, which may be singular, and have entries of very different sizes."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    scale = np.where(sd > 0, sd, 1.0)
    sizes, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    return sd[:, None] * ((directions * np.sqrt(np.where(sizes > 1e-12, sizes, 0))) @ directions.T)


def _check_columns(errors: ColumnErrors, baseline: Problem) -> None:
    names = [column.name for column in errors.columns]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ModelError(f"inputs= gives {listing(map(repr, twice))} two errors. Give each column one.")
    for column in errors.columns:
        check_no_integrated_gaps(baseline.cases, column.header, baseline.integrated_columns)
    try:
        nudged = errors.applied(baseline.cases, 1e-6 * np.linalg.norm(errors.root, axis=1))
        baseline.model.bind(nudged, copy.deepcopy(baseline.coding), outcomes=False)
    except DataError as fault:
        raise MismatchError(
            f"inputs= is for columns that the model reads as numbers, not as categories or availability. {fault}"
        ) from None


def _sampling_factor(name: object, sizes: Any) -> float:
    """What multiplies ``p (1 - p)``."""
    n, size = sizes if isinstance(sizes, tuple | list) and len(sizes) == 2 else (sizes, math.inf)
    if not (isinstance(n, Real) and isinstance(size, Real) and 1 <= float(n) <= float(size) and math.isfinite(n)):
        raise ModelError(f"sampled= gives {sizes!r} for {name!r}. Give n, or (n, N), with 1 <= n <= N.")
    n, size = float(n), float(size)
    return (1.0 if size == math.inf else (size - n) / max(size - 1, 1)) / n


def _square(matrix: pd.DataFrame, keyword: str) -> pd.DataFrame:
    if matrix.empty or set(matrix.index) != set(matrix.columns) or matrix.shape != (len(set(matrix.index)),) * 2:
        raise ModelError(f"{keyword} takes a DataFrame with the same columns' names, once each, down and across.")
    return matrix.loc[:, matrix.index].apply(pd.to_numeric, errors="coerce").astype(float)


def _correlation_matrix(given: Any) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame):
        given = _from_pairs(given)
    matrix = _square(given, "correlation=")
    if odd := [name for name in matrix.index if not abs(matrix.loc[name, name] - 1) < 1e-9]:
        raise MismatchError(
            f"correlation= has {matrix.loc[odd[0], odd[0]]:g} at ({odd[0]}, {odd[0]}), where 1 belongs. Pass a "
            "covariance matrix as inputs= itself."
        )
    check_covariance(matrix, "correlation=")
    return matrix


def _from_pairs(given: Any) -> pd.DataFrame:
    """From ``{(a, b): r}``, or from ``{a: {b: r}}``, which is what TOML can hold."""
    pairs: dict[Any, Any] = {}
    for key, value in given.items() if isinstance(given, Mapping) else [(None, None)]:
        pairs |= {(key, other): r for other, r in value.items()} if isinstance(value, Mapping) else {key: value}
    if not all(isinstance(pair, tuple) and len(pair) == 2 and isinstance(r, Real) for pair, r in pairs.items()):
        raise ModelError("correlation= takes a DataFrame by column, or pairs such as {('time', 'cost'): 0.75}.")
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    matrix = pd.DataFrame(np.eye(len(names)), names, names)
    for (first, second), r in pairs.items():
        matrix.loc[first, second], matrix.loc[second, first] = r, pairs.get((second, first), r)
    return matrix


def _correlations_of(columns: Sequence[Column], given: Any, cases: Cases) -> Array:
    matrix, names = np.eye(len(columns)), [column.name for column in columns]
    if given is not None:
        listed = [_one_column(cases, key).name for key in given.index]
        for name in [name for name in listed if name not in names]:
            raise ModelError(f"correlation= names {name!r}, which has no cv= or sampled=.{suggestion(name, names)}")
        places = [names.index(name) for name in listed]
        matrix[np.ix_(places, places)] = given.to_numpy()
    return matrix


def _one_column(cases: Cases, key: object) -> Column:
    first, *others = used_columns(cases, key)
    if others:
        raise ModelError(f"{key!r} stands for several columns. In a matrix, name each, as {first.name!r}.")
    return first
