"""Draws as a table of means and intervals."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array

_HUGE = 1e307


def interval(prob: float) -> list[float]:
    """The quantiles of an equal-tailed interval."""
    if not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ModelError(f"prob={prob!r} must lie between 0 and 1, as 0.95 does.")
    return [(1 - prob) / 2, (1 + prob) / 2]


@np.errstate(over="ignore", invalid="ignore")
def quantiles(draws: Array, probabilities: Sequence[float]) -> Array:
    """Over the first dimension. An infinite draw keeps its rank."""
    found = np.quantile(np.clip(draws, -_HUGE, _HUGE), probabilities, axis=0)
    return np.where(np.abs(found) > 1e-9 * _HUGE, found * np.inf, found)


@np.errstate(over="ignore", invalid="ignore")
def interval_table(draws: Array, index: pd.Index, prob: float = 0.95, point: Array | None = None) -> pd.DataFrame:
    """``mean``, ``sd``, ``lower`` and ``upper`` of each column of ``draws``. A ``point`` stands in for the mean."""
    frame, (lower, upper) = pd.DataFrame(draws, columns=index), quantiles(draws, interval(prob))
    mean = frame.mean().to_numpy() if point is None else point
    return pd.DataFrame({"mean": mean, "sd": frame.std(ddof=0).to_numpy(), "lower": lower, "upper": upper}, index)


def check_table(observed: Array, replicated: Array, index: pd.Index) -> pd.DataFrame:
    """Observed statistics beside the mean and the 95% interval of replicated ones."""
    table = interval_table(replicated, index).rename(columns={"mean": "predicted"})
    return table.assign(observed=observed)[["observed", "predicted", "lower", "upper"]]
