"""A scenario: changes to some columns, or a whole other table."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.problem import Problem
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.errors import DataError, DataNotice, ModelError, listing, warn
from bayeschoice.forecasting.columns import Column, check_no_integrated_gaps, used_columns
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.fit import Fit
from bayeschoice.terms.binding import Binder, Slot
from bayeschoice.terms.expressions import Text, names, parse
from bayeschoice.terms.parameters import Coding

BASELINE = "baseline"
_FORM = "scenarios= is a dict of named changes, such as {'dearer': {'cost': 'cost * 1.1'}}."

type Scenario = Mapping[str, Any] | Table


def checked_scenarios(scenarios: Mapping[str, Scenario] | None) -> dict[str, Scenario]:
    """By name, without the baseline."""
    if not isinstance(scenarios, Mapping | None) or any(isinstance(s, Real) for s in (scenarios or {}).values()):
        raise ModelError(_FORM)
    named = {str(name): scenario for name, scenario in (scenarios or {}).items()}
    given = named.pop(BASELINE, {})
    if not isinstance(given, Mapping) or given:
        raise ModelError(f"The scenario {BASELINE!r} is the data as it is. Give your scenario another name.")
    for name, scenario in named.items():
        if isinstance(scenario, str) and not os.path.exists(os.path.expanduser(scenario)):
            raise ModelError(f"The scenario {name!r} is no dict of changes, and {scenario!r} is no file. {_FORM}")
    return named


@contextmanager
def in_scenario(name: str) -> Iterator[None]:
    """Say which scenario a mistake is in."""
    try:
        yield
    except (DataError, ModelError) as error:
        if name == BASELINE:
            raise
        raise type(error)(f"In the scenario {name!r}: {error}") from None


def tables_of(scenarios: Mapping[str, Scenario], fit: Fit) -> Iterator[pd.DataFrame]:
    """The scenarios that are whole tables, and so may have alternatives of their own."""
    for name, scenario in scenarios.items():
        if not isinstance(scenario, Mapping):
            with in_scenario(name):
                fit.new_coding(frame := as_frame(scenario))  # so that a mistake names its scenario
            yield frame


def scenario_frame(scenario: Scenario, baseline: Problem) -> pd.DataFrame:
    """The scenario's table. Every expression reads the baseline's values, so the order of changes does not matter."""
    if not isinstance(scenario, Mapping):
        return as_frame(scenario)
    cases, frame = baseline.cases, baseline.cases.frame.copy(deep=False)
    for key, value in scenario.items():
        for column in used_columns(cases, key):
            rows = column.rows(cases)
            values = _values(value, column, rows, baseline)
            frame[column.header] = values if rows.all() else np.where(rows, values, frame[column.header])
    return frame


def note_idle_table(name: str, cases: Cases, baseline: Cases, *counted_by: str | None) -> None:
    """Warn of a table whose changes are all in columns that the model does not use."""
    before, after = baseline.frame, cases.frame
    if len(before) != len(after) or not (before.columns.is_unique and after.columns.is_unique):
        return
    same = {header for header in after if header in before and after[header].array.equals(before[header].array)}
    changed = [header for header in after if header not in same]
    if changed and same >= set(cases.used).union(*(columns_read(text, cases) for text in counted_by)):
        warn(
            f"The scenario {name!r} differs from the data only in {listing(map(repr, changed))}, which the model does "
            "not use, so it changes nothing.",
            DataNotice,
        )


def for_rows(scenario: Mapping[str, Any], rows: Array) -> dict[str, Any]:
    """The changes, for some of the table's rows."""
    return {key: np.asarray(value)[rows] if np.ndim(value) else value for key, value in scenario.items()}


def columns_read(text: object, cases: Cases) -> set[str]:
    """The headers that a column's name, or an expression, may read."""
    if not isinstance(text, str):
        return set()
    found = [text]
    with suppress(ModelError):  # a label, or a mistake that is reported where the expression is used
        found += [name.name for name in names(parse(text))]
    spelt = {name.replace("{alt}", str(alt)) for name in found for alt in cases.alternatives or [None]}
    return {header for name in spelt if (header := cases.header(name)) is not None}


def _values(value: Any, column: Column, changed: Array, baseline: Problem) -> Any:
    table = Cases(baseline.cases.frame, baseline.cases.alternatives)
    if not isinstance(value, str):
        if isinstance(value, Mapping) or value is None or np.shape(value) not in ((), (len(table),)):
            raise ModelError(f"{column.name!r} must be set to a number, an expression or a value for each row.")
        if isinstance(value, pd.Series) and not value.index.equals(table.frame.index):
            raise DataError(f"The values for {column.name!r} have another index than the data. Give them the same.")
        return np.asarray(value) if np.ndim(value) else value
    if (source := table.header(value)) is not None:
        return table.column(source).array
    if table.column(column.header).dtype.kind not in "biuf" and np.isnan(table.raw_numbers(column.header)).all():
        return tree.value if value[:1] in "'\"" and isinstance(tree := parse(value), Text) else value  # a label

    # A gap stays a gap: it may be in an unavailable alternative, and if not, the model will say so.
    filled = changed.copy()
    for name in names(parse(value)):
        if (read := table.header(name.name.replace("{alt}", str(column.alt)))) is not None:
            check_no_integrated_gaps(table, read, baseline.integrated_columns)
            filled &= table.column(read).notna().to_numpy()
    values = Binder(table, Coding()).data(value, [Slot(column.alt)], filled[None], column.name, default=np.nan)[0]
    table.faults.raise_any()
    return values
