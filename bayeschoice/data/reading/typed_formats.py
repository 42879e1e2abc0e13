"""Parquet, Stata and SPSS: formats that store each column's type."""

import decimal
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayeschoice.data.reading.layout import checked_names
from bayeschoice.data.reading.options import SECONDS_IN, Options, named_columns
from bayeschoice.data.reading.unpacking import reading_as
from bayeschoice.errors import DataError, listing

type ValueLabels = dict[str, dict[Any, str]]


def read_typed(content: bytes, kind: str, options: Options, notes: list[str]) -> pd.DataFrame:
    """The table, with numbers as wide as those of a text file and value labels in place of their codes."""
    with reading_as(f"a {kind} file"):
        table, labels = _READERS[kind](content, options)
    if table.empty:
        raise DataError("It has no rows of data.")
    if options.names is not None and len(options.names) != table.shape[1]:
        raise DataError(f"The option names gives {len(options.names)} names for {table.shape[1]} columns.")
    names = checked_names(options.names or [str(name) for name in table.columns], options)
    labels = {name: labels[stored] for name, stored in zip(names, table.columns, strict=True) if stored in labels}
    table = table.set_axis(names, axis="columns").reset_index(drop=True)
    codes = [float(code) for code in options.missing if not isinstance(code, str)]
    for name in names:
        if types.is_timedelta64_dtype(table[name]):
            unit = options.durations or "minutes"
            table[name] = table[name].dt.total_seconds() / SECONDS_IN[unit]
            if options.durations is None:
                notes.append(f"Durations in {name!r} are read as minutes (option durations).")
        table[name] = _widened(table[name], codes, whole_as_integers=kind == "SPSS")
    _apply_labels(table, labels, options.value_labels, notes)
    return table


def _parquet(content: bytes, options: Options) -> tuple[pd.DataFrame, ValueLabels]:
    table = pd.read_parquet(io.BytesIO(content))
    index = [name for name in table.index.names if name is not None and name not in table.columns]
    return table.reset_index(index) if index else table, {}


def _stata(content: bytes, options: Options) -> tuple[pd.DataFrame, ValueLabels]:
    table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        has_labels = bool(reader.value_labels())
    labels: ValueLabels = {}
    if has_labels and options.value_labels is not False:
        # pandas shows which set of labels belongs to a column only by applying it.
        try:
            with warnings.catch_warnings(action="ignore"):
                labelled = pd.read_stata(io.BytesIO(content))
        except ValueError:
            raise DataError("Two codes of a column share a value label. Set value_labels=false.") from None
        for name in labelled.select_dtypes("category"):
            pairs = zip(table[name], labelled[name], strict=True)
            labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return table, labels


def _spss(content: bytes, options: Options) -> tuple[pd.DataFrame, ValueLabels]:
    try:
        import pyreadstat
    except ImportError:
        raise DataError("SPSS files need an extra: pip install 'bayeschoice[spss]'.") from None
    table, about = pyreadstat.read_sav(io.BytesIO(content), encoding=options.encoding)
    return pd.DataFrame(table), about.variable_value_labels


_READERS = {"Parquet": _parquet, "Stata": _stata, "SPSS": _spss}


def _widened(column: pd.Series, missing: list[float], *, whole_as_integers: bool) -> pd.Series:
    """64-bit numbers, since arithmetic on Stata's bytes would overflow."""
    if column.dtype == object:
        first = next(iter(column.dropna()), None)
        if isinstance(first, decimal.Decimal | bool):
            column = column.astype(float)
        elif hasattr(first, "hour") and not hasattr(first, "year"):
            return column.astype("str")  # a time of day, read later as a duration
    if not types.is_numeric_dtype(column) or types.is_complex_dtype(column):
        return column
    absent = column.isna() | column.isin(missing)
    if not absent.any() and not types.is_float_dtype(column):
        return column if column.dtype == np.uint64 else column.astype(np.int64)
    if types.is_integer_dtype(column) and (column.abs() > 2**53).any():
        return column.astype("str").mask(absent)  # ids, which a float would round
    column = column.astype(float).mask(absent)
    if whole_as_integers and ((column % 1 == 0) & (column.abs() < 2**53)).all():
        return column.astype(np.int64)
    return column


def _apply_labels(table: pd.DataFrame, labels: ValueLabels, wanted: object, notes: list[str]) -> None:
    if isinstance(wanted, list | tuple):
        chosen = sorted(named_columns("value_labels", wanted, list(table.columns)))
    else:
        # A column with labels on only some values, such as 99 for "refused", is a number.
        chosen = [name for name in labels if wanted and table[name].dropna().isin(list(labels[name])).all()]
        if chosen:
            notes.append(
                f"Value labels stand in place of the codes in {listing(map(repr, chosen))}; value_labels=false keeps "
                "the codes."
            )
        if wanted and (partly := [name for name in labels if name not in chosen]):
            notes.append(
                f"Only some values of {listing(map(repr, partly))} have labels, so the codes are kept; list any that "
                "mean no answer in the option missing."
            )
    for name in chosen:
        known = labels.get(name, {})
        spelt = {code: known.get(code, str(code).removesuffix(".0")) for code in table[name].dropna().unique()}
        table[name] = table[name].map(spelt).astype("str")
