"""Means that rest on a few draws or a few people, as those of a quantity with no mean do."""

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.records import Measure
from bayeschoice.numerics.compiled import Array

_FEW_DRAWS = 0.02  # of them all
_CARRIED = 0.25  # of the mean, by those draws
_FAR = 10.0  # the largest draw over the median
_FEW_CASES, _AMONG = 4.0, 50  # Kish's effective number, and the least number of cases that have any value
_SLIGHT = 0.05  # of a measure's sum over alternatives
_MOST_NAMED = 3

# Of the two measures of welfare, one is bounded by the budget wherever the other is not.
_INSTEAD = {"compensation": "willingness_to_pay", "willingness_to_pay": "compensation"}


def fragile_means(aggregate: xr.Dataset, sizes: xr.Dataset, measures: Mapping[str, Measure]) -> list[str]:
    """A message for each measure with such a mean. ``sizes`` is that of `tally.Sums`."""
    names = [name for name in measures if name in aggregate]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice", RuntimeWarning)  # a group with nobody in it
        causes = {name: _causes(aggregate[name], sizes.get(name), measures[name].dims) for name in names}
        return [_message(name, aggregate[name], causes) for name in names if (causes[name] != "").any()]


def _causes(level: xr.DataArray, sizes: xr.DataArray | None, own_dims: tuple[str, ...]) -> xr.DataArray:
    """For each cell, what is wrong with its mean, or no words."""
    level = level.transpose("draw", ...)
    values, cells = np.abs(level.to_numpy()), level.isel(draw=0, drop=True)
    unknown = np.isnan(values)
    endless = np.isinf(values).any(axis=0) | (unknown.any(axis=0) & ~unknown.all(axis=0))
    few_draws = few_cases = np.zeros_like(endless)
    if (large := (values > 1 + 1e-9).any(axis=0)).any():  # a proportion has a mean, however rare its event
        typical = np.nan_to_num(np.nanmedian(np.where(values > 0, values, np.nan), axis=0), posinf=np.inf)
        whole = typical.sum(axis=tuple(cells.get_axis_num(own_dims)), keepdims=True)
        few_draws = large & _on_few_draws(values, whole)
        if sizes is not None:
            sums, squares, counts = sizes.transpose("measure", "draw", *cells.dims).to_numpy()
            few = (counts >= _AMONG) & (sums <= np.sqrt(_FEW_CASES * squares))
            few_cases = large & (few.mean(axis=0) > 0.5) & (typical >= _SLIGHT * whole)
    causes = ["is not finite in some draws", "rests on a few draws", "rests on a few cases"]
    return cells.copy(data=np.select([endless, few_draws, few_cases], causes, ""))


def _on_few_draws(values: Array, whole: Array) -> Array:
    """Judged among the draws that are not 0, and against the ``whole`` measure, so that a rare good is no alarm."""
    count, ranked = (values > 0).sum(axis=0), -np.sort(-values, axis=0)
    few = np.maximum((_FEW_DRAWS * count).astype(int), 1)
    carried = np.take_along_axis(ranked.cumsum(axis=0), few[None] - 1, axis=0)[0]
    return (ranked[0] > _FAR * whole) & (carried >= _CARRIED * np.maximum(values.sum(axis=0), count * whole))


def _message(name: str, level: xr.DataArray, causes: Mapping[str, xr.DataArray]) -> str:
    cells, draws = labelled.cells(level, ["draw"])
    cause = causes[name].to_numpy().ravel()
    faulty = np.flatnonzero(cause != "")
    figures = (
        f"for {cells[at]} the mean is {draws[:, at].mean():.3g} and the median {np.nanmedian(draws[:, at]):.3g}"
        for at in faulty[:_MOST_NAMED]
    )
    more = f"; and {len(faulty) - _MOST_NAMED:,} more" if len(faulty) > _MOST_NAMED else ""
    remedy = "Use individual=True to find the largest cases, or to take the median over cases."
    other = causes.get(_INSTEAD.get(name, ""))
    if other is not None and (other.to_numpy().ravel()[faulty] == "").all():
        remedy = f"Use the measure {_INSTEAD[name]!r}, which has a mean here."
    return (
        f"The mean of {name!r} {cause[faulty[0]]}, and may not exist: {'; '.join(figures)}{more}. The "
        f"median, which the summary has too, is over draws. {remedy}"
    )
