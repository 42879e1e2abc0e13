"""Formats that store each column's type: their numbers, durations and value labels, as one kind of table."""

import decimal
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api import types

from bayeschoice.data.reading.arrow_tables import read_feather, read_parquet
from bayeschoice.data.reading.layout import checked_names
from bayeschoice.data.reading.options import SECONDS_IN, Options, named_columns
from bayeschoice.data.reading.r_objects import read_r
from bayeschoice.data.reading.statistical import read_sas, read_spss, read_stata
from bayeschoice.data.reading.stored import Stored, ValueLabels
from bayeschoice.data.reading.unpacking import reading_as
from bayeschoice.errors import DataError, listing

_READERS: dict[str, Callable[[bytes, Options, list[str]], Stored]] = {
    "Parquet": read_parquet,
    "Feather": read_feather,
    "R": read_r,
    "Stata": read_stata,
    "SPSS": read_spss,
    "SAS": read_sas,
}
_MOSTLY_DOUBLES = ("SPSS", "SAS", "R")


def read_typed(content: bytes, kind: str, options: Options, notes: list[str]) -> pd.DataFrame:
    with reading_as(f"{'an' if kind in ('R', 'SPSS') else 'a'} {kind} file"):
        stored = _READERS[kind](content, options, notes)
    return standardised(stored, options, notes, whole_as_integers=kind in _MOSTLY_DOUBLES)


def standardised(stored: Stored, options: Options, notes: list[str], whole_as_integers: bool = False) -> pd.DataFrame:
    """The table, with numbers as wide as those of a text file and value labels in place of their codes."""
    table = stored.table
    if table.empty:
        raise DataError("It has no rows of data.")
    if options.names is not None and len(options.names) != table.shape[1]:
        raise DataError(f"The option names gives {len(options.names)} names for {table.shape[1]} columns.")
    names = checked_names(options.names or [str(name) for name in table.columns], options)
    labels = {name: stored.labels[own] for name, own in zip(names, table.columns, strict=True) if own in stored.labels}
    table = table.set_axis(names, axis="columns").reset_index(drop=True)
    for name in names:
        if types.is_timedelta64_dtype(table[name]):
            unit = options.durations or "minutes"
            table[name] = table[name].dt.total_seconds() / SECONDS_IN[unit]
            if options.durations is None:
                notes.append(f"Durations in {name!r} are read as minutes (option durations).")
        table[name] = _widened(table[name], options, whole_as_integers)
    _apply_labels(table, labels, options.value_labels, notes)
    return table


def _widened(column: pd.Series, options: Options, whole_as_integers: bool) -> pd.Series:
    """64-bit numbers, since arithmetic on Stata's bytes would overflow."""
    if isinstance(column.dtype, pd.CategoricalDtype) and types.is_numeric_dtype(levels := column.cat.categories):
        return column.cat.remove_categories(levels[levels.astype(float).isin(options.codes(levels.dtype))])
    if column.dtype == object:
        first = next(iter(column.dropna()), None)
        if isinstance(first, decimal.Decimal) and _is_too_long(column):
            return column.astype("str")
        if isinstance(first, decimal.Decimal | bool):
            column = column.astype(float)
        elif hasattr(first, "hour") and not hasattr(first, "year"):
            return column.astype("str")  # a time of day, read later as a duration
    if not types.is_numeric_dtype(column) or types.is_complex_dtype(column):
        return column
    absent = column.isna() | column.astype(float).isin(options.codes(column.dtype))
    if not absent.any() and not types.is_float_dtype(column):
        return column.astype(np.uint64 if column.dtype in (np.uint64, "UInt64") else np.int64)
    if types.is_integer_dtype(column) and (column[~absent].abs() > 2**53).any():
        return column.astype("str").mask(absent)  # ids, which a float would round
    column = column.astype(float).mask(absent)
    if whole_as_integers and (column.abs() < 2**53).all() and (column % 1 == 0).all():
        return column.astype(np.int64)
    return column


def _is_too_long(decimals: pd.Series) -> bool:
    """Databases keep long ids as decimals, which floats would round or merge."""
    distinct = decimals.dropna().drop_duplicates()
    rounded = distinct.astype(float)
    return not rounded.is_unique or bool((rounded.abs() > 2**53).any())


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
        plain = {code: str(code).removesuffix(".0") for code in table[name].dropna().unique()}
        spelt = {code: known.get(code, plain[code]) for code in plain}
        uses = Counter(spelt.values())
        if shared := {code: f"{label} ({plain[code]})" for code, label in spelt.items() if uses[label] > 1}:
            notes.append(
                f"Codes of {name!r} share a label, and are kept apart as {listing(map(repr, shared.values()))}."
            )
        table[name] = table[name].map(spelt | shared).astype("str")
