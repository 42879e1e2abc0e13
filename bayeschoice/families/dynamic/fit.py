"""A fitted dynamic logit, and its long-run demand curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.core import plotting
from bayeschoice.core.description import check_count, check_option
from bayeschoice.core.display import Summarised
from bayeschoice.core.fit import Fit, interval
from bayeschoice.core.problem import read_counts
from bayeschoice.core.results import Section
from bayeschoice.data.cases import Table
from bayeschoice.errors import ModelError
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.families.dynamic.projections import long_run, starting_mass

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DemandCurve(Summarised):
    """The result of `DynamicFit.demand_curve`.

    Attributes
    ----------
    demand : xarray.DataArray
        By ``draw`` and ``factor``: how often a unit takes the action, in the long run.
    """

    demand: xr.DataArray

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """For each factor, the mean, the standard deviation and the equal-tailed interval of probability ``prob``."""
        draws = self.demand.to_numpy()
        lower, upper = np.quantile(draws, interval(prob), axis=0)
        columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self.demand.indexes["factor"])

    def plot(self, prob: float = 0.95) -> "Figure":
        """The curve, with its band of probability ``prob``."""
        table = self.summary(prob).sort_index()
        with plotting.panels(1, size=(5.5, 3.4)) as (figure, (axes,)):
            axes.plot(table.index, table["mean"], label="mean")
            axes.fill_between(table.index, table["lower"], table["upper"], alpha=0.2, lw=0, label=f"{prob:.0%} band")
            axes.set(xlabel=f"{self.demand.attrs['cost']}, as a multiple of its estimate", ylim=0)
            axes.set_ylabel(self.demand.attrs["title"])
            axes.legend()
        return figure

    def sections(self) -> list[Section]:
        """Its part of a report."""
        words = "The model is solved again for each cost and each draw, and run until its states have settled."
        return [Section("Long-run demand", [words, self.plot()])]

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        return [f"{self.demand.attrs['title']}, by multiples of {self.demand.attrs['cost']}"], self.summary()


class DynamicFit(Fit):
    """A `Fit` of a `DynamicLogit`."""

    def demand_curve(
        self,
        action: str,
        cost: str,
        factors: Sequence[float] | None = None,
        *,
        periods: int = 1,
        draws: int = 200,
        data: Table | None = None,
    ) -> DemandCurve:
        """The long-run demand for an action as its cost changes, solving the model again for each cost and draw.

        Parameters
        ----------
        action : str
        cost : str
            The label of the parameter to vary, such as ``"b_replace"``.
        factors : list of float, optional
            Multiples of each draw's own value; by default from 0.25 to 1.5.
        periods : int, default 1
            The span over which to count: 12 gives yearly demand from monthly data.
        draws : int, default 200
        data : DataFrame or path, optional
            The units, which need no outcomes. By default, those of the fit.
        """
        problem = self.problem if data is None else self.model.bind(data, self.new_coding(), outcomes=False)
        assert isinstance(problem, DynamicProblem)
        if problem.model.horizon is not None:
            raise ModelError("A finite horizon has no long run. Use forecast, with a scenario for each price.")
        if problem.model.ending.any():
            raise ModelError("A process that ends has no long run. Use forecast, with a scenario for each price.")
        check_option("action", action, problem.model.actions)
        check_option("cost", cost, problem.utilities.design.positions)
        check_count("periods", periods)
        multiples = _checked_factors(np.linspace(0.25, 1.5, 26) if factors is None else factors)
        weights, frequency = problem.case_weights, problem.model.frequency
        if data is not None and frequency is not None and problem.cases.header(frequency) is not None:
            weights = weights * read_counts(problem.cases, frequency)
            problem.cases.faults.raise_any()
        thetas, start = self.thetas(problem, draws), starting_mass(problem, weights)
        demand = np.empty((len(thetas), len(multiples)))
        for draw, place in np.ndindex(demand.shape):
            theta = thetas[draw].copy()
            theta[problem.layout.position[cost]] *= multiples[place]
            demand[draw, place] = long_run(problem.likelihood.at(theta), start)[
                problem.model.actions.index(action)
            ].sum()
        span = "period" if periods == 1 else f"{periods} periods"
        attrs = {"title": f"Choices of {action!r} per unit and {span}", "cost": cost}
        coords = {"draw": np.arange(len(thetas)), "factor": multiples}
        return DemandCurve(xr.DataArray(periods * demand, coords, ("draw", "factor"), "demand", attrs))


def _checked_factors(factors: object) -> np.ndarray:
    try:
        values = np.asarray_chkfinite(factors, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or values.size == 0:
        raise ModelError(f"factors= takes a list of finite numbers, such as [0.5, 1, 2], not {factors!r}.")
    return values
