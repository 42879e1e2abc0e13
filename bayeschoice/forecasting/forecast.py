"""The public call."""

import copy
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import WholePopulation, ability
from bayeschoice.contract.description import check_count
from bayeschoice.contract.problem import Problem, Request
from bayeschoice.data.cases import as_frame
from bayeschoice.errors import DataNotice, ModelError, warn
from bayeschoice.forecasting.chance import crossings
from bayeschoice.forecasting.inputs import Inputs, column_errors, sampled_columns
from bayeschoice.forecasting.parquet_output import Draft
from bayeschoice.forecasting.partition_index import PartitionIndex, check_nothing_measured, index_partitions
from bayeschoice.forecasting.partitions import partitions_of
from bayeschoice.forecasting.parts import forecast_partitions, forecast_table, proportions_of, total_frequency
from bayeschoice.forecasting.plan import Plan, family_options, group_columns, planned, table_for
from bayeschoice.forecasting.result import Forecast
from bayeschoice.forecasting.scenarios import BASELINE, Scenario, checked_scenarios
from bayeschoice.forecasting.simulation import MOST_REPEATS
from bayeschoice.forecasting.welfare import Money, MoneyValue, price_columns
from bayeschoice.inference.progress import fraction_bar
from bayeschoice.results.by_case import BY_CASE, PLACE, given_draws, labels_by_case
from bayeschoice.results.fit import Fit

DRAWS = 200
MOST_COPIES = 250_000  # of rows that have a frequency, in all
_CASES_CHECKED_FOR_SIGN = 500


def forecast(
    fit: Fit,
    data: Any = None,
    scenarios: Mapping[str, Scenario] | None = None,
    *,
    draws: int | None = None,
    repeats: int = 1,
    by: str | Sequence[str] | None = None,
    weight: str | None = None,
    seed: int | None = None,
    individual: bool | str | os.PathLike[str] = False,
    inputs: Inputs | None = None,
    money: Money | None = None,
    by_case: Mapping[str, Any] | None = None,
    progress: bool = True,
    **options: Any,
) -> Forecast:
    """Predict outcomes for each posterior draw, at baseline and under scenarios that share its random numbers.

    Parameters
    ----------
    fit : Fit
    data : DataFrame, Dask DataFrame or path, optional
        It need not hold outcomes. By default, the data of the fit. A Dask DataFrame or a Parquet data set is taken
        a partition at a time, on whichever Dask scheduler is active.
    scenarios : dict, optional
        By name: a dict from columns to numbers or expressions, as ``{"cost": "cost * 1.1"}``, or a whole table.
    draws : int, default 200
        Posterior draws, evenly spaced, each with fresh errors.
    repeats : int, default 1
        Average so many sets of errors for each draw. With 1, an interval is that of what these very cases would do.
        With many, it is that of their expected values. A forecast of probabilities has no errors to average.
    by : str or list of str, optional
        Columns to group by. Each becomes a dimension. A case stays in its baseline group.
    weight : str, optional
        A column of expansion weights, used as they are. By default, the model's own. They multiply the model's
        ``frequency``, if it has one.
    seed : int, optional
    individual : bool or path, default False
        Keep every case's result too: in memory, or in this folder as Parquet.
    inputs : InputErrors or DataFrame, optional
        Errors in the data's columns, or their covariance by column. Each draw has its own.
    money : str or dict, optional
        For a logit, what choosers pay: ``"cost_{alt}"``, a dict by alternative, or a column of long data. Money that
        they receive has a minus sign. It adds ``surplus``: the change in the logsum, in the units of those columns.
    by_case : dict, optional
        For a fit whose PyMC model gave coefficients case by case, on other cases than its own: by label, their values
        for each chain, draw and case.
    progress : bool, default True
    **options
        Those of the family, such as ``conditional`` and ``welfare`` for the MDCEV, or ``alternatives`` for a logit.

    Returns
    -------
    Forecast
    """
    columns = group_columns(by)
    source = _source(fit, table_for(fit, data, *columns))
    if by_case is not None:
        fit, source = _with_draws(fit, source, by_case)
    own = family_options(fit.model, options, forecast)
    check_repeats("repeats", repeats)
    if not isinstance(individual, bool | np.bool_ | str | os.PathLike) or individual == "":
        raise ModelError(f"individual= takes True, False or the path of a folder, not {individual!r}.")

    table = source.sample if isinstance(source, PartitionIndex) else source
    changes = checked_scenarios(scenarios)
    named = [money, *(key for change in changes.values() if isinstance(change, Mapping) for key in change)]
    sums_alone = not (
        individual or inputs is not None or isinstance(source, PartitionIndex) or isinstance(money, Mapping)
    )
    sums_alone = sums_alone and not any("[" in str(key) for key in named)
    plan, baseline = planned(fit, table, columns, weight, seed, own, changes, sums_alone)
    if isinstance(source, PartitionIndex):
        check_nothing_measured(fit, plan.coding)
    thetas = fit.thetas(baseline, DRAWS if draws is None else draws)
    cases = source.cases if isinstance(source, PartitionIndex) else len(baseline.cases)
    everyone = source if isinstance(source, PartitionIndex) else baseline.cases.frame
    plan = replace(plan, thetas=thetas, scenarios=changes, repeats=int(repeats))
    plan = completed(_with_chance(plan, baseline, everyone, cases), baseline, everyone, inputs, money)
    if plan.prices:
        _check_money(plan, baseline)

    with Draft(individual) if isinstance(individual, str | os.PathLike) else nullcontext() as draft:
        keep = draft.folder if draft else bool(individual)
        with fraction_bar("Forecasting", progress) as done:
            if isinstance(source, PartitionIndex):
                found = forecast_partitions(plan, baseline, source, keep, done)
            else:
                found = forecast_table(plan, baseline, keep, done=done)
        result = Forecast.from_sums(found, baseline, plan)
        if draft:
            about = {"seed": plan.seed, "draws": len(thetas), "cases": cases, "scenarios": [BASELINE, *changes]}
            draft.publish(cases * len(thetas) * (1 + len(changes)), about | {"repeats": plan.repeats})
    for doubt in result.doubts:
        warn(doubt)
    return result


