"""All that a forecast needs but the data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Capped
from bayeschoice.contract.counting import case_weights, own_frequency, own_weight
from bayeschoice.contract.description import check_column
from bayeschoice.contract.problem import Problem, Request
from bayeschoice.contract.records import ForecastOptions, Measure
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases, Table, as_frame
from bayeschoice.errors import DataError, MismatchError, ModelError, suggestion
from bayeschoice.forecasting.inputs import ColumnErrors
from bayeschoice.forecasting.scenarios import Scenario, tables_of
from bayeschoice.forecasting.welfare import SURPLUS, Prices
from bayeschoice.inference.settings import chosen_seed
from bayeschoice.model.model import Model, announce
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.fit import Fit, check_fit
from bayeschoice.results.record import NO_DATA
from bayeschoice.terms.parameters import Coding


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
    options: ForecastOptions = field(default_factory=ForecastOptions)
    errors: ColumnErrors | None = None
    prices: Prices = ()
    frequency: str | None = None
    copied: float = 0.0  # the part of each row's frequency that gets errors of its own
    repeats: int = 1
    sums_by_id: bool = False  # the model takes the alternatives by place, and only the sums go by their ids
    crossed: Mapping[int, int] = field(default_factory=dict)  # see `chance.crossings`

    def bind(self, frame: pd.DataFrame, outcomes: bool = False) -> Problem:
        return with_options(self.model.bind(frame, self.coding, outcomes), self.options)

    def arrange(self, frame: pd.DataFrame) -> Cases:
        return self.model.arrange(frame, self.coding)

    def weights(self, cases: Cases, whole: bool = True) -> Array:
        return case_weights(cases, self.weight, self.frequency, whole)

    def measures(self, baseline: Problem) -> dict[str, Measure]:
        return baseline.measures(Request(self.options, baseline)) | ({"surplus": SURPLUS} if self.prices else {})

    @property
    def conditional(self) -> bool:
        """Does the forecast look at what the baseline's cases were seen to do?"""
        return bool(self.options.conditional)


def table_for(fit: Fit, data: Table | None, *columns: str | None) -> Table:
    """The user's data, or else the fit's, which must then hold ``columns``."""
    check_fit(fit)
    if data is not None:
        return data
    if fit.data is None:
        raise ModelError(f"{NO_DATA} Give the data to forecast for.")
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
    options: ForecastOptions,
    scenarios: Mapping[str, Scenario] | None = None,
    sums_alone: bool = False,
) -> tuple[Plan, Problem]:
    """A plan at the estimates, with no scenarios yet, and the fit's model joined to the data.

    With ``sums_alone``, nothing but the result names an alternative, so a model that takes them by place may go on so.
    """
    if hasattr(data, "npartitions"):
        raise DataError("This takes a table in memory. Compute a weighted sample of the Dask DataFrame, and pass that.")
    if isinstance(fit.model, Capped):
        options = fit.model.options_for(fit.fitted, options)
    data, coding, listed = fit.placed(as_frame(data)), fit.new_coding(), options.alternatives
    if not (sums_by_id := sums_alone and listed is None and _has_ids_by_place(fit, data)):
        coding = fit.new_coding(data, *tables_of(scenarios or {}, fit), alternatives=listed)
    baseline = with_options(fit.model.bind(data, coding, outcomes=False), options)
    announce(baseline)
    plan = Plan(fit.model, coding, fit.point(baseline)[None], {}, chosen_seed(seed), by, options=options)
    return weighted(replace(plan, sums_by_id=sums_by_id), weight, baseline), baseline


def _has_ids_by_place(fit: Fit, data: pd.DataFrame) -> bool:
    try:
        cases = fit.model.arrange(data, fit.new_coding())
    except DataError:  # such as an alternative that has yet to be admitted
        return False
    return cases.by_place and cases.id_column is not None


def with_options(problem: Problem, options: ForecastOptions) -> Problem:
    """The problem, once it has read any columns that the options name. A scenario may then change those too."""
    problem.measures(Request(options, problem))
    return problem


def group_columns(by: str | Sequence[str] | None) -> list[str]:
    columns = list(dict.fromkeys(by)) if isinstance(by, list | tuple) else [] if by is None else [by]
    for column in columns:
        check_column("by", column)
    return [str(column) for column in columns]


def family_options(model: Model, options: Mapping[str, Any], call: Callable[..., Any]) -> ForecastOptions:
    """The family's forecast options, with their defaults. A misspelt one may have meant a keyword of ``call``."""
    for option in [option for option in options if option not in model.forecast_options.keywords()]:
        hint = suggestion(option, [*inspect.signature(call).parameters, *model.forecast_options.keywords()])
        if option == "welfare":
            hint = " For the change in a logit's consumer surplus, give bc.forecast money=, as in money='cost_{alt}'."
        raise ModelError(f"There is no option {option}= here, for a {type(model).__name__}.{hint}")
    return model.forecast_options(**options)


def weighted(plan: Plan, weight: str | None, baseline: Problem) -> Plan:
    """The plan with the user's weight or else the model's own, and the model's frequency."""
    check_column("weight", weight)
    frequency = own_frequency(baseline)
    if weight is not None and weight == frequency:
        raise ModelError(f"{weight!r} is the model's frequency, so each row counts that often already. Remove weight=.")
    return replace(plan, weight=own_weight(baseline) if weight is None else weight, frequency=frequency)


def case_groups(cases: Cases, column: str) -> pd.Series:
    """Each case's value of a column to group by."""
    values = cases.column(column)
    cases.codes(column, labels.levels(values))  # notes gaps, and values that vary within a case
    values = values.iloc[cases.first_row]
    if values.dtype.kind in "biuf":
        return values
    codes, seen = pd.factorize(values)
    return pd.Series(np.array([*map(labels.label_text, seen), ""], dtype=object)[codes], dtype=object)
