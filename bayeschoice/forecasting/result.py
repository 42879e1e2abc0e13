"""What a forecast returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Problem
from bayeschoice.drawing.style import Figure
from bayeschoice.forecasting.chance import chance_share
from bayeschoice.forecasting.parts import Predicted
from bayeschoice.forecasting.plan import Plan
from bayeschoice.forecasting.plots import plot_measure
from bayeschoice.forecasting.scenarios import BASELINE
from bayeschoice.forecasting.tails import fragile_means
from bayeschoice.results.display import Summarised
from bayeschoice.results.intervals import interval, interval_table, quantiles
from bayeschoice.results.section import Section

_MOST_REPORTED_ROWS = 150
_QUIETLY = np.errstate(over="ignore", invalid="ignore")  # the doubts say so where a value is not finite


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Summarised):
    """The result of `bayeschoice.forecast`.

    Attributes
    ----------
    aggregate : xarray.Dataset
        Weighted means over cases, by ``scenario``, ``draw`` and ``alt``. ``total_...`` are weighted sums.
    individual : xarray.Dataset or None
        By ``case`` too, with ``individual=True``.
    seed, repeats : int
    doubts : list of str
        The warnings that a mean rests on a few draws or a few cases.
    """

    aggregate: xr.Dataset
    individual: xr.Dataset | None
    seed: int
    repeats: int = 1
    doubts: list[str] = field(default_factory=list)
    _crossed: Mapping[int, int] = field(default_factory=dict)
    _again: xr.Dataset = field(default_factory=xr.Dataset)  # like ``aggregate``, for the crossed draws

    @classmethod
    def from_sums(cls, found: Predicted, baseline: Problem, plan: Plan) -> Self:
        weight, totals, measures = found.sums["weight"], found.sums.drop_vars("weight"), plan.measures(baseline)
        means = totals.assign({name: totals[name] / weight for name in totals if measures[str(name)].by_case})
        means = labelled.with_ratios(means, measures)
        arrays = {name: means[name].assign_attrs(title=m.title) for name, m in measures.items() if name in means}
        for name in [name for name in arrays if measures[name].total]:
            title = f"{measures[name].title}, summed over cases"
            arrays[f"total_{name}"] = (means[name] * weight).where(weight > 0, 0.0).assign_attrs(title=title)
        shared = {"remainder": baseline.remainder} if baseline.remainder else {}
        every, draws = xr.Dataset(arrays, attrs=shared), len(plan.thetas)
        aggregate, again = every.isel(draw=slice(draws)), every.isel(draw=slice(draws, None))
        doubts = fragile_means(aggregate, found.sizes, measures)
        return cls(aggregate, found.individual, plan.seed, plan.repeats, doubts, plan.crossed, again)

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

        Returns
        -------
        DataFrame
            ``mean``, ``sd``, ``lower`` and ``upper``; ``difference`` with its interval; the ``median`` of each; and
            ``chance`` and ``difference_chance``, the part of each variance that is chance in people's errors. The
            rest is uncertainty about the parameters, and about any ``inputs``.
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

    @_QUIETLY
    def plot(self, measure: str | None = None, prob: float = 0.95) -> Figure:
        """One measure by scenario, and its differences from the baseline. By default, the first."""
        measure = measure or self._headline
        check_option("measure", measure, list(self.aggregate))
        interval(prob)
        return plot_measure(
            self.aggregate[measure], self.differences[measure], prob, self.aggregate.attrs.get("remainder")
        )

    def sections(self) -> list[Section]:
        """Its part of a report."""
        parts: list = [
            f"Means and 95% intervals over {self.aggregate.sizes['draw']:,} posterior draws. Scenarios share their "
            "random numbers, so a difference is far more precise than the two levels that it compares.",
            self._of_chance(),
            *self.doubts,
        ]
        names = [str(name) for name in self.aggregate if not str(name).startswith("total_")]
        curves = [name for name in names[2:] if self._is_curve(name)]
        parts += [self.plot(name) for name in names[:2] + curves]
        for name in names:
            if len(table := self._abridged(name).drop(columns="sd")) <= _MOST_REPORTED_ROWS:
                parts += [f"{self.aggregate[name].attrs['title']}:", table]
        return [Section("Forecast", parts)]

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        title = self.aggregate[self._headline].attrs["title"]
        lines = [f"{title}, over {self.aggregate.sizes['draw']:,} draws", self._of_chance(), *self.doubts]
        return lines, self._abridged(self._headline)

    def _abridged(self, name: str) -> pd.DataFrame:
        """The summary, without the columns that have nothing to add."""
        table = self.summary(name)
        chances = table.columns.intersection(["chance", "difference_chance"])
        table[chances] = table[chances].round(2)
        idle = [] if table[chances].to_numpy().any() else [*chances]
        return table.drop(columns=idle if self.doubts else [*idle, "median", "difference_median"], errors="ignore")

    @_QUIETLY
    def _of_chance(self) -> str:
        """In words, for the headline measure."""
        level, change = (share.to_numpy() for share in self._chances(self._headline))
        varies = self.aggregate[self._headline].std("draw") > 0, self.differences[self._headline].std("draw") > 0
        if self.aggregate.sizes["draw"] < 2 or (np.isnan(level).any() and not (level > 0).any()):
            return "There are too few draws to tell chance in people's errors from uncertainty about the parameters."
        if not np.nan_to_num(level).any():
            return "The intervals are of expected values, so they hold no chance in what each person does."
        parts = [_average(share[seen.to_numpy()]) for share, seen in zip((level, change), varies, strict=True)]
        averaged = f", averaged over {self.repeats:,} repeats," if self.repeats > 1 else ""
        of_differences = f" and {parts[1]} of that of the differences" if parts[1] else ""
        return (
            f"Chance in people's errors{averaged} makes about {parts[0]} of the variance of {self._headline!r}"
            f"{of_differences}, on average. The rest is uncertainty about the parameters and any inputs. More repeats= "
            "leave less chance."
        )

    def _chances(self, name: str) -> tuple[xr.DataArray, xr.DataArray]:
        """Of the levels, and of the differences."""
        level = xr.concat([self.aggregate[name], self._again[name]], "draw")
        change, size = level - level.sel(scenario=BASELINE, drop=True), abs(level.isel(draw=0, drop=True))
        return chance_share(level, self._crossed, size), chance_share(change, self._crossed, size)

    @property
    def _headline(self) -> str:
        return str(next(iter(self.aggregate)))

    def _is_curve(self, name: str) -> bool:
        """Does it run along one dimension of its own, such as a state or a period?"""
        dims = [dim for dim in self.aggregate[name].dims if dim not in ("scenario", "draw", "alt")]
        return len(dims) == 1 and dims[0] not in self.aggregate[self._headline].dims

    @_QUIETLY
    def _table(self, name: str, prob: float) -> pd.DataFrame:
        level = self.aggregate[name].transpose("draw", ...)
        change = level - level.sel(scenario=BASELINE, drop=True)
        index = level.isel(draw=0, drop=True).to_series().index
        levels, changes = (values.to_numpy().reshape(len(level), -1) for values in (level, change))
        table, of_change = interval_table(levels, index, prob), interval_table(changes, index, prob)
        table[["difference", "difference_lower", "difference_upper"]] = of_change[["mean", "lower", "upper"]].to_numpy()
        further = [quantiles(levels, [0.5]), quantiles(changes, [0.5]), *self._chances(name)]
        for column, values in zip(["median", "difference_median", "chance", "difference_chance"], further, strict=True):
            if column not in self.aggregate.dims:
                table[column] = np.asarray(values).ravel()
        return table


def _average(shares: np.ndarray) -> str:
    return f"{shares[known].mean():.0%}" if (known := np.isfinite(shares)).any() else ""
