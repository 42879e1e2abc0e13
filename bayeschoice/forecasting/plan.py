"""All that a forecast needs but the data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.core.description import check_column
from bayeschoice.core.fit import Fit, check_fit
from bayeschoice.core.model import Model, announce
from bayeschoice.core.problem import Problem, read_weights
from bayeschoice.core.results import Measure, Request
from bayeschoice.core.settings import chosen_seed
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.errors import DataError, DataNotice, MismatchError, ModelError, suggestion, warn
from bayeschoice.forecasting.inputs import ColumnErrors
from bayeschoice.forecasting.scenarios import Scenario, tables_of
from bayeschoice.forecasting.welfare import SURPLUS, Prices
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.binding import Binder
from bayeschoice.spec.parameters import Coding


@dataclass(frozen=True)
class Plan:
    """The coding is complete, so any part of the data is read alike."""

    model: Model
    coding: Coding
    thetas: Array
    scenarios: Mapping[str, Scenario]
    seed: int
    by: Sequence[str] = ()
    weight: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    errors: ColumnErrors | None = None
    prices: Prices = ()
    repeats: int = 1
    crossed: Mapping[int, int] = field(default_factory=dict)  # see `chance.crossings`

    def bind(self, frame: pd.DataFrame, outcomes: bool = False) -> Problem:
        return with_options(self.model.bind(frame, self.coding, outcomes), self.options)

    def arrange(self, frame: pd.DataFrame) -> Cases:
        return self.model.arrange(frame, self.coding)

    def measures(self, baseline: Problem) -> dict[str, Measure]:
        return baseline.measures(Request(self.options, baseline)) | ({"surplus": SURPLUS} if self.prices else {})

    @property
    def conditional(self) -> bool:
        """Does the forecast look at what the baseline's cases were seen to do?"""
        return bool(self.options.get("conditional"))


def table_for(fit: Fit, data: Table | None, *columns: str | None) -> Table:
    """The user's data, or else the fit's, which must then hold ``columns``."""
    check_fit(fit)
    if data is not None:
        return data
    if fit.data is None:
        raise ModelError("This fit was made from estimates and has no data. Give the data to forecast for.")
    for column in columns:
        if column and column.isidentifier() and labels.find(column, fit.data.columns) is None:
            raise MismatchError(f"A fit keeps only the columns that its model uses, and not {column!r}. Give the data.")
    return fit.data


def planned(
    fit: Fit,
    data: Table,
    by: Sequence[str],
    weight: str | None,
    seed: int | None,
    options: Mapping[str, Any],
    scenarios: Mapping[str, Scenario] | None = None,
) -> tuple[Plan, Problem]:
    """A plan at the estimates, with no scenarios yet, and the fit's model joined to the data."""
    if hasattr(data, "npartitions"):
        raise DataError("This takes a table in memory. Compute a weighted sample of the Dask DataFrame, and pass that.")
    data, options = as_frame(data), fit.model.options_for(fit, options)
    coding = fit.new_coding(data, *tables_of(scenarios or {}, fit), alternatives=options.get("alternatives"))
    baseline = with_options(fit.model.bind(data, coding, outcomes=False), options)
    announce(baseline)
    point, weight = baseline.vector(fit.estimates), chosen_weight(weight, baseline)
    return Plan(fit.model, coding, point[None], {}, chosen_seed(seed), by, weight, options), baseline


def with_options(problem: Problem, options: Mapping[str, Any]) -> Problem:
    """The problem, once it has read any columns that the options name. A scenario may then change those too."""
    if options:
        problem.measures(Request(options, problem))
    return problem


def group_columns(by: str | Sequence[str] | None) -> list[str]:
    columns = list(dict.fromkeys(by)) if isinstance(by, list | tuple) else [] if by is None else [by]
    for column in columns:
        check_column("by", column)
    return [str(column) for column in columns]


def family_options(model: Model, options: Mapping[str, Any], call: Callable[..., Any]) -> dict[str, Any]:
    """The family's forecast options, with their defaults. A misspelt one may have meant a keyword of ``call``."""
    for option in [option for option in options if option not in model.forecast_options]:
        hint = suggestion(option, [*inspect.signature(call).parameters, *model.forecast_options])
        if option == "welfare":
            hint = " For the change in a logit's consumer surplus, give bc.forecast money=, as in money='cost_{alt}'."
        raise ModelError(f"There is no option {option}= here, for a {type(model).__name__}.{hint}")
    return {**model.forecast_options, **options}


def chosen_weight(weight: str | None, baseline: Problem) -> str | None:
    """The user's weight; or the model's own, unless this data is of people who have none."""
    check_column("weight", weight)
    own = baseline.model.weight
    if weight is not None or own is None or not own.isidentifier() or baseline.cases.header(own) is not None:
        return weight or own
    warn(f"The data has no column {own!r}, which weighted the fit, so every case counts once.", DataNotice)
    return None


def case_weights(cases: Cases, weight: str | None, whole: bool = True) -> Array:
    """As they are given. In a part of the data, unlike the ``whole``, they may all be 0."""
    if weight is None:
        return np.ones(len(cases))
    weights = Binder(cases, Coding()).per_case(weight, "weight")
    return read_weights(cases, weight) if whole or weights.any() else weights


def case_groups(cases: Cases, column: str) -> pd.Series:
    """Each case's value of a column to group by."""
    values = cases.column(column)
    cases.codes(column, labels.levels(values))  # notes gaps, and values that vary within a case
    values = values.iloc[cases.first_row]
    if values.dtype.kind in "biuf":
        return values
    codes, seen = pd.factorize(values)
    return pd.Series(np.array([*map(labels.label_text, seen), ""], dtype=object)[codes], dtype=object)
