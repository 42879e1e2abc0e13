"""The public call."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayeschoice.core.description import check_column
from bayeschoice.core.fit import Fit, check_fit
from bayeschoice.core.model import announce
from bayeschoice.core.problem import Problem
from bayeschoice.core.progress import fraction_bar
from bayeschoice.core.results import Request
from bayeschoice.core.settings import chosen_seed
from bayeschoice.data.cases import Table
from bayeschoice.errors import DataNotice, ModelError, suggestion, warn
from bayeschoice.forecasting.result import Forecast
from bayeschoice.forecasting.scenarios import Scenario, checked_scenarios
from bayeschoice.forecasting.simulation import Plan, simulate

DRAWS = 200


def forecast(
    fit: Fit,
    data: Table | None = None,
    scenarios: Mapping[str, Scenario] | None = None,
    *,
    draws: int | None = None,
    by: str | Sequence[str] | None = None,
    weight: str | None = None,
    seed: int | None = None,
    individual: bool = False,
    progress: bool = True,
    **options: Any,
) -> Forecast:
    """Predict outcomes for each posterior draw, at baseline and under scenarios that share its random numbers.

    Parameters
    ----------
    fit : Fit
    data : DataFrame or path, optional
        It need not hold outcomes. By default, the data of the fit.
    scenarios : dict, optional
        By name: a dict from columns to numbers or expressions, as ``{"cost": "cost * 1.1"}``, or a whole table.
    draws : int, default 200
        Posterior draws, evenly spaced, each with fresh errors.
    by : str or list of str, optional
        Columns to group by. Each becomes a dimension. A case stays in its baseline group.
    weight : str, optional
        A column of expansion weights, used as they are. By default, the model's own.
    seed : int, optional
    individual : bool, default False
        Keep every case's result too.
    progress : bool, default True
    **options
        Those of the family, such as ``conditional`` and ``welfare`` for the MDCEV.
    """
    check_fit(fit)
    model, columns = fit.model, [by] if isinstance(by, str) else list(by or ())
    for column in (weight, *columns):
        check_column("weight" if column is weight else "by", column)
    for option in set(options) - set(model.forecast_options):
        known = ["scenarios", "draws", "by", "weight", "seed", "individual", "progress", *model.forecast_options]
        raise ModelError(f"A forecast of this model takes no {option}=.{suggestion(option, known)}")
    if data is None and fit.data is None:
        raise ModelError("This fit was made from estimates and has no data. Give the data to forecast for.")

    coding = fit.new_coding()
    baseline = model.bind(fit.data if data is None else data, coding, outcomes=False)
    announce(baseline)
    plan = Plan(
        model=model,
        coding=coding,
        thetas=fit.thetas(baseline, DRAWS if draws is None else draws),
        scenarios=checked_scenarios(scenarios),
        seed=chosen_seed(seed),
        by=columns,
        weight=weight or _own_weight(baseline),
        individual=individual,
        options={**model.forecast_options, **options},
    )
    with fraction_bar("Forecasting", progress) as done:
        sums = simulate(plan, baseline, done=done)
    return Forecast.from_sums(sums, baseline, baseline.measures(Request(plan.options or {}, baseline)), plan.seed)


def _own_weight(baseline: Problem) -> str | None:
    """The model's weight, unless this data is of people who have none."""
    weight = baseline.model.weight
    if weight is None or not weight.isidentifier() or baseline.cases.header(weight) is not None:
        return weight
    warn(f"The data has no column {weight!r}, which weighted the fit, so every case counts once.", DataNotice)
    return None
