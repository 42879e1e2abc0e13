"""Finding, before the fit, the mistakes in a model file's tables that would otherwise show only after it."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.description import check_count, check_option
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.errors import DataError, Faults, ModelError
from bayeschoice.forecasting.forecast import check_repeats, completed
from bayeschoice.forecasting.plan import Plan, group_columns, weighted, with_options
from bayeschoice.forecasting.scenarios import checked_scenarios
from bayeschoice.forecasting.simulation import populations_of
from bayeschoice.forecasting.sums import Axes, Sums
from bayeschoice.policy.question import Question, Terms
from bayeschoice.storage.model_file import ModelFile
from bayeschoice.terms.parameters import Coding

_LEAST = {"draws": 1, "tune": 1, "chains": 1, "cores": 1, "starts": 1, "seed": 0}


def check_tables(file: ModelFile, frame: pd.DataFrame, faults: Faults) -> None:
    """Raise ``faults`` together with those of the tables. Nothing is sampled or compiled."""
    _check_counts(file, faults)
    coding = Coding()
    try:
        baseline = file.model.bind(frame, coding, outcomes=False)
    except (DataError, ModelError):
        return faults.raise_any()  # the fit says what is wrong, and says it with the outcomes' faults
    bare = Plan(file.model, coding, np.zeros((1, 0)), {}, seed=0, options=file.model.forecast_options())
    with faults.gathering():
        with_options(baseline, _options(bare, file.tables.get("forecast", {})))
    with faults.gathering():
        for name, scenario in checked_scenarios(file.tables.get("scenarios")).items():
            with faults.gathering():
                populations_of(replace(bare, scenarios={name: scenario}), baseline)
    if table := file.tables.get("forecast"):
        with faults.gathering():
            plan = _with_settings(bare, table, baseline)
            Sums(Axes(plan, baseline, populations_of(plan, baseline)), list(plan.by))
        for inputs, money in ((table.get("inputs"), None), (None, table.get("money"))):
            with faults.gathering():
                completed(bare, baseline, frame, inputs, money)
    if (table := file.tables.get("optimize")) is not None:
        with faults.gathering():
            terms = Terms(**{field.name: table.get(field.name) for field in fields(Terms)})
            Question(terms, _with_settings(bare, table, baseline), baseline)
    return faults.raise_any()


def _check_counts(file: ModelFile, faults: Faults) -> None:
    for name in ("sampler", "forecast", "optimize"):
        for key, value in file.tables.get(name, {}).items():
            with faults.gathering():
                if key in _LEAST:
                    check_count(f"[{name}] {key}", value, _LEAST[key])
                elif key == "repeats":
                    check_repeats(f"[{name}] {key}", value)
                elif key == "method":
                    check_option(f"[{name}] method", value, file.model.methods)


def _options(plan: Plan, table: Mapping[str, Any]) -> ForecastOptions:
    return replace(plan.options, **{name: table[name] for name in plan.options.keywords() if name in table})


def _with_settings(plan: Plan, table: Mapping[str, Any], baseline: Problem) -> Plan:
    plan = replace(plan, by=group_columns(table.get("by")), options=_options(plan, table))
    return weighted(plan, table.get("weight"), baseline)
