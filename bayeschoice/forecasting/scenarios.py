"""A scenario: changes to some columns, or a whole other table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.core.problem import Problem
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.errors import DataError, MismatchError, ModelError, listing, suggestion
from bayeschoice.spec.binding import Binder, Slot
from bayeschoice.spec.expressions import Text, names, parse
from bayeschoice.spec.parameters import Coding

BASELINE = "baseline"

type Scenario = Mapping[str, Any] | Table


def checked_scenarios(scenarios: Mapping[str, Scenario] | None) -> dict[str, Scenario]:
    """By name, without the baseline."""
    if not isinstance(scenarios, Mapping | None) or any(isinstance(s, Real) for s in (scenarios or {}).values()):
        raise ModelError("scenarios= is a dict of named changes, such as {'dearer': {'cost': 'cost * 1.1'}}.")
    named = {str(name): scenario for name, scenario in (scenarios or {}).items()}
    given = named.pop(BASELINE, {})
    if not isinstance(given, Mapping) or given:
        raise ModelError(f"The scenario {BASELINE!r} is the data as it is. Give your scenario another name.")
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


def scenario_frame(scenario: Scenario, baseline: Problem) -> pd.DataFrame:
    """The scenario's table. Every expression reads the baseline's values, so the order of changes does not matter."""
    if not isinstance(scenario, Mapping):
        return as_frame(scenario)
    cases, frame = baseline.cases, baseline.cases.frame.copy(deep=False)
    for key, value in scenario.items():
        for alt in cases.alternatives if "{alt}" in str(key) else [None]:
            header = _used_header(cases, str(key).replace("{alt}", str(alt)))
            frame[header] = _values(value, header, Slot(alt), baseline)
    return frame


def _used_header(cases: Cases, name: str) -> str:
    header = cases.header(name)
    if header is None or header not in cases.used:
        hint = suggestion(name, cases.used) or f" It uses {listing(cases.used, 20)}."
        raise MismatchError(f"The model does not use a column {name!r}, so setting it would change nothing.{hint}")
    return header


def _values(value: Any, header: str, slot: Slot, baseline: Problem) -> Any:
    rows = Cases(baseline.cases.frame)
    if not isinstance(value, str):
        if isinstance(value, Mapping) or value is None or np.shape(value) not in ((), (len(rows),)):
            raise ModelError(f"{header!r} must be set to a number, an expression or a value for each row.")
        return value
    if rows.header(value) is not None:
        return rows.column(value)
    column = rows.column(header)
    if column.dtype.kind not in "biuf" and np.isnan(rows.raw_numbers(header)).all():
        return tree.value if value[:1] in "'\"" and isinstance(tree := parse(value), Text) else value  # a label

    # A gap stays a gap: it may be in an unavailable alternative, and if not, the model will say so.
    filled = np.ones(len(rows), dtype=bool)
    for name in names(parse(value)):
        read = name.name.replace("{alt}", str(slot.alt))
        if rows.header(read) is not None:
            gaps = rows.column(read).isna().to_numpy()
            if gaps.any() and labels.find(read, baseline.integrated_columns) is not None:
                raise MismatchError(
                    f"{value!r} reads {read!r}, which is missing in {rows.name_rows(np.flatnonzero(gaps))}, so those "
                    "rows would not change. Fill the gaps first, or set the column to a number."
                )
            filled &= ~gaps
    values = Binder(rows, Coding()).data(value, [slot], filled[None], str(header), default=np.nan)[0]
    rows.faults.raise_any()
    return values
