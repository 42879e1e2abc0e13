"""How much of a forecast's variance is chance in people's errors, and how much is the parameters.

Some draws ``B`` are forecast once more, as ``X``, with the errors of another draw ``A``. Then ``(B - X)^2 / 2``
estimates the variance from chance (Jansen 1999), and ``B (X - A)`` that from the parameters (Saltelli and others 2010).
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayeschoice.numerics.compiled import Array

_ONE_IN = 5  # draws
_FREE_CASES = 50_000  # so many forecasts of a case take no time, so a small table crosses all its draws
_FEWEST = 4
_ROUNDING = 1e-11


def crossings(draws: int, cases: int) -> dict[int, int]:
    """The draws to forecast once more, each with the draw whose errors it then takes."""
    count = min(draws, max(-(-draws // _ONE_IN), _FREE_CASES // cases))
    offset = max((draws - 1) // 2, 1)  # far off in the chain, and no two draws swap their errors
    return {draw: (draw + offset) % draws for draw in (np.arange(count) * draws // count).tolist()}


def chance_share(values: xr.DataArray, crossed: Mapping[int, int], size: xr.DataArray) -> xr.DataArray:
    """The part of the variance over draws that is chance. The ``crossed`` draws follow the others in ``values``.

    A variance that is mere rounding in numbers of this ``size`` has none.
    """
    values = values.transpose("draw", ...)
    drawn, again = np.split(values.to_numpy(), [values.sizes["draw"] - len(crossed)])
    with np.errstate(all="ignore"):
        centre = drawn.mean(axis=0)
        unit = np.abs(drawn - centre).max(axis=0)
        share = _share((drawn - centre) / unit, (again - centre) / unit, crossed)
    steady = unit <= _ROUNDING * size.transpose(*values.dims[1:]).to_numpy()
    return values.isel(draw=0, drop=True).copy(data=np.where(steady & np.isfinite(unit), 0.0, share))


def _share(drawn: Array, again: Array, crossed: Mapping[int, int]) -> Array:
    """Each estimate is the more precise where its own part is small, and is weighted so."""
    own, other = drawn[list(crossed)], drawn[list(crossed.values())]
    variance = (drawn**2).sum(axis=0) / (len(drawn) - 1)
    chance = ((own - again) ** 2).mean(axis=0) / 2 / variance
    rest = ((other - again) ** 2).mean(axis=0) / 2 / variance
    parameters = (own * (again - other)).mean(axis=0) / variance
    share = np.clip((rest * chance + chance**2 * (1 - parameters)) / (rest + chance**2), 0, 1)
    # The two add up to 1 or more, unless the variance lies in a few draws that were not crossed.
    known = (rest <= _ROUNDING * chance) | ((len(crossed) >= _FEWEST) & (chance + rest > 0.1))
    return np.select([chance <= _ROUNDING * rest, known], [0.0, share], np.nan)
