"""What a forecast returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import pandas as pd
import xarray as xr

from bayeschoice.core.description import check_option
from bayeschoice.core.display import Summarised
from bayeschoice.core.fit import interval
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Measure, Section
from bayeschoice.forecasting.parts import Predicted
from bayeschoice.forecasting.scenarios import BASELINE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_REPORTED_ROWS = 150


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Summarised):
    """The result of `bayeschoice.forecast`.

    Attributes
    ----------
    aggregate : xarray.Dataset
        Weighted means over cases, by ``scenario``, ``draw`` and ``alt``. ``total_...`` are weighted sums.
    individual : xarray.Dataset or None
        By ``case`` too, with ``individual=True``.
    seed : int
    """

    aggregate: xr.Dataset
    individual: xr.Dataset | None
    seed: int

    @classmethod
    def from_sums(cls, found: Predicted, baseline: Problem, measures: Mapping[str, Measure], seed: int) -> Self:
        weight, totals = found.sums["weight"], found.sums.drop_vars("weight")
        means = totals.assign({name: totals[name] / weight for name in totals if measures[str(name)].by_case})
        means = baseline.finish(means)
        aggregate = {name: means[name].assign_attrs(title=m.title) for name, m in measures.items() if name in means}
        for name in [name for name in aggregate if measures[name].total]:
            title = f"{measures[name].title}, summed over cases"
            aggregate[f"total_{name}"] = (means[name] * weight).where(weight > 0, 0.0).assign_attrs(title=title)
        return cls(xr.Dataset(aggregate), found.individual, seed)

    @property
    def differences(self) -> xr.Dataset:
        """Each scenario less the baseline, draw by draw."""
        with xr.set_options(keep_attrs=True):
            return self.aggregate - self.aggregate.sel(scenario=BASELINE, drop=True)

    def summary(self, measure: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """Posterior means and intervals, of each level and of its difference from the baseline.

        Parameters
        ----------
        measure : str, optional
            A variable of ``aggregate``; by default, all of them.
        prob : float, default 0.95
            The probability of the equal-tailed intervals.
        """
        if measure is not None:
            check_option("measure", measure, list(self.aggregate))
            return self._table(measure, prob)
        tables = {str(name): self._table(str(name), prob) for name in self.aggregate}
        dims = list(dict.fromkeys(dim for table in tables.values() for dim in table.index.names))
        flat = [
            table.reset_index().assign(measure=name, **{dim: "" for dim in dims if dim not in table.index.names})
            for name, table in tables.items()
        ]
        return pd.concat(flat).set_index(["measure", *dims])

    def plot(self, measure: str | None = None, prob: float = 0.95) -> "Figure":
        """One measure by scenario, and its differences from the baseline. By default, the first."""
        from bayeschoice.forecasting.plots import plot_measure

        measure = measure or self._headline
        check_option("measure", measure, list(self.aggregate))
        return plot_measure(self.aggregate[measure], self.differences[measure], interval(prob))

    def sections(self) -> list[Section]:
        """Its part of a report."""
        parts: list = [
            f"Means and 95% intervals over {self.aggregate.sizes['draw']:,} posterior draws. Scenarios share their "
            "random numbers, so a difference is far more precise than the two levels that it compares."
        ]
        names = [str(name) for name in self.aggregate if not str(name).startswith("total_")]
        curves = [name for name in names[2:] if self._is_curve(name)]
        parts += [self.plot(name) for name in names[:2] + curves]
        for name in names:
            if len(table := self.summary(name).drop(columns="sd")) <= _MOST_REPORTED_ROWS:
                parts += [f"{self.aggregate[name].attrs['title']}:", table]
        return [Section("Forecast", parts)]

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        title = self.aggregate[self._headline].attrs["title"]
        return [f"{title}, over {self.aggregate.sizes['draw']:,} draws"], self.summary(self._headline)

    @property
    def _headline(self) -> str:
        return str(next(iter(self.aggregate)))

    def _is_curve(self, name: str) -> bool:
        """Does it run along one dimension of its own, such as a state or a period?"""
        dims = [dim for dim in self.aggregate[name].dims if dim not in ("scenario", "draw", "alt")]
        return len(dims) == 1 and dims[0] not in self.aggregate[self._headline].dims

    def _table(self, name: str, prob: float) -> pd.DataFrame:
        level = self.aggregate[name]
        change = level - level.sel(scenario=BASELINE, drop=True)
        columns = {"mean": level.mean("draw"), "sd": level.std("draw")}
        columns["lower"], columns["upper"] = level.quantile(interval(prob), "draw", skipna=False).drop_vars("quantile")
        columns["difference"] = change.mean("draw")
        bounds = change.quantile(interval(prob), "draw", skipna=False).drop_vars("quantile")
        columns["difference_lower"], columns["difference_upper"] = bounds
        return xr.Dataset(columns).to_dataframe([dim for dim in level.dims if dim != "draw"])