def check_repeats(keyword: str, repeats: Any) -> None:
    check_count(keyword, repeats)
    if repeats > MOST_REPEATS:
        raise ModelError(f"{keyword}={repeats:,} is above the limit of {MOST_REPEATS:,}. Use fewer.")


def completed(
    plan: Plan, baseline: Problem, data: pd.DataFrame | PartitionIndex, inputs: Inputs | None, money: Money | None
) -> Plan:
    """The plan with its input errors and prices, which need the model's columns."""
    if inputs is not None:
        proportions = proportions_of(plan, sampled_columns(inputs, baseline.cases), data)
        plan = replace(plan, errors=column_errors(inputs, baseline, proportions))
    if money is not None:
        plan = replace(plan, prices=price_columns(money, baseline, Request(plan.options, baseline)))
    return plan


def _with_chance(plan: Plan, baseline: Problem, data: pd.DataFrame | PartitionIndex, cases: int) -> Plan:
    """The plan with the copies that its rows' frequencies call for, and the draws that will tell chance apart."""
    if plan.frequency is not None and baseline.simulated:
        total = max(total_frequency(plan, data), 1.0)
        most = max(MOST_COPIES, cases)
        plan, cases = replace(plan, copied=min(most / total, 1.0)), max(cases, int(min(total, most)))
        if plan.copied < 1:
            warn(
                f"The frequencies come to {total:,.0f} cases, and errors are drawn for about {most:,}. The intervals "
                f"hold that much more chance, which repeats={math.ceil(total / most):,} would take away.",
                DataNotice,
            )
    return replace(plan, crossed=crossings(len(plan.thetas), cases * plan.repeats * baseline.cost))


def _source(fit: Fit, data: Any) -> Any:
    """An index of partitioned data, or else what ``bind`` reads."""
    partitions = partitions_of(data)
    if partitions is None:
        return data
    if ability(fit.model, WholePopulation) or labels_by_case(fit.coding):
        return pd.concat(list(partitions.map(dict.fromkeys(range(len(partitions)), pd.DataFrame))))
    return index_partitions(fit, partitions)


def _with_draws(fit: Fit, source: Any, by_case: Mapping[str, Any]) -> tuple[Fit, pd.DataFrame]:
    """A fit that has these draws in place of its own, and the table whose cases they are for."""
    frame = source.sample if isinstance(source, PartitionIndex) else as_frame(source)
    cases = fit.model.merged().arrange(frame, fit.new_coding(frame))
    other = copy.copy(fit)
    other.idata = fit.idata.copy()
    other.idata[BY_CASE] = given_draws(by_case, labels_by_case(fit.coding), fit.draws.shape[:2], cases.ids)
    return other, frame.assign(**{PLACE: cases.case_of_row})


def _check_money(plan: Plan, baseline: Problem) -> None:
    spread = np.linspace(0, len(baseline.cases) - 1, _CASES_CHECKED_FOR_SIGN).astype(int)
    some = plan.bind(baseline.cases.take(spread))
    MoneyValue(plan.prices, some, plan.bind).check_sign(plan.thetas, Request(plan.options, some))
