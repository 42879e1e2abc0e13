"""The long-run demand for an action, against its cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract.abilities import LongRun
from bayeschoice.contract.description import check_count
from bayeschoice.contract.units import read_counts
from bayeschoice.data.cases import Table
from bayeschoice.drawing import charts
from bayeschoice.drawing.style import Figure
from bayeschoice.errors import ModelError
from bayeschoice.results.display import Summarised
from bayeschoice.results.intervals import interval, interval_table
from bayeschoice.results.record import Record
from bayeschoice.results.section import Section


@dataclass(frozen=True, eq=False, repr=False)
class DemandCurve(Summarised):
    """The result of `Fit.demand_curve`.

    Attributes
    ----------
    demand : xarray.DataArray
        By ``draw`` and ``factor``: how often a unit takes the action, in the long run.
    """

    demand: xr.DataArray

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """For each factor, the mean, the standard deviation and the equal-tailed interval of probability ``prob``."""
        return interval_table(self.demand.to_numpy(), self.demand.indexes["factor"], prob)

    def plot(self, prob: float = 0.95) -> Figure:
        """The curve, with its band of probability ``prob``."""
        interval(prob)
        demand, xlabel = self.demand.sortby("factor"), f"{self.demand.attrs['cost']}, as a multiple of its estimate"
        x, label = demand["factor"].to_numpy(), f"mean, with its {prob:.0%} band"
        curve = charts.CurvePanel("", x, xlabel, demand.attrs["title"], demand.to_numpy(), label, from_zero=True)
        return charts.curves([curve], prob=prob)

    def sections(self) -> list[Section]:
        """Its part of a report."""
        words = "The model is solved again for each cost and each draw, and run until its states have settled."
        return [Section("Long-run demand", [words, self.plot()])]

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        return [f"{self.demand.attrs['title']}, by multiples of {self.demand.attrs['cost']}"], self.summary()


def long_run_curve(
    fit: Record, action: str, cost: str, factors: Sequence[float] | None, periods: int, draws: int, data: Table | None
) -> DemandCurve:
    problem = fit.joined(data, outcomes=False)
    if not isinstance(problem, LongRun):
        raise ModelError("demand_curve() is for a dynamic model. For any other, forecast a scenario for each price.")
    check_count("periods", periods)
    multiples = _checked_factors(np.linspace(0.25, 1.5, 26) if factors is None else factors)
    weights, frequency = problem.case_weights, problem.model.frequency
    if data is not None and frequency is not None and problem.cases.header(frequency) is not None:
        weights = weights * read_counts(problem.cases, frequency)
        problem.cases.faults.raise_any()
    demand = problem.long_run_demand(action, cost, multiples, fit.thetas(problem, draws), weights)
    span = "period" if periods == 1 else f"{periods} periods"
    attrs = {"title": f"Choices of {action!r} per unit and {span}", "cost": cost}
    coords = {"draw": np.arange(len(demand)), "factor": multiples}
    return DemandCurve(xr.DataArray(periods * demand, coords, ("draw", "factor"), "demand", attrs))


def _checked_factors(factors: object) -> np.ndarray:
    try:
        values = np.asarray_chkfinite(factors, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or values.size == 0:
        raise ModelError(f"factors= takes a list of finite numbers, such as [0.5, 1, 2], not {factors!r}.")
    return values
