"""Whether the chains can be trusted, in numbers from ArviZ and in plain words."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.errors import listing

MOST_R_HAT = 1.01
LEAST_ESS = 400
LEAST_BFMI = 0.3


def diagnostics(draws: xr.DataArray) -> pd.DataFrame:
    """Effective sample sizes and R-hat (Vehtari et al. 2021) of chains by draws by labels."""
    from arviz_stats.base import array_stats

    values = np.moveaxis(draws.to_numpy(), 2, 0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # too few draws or chains give NaN, which the verdict explains
        columns = {
            "ess_bulk": array_stats.ess(values, method="bulk"),
            "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(values),
        }
    return pd.DataFrame(columns, index=draws["label"].to_index())


def least_bfmi(sample_stats: xr.Dataset) -> float:
    from arviz_stats.base import array_stats

    if "energy" not in sample_stats or sample_stats.sizes["draw"] < 4:
        return np.nan
    return float(np.min(array_stats.bfmi(sample_stats["energy"].to_numpy())))


def complaints(table: pd.DataFrame, sample_stats: xr.Dataset) -> list[str]:
    """What is wrong with the sampling, and what to try."""
    found = []
    r_hat = table["r_hat"].sort_values(ascending=False)
    if (r_hat > MOST_R_HAT).any():
        found.append(
            f"The chains disagree: R-hat is above {MOST_R_HAT} for {listing(r_hat.index[r_hat > MOST_R_HAT], 5)} "
            f"(worst {r_hat.max():.3f}). Raise draws= and tune=. If it stays high, the posterior may have several "
            "modes, or parameters that the data can barely tell apart."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1).fillna(0).sort_values()
    if (ess < LEAST_ESS).any():
        found.append(
            f"There are too few effective draws: ESS is under {LEAST_ESS} for {listing(ess.index[ess < LEAST_ESS], 5)}"
            f" (least {ess.min():.0f}), so means and intervals are noisy. Raise draws=."
        )
    if "diverging" in sample_stats and (count := int(sample_stats["diverging"].sum())):
        found.append(
            f"{count:,} of {sample_stats['diverging'].size:,} draws ended in a divergence, so part of the posterior "
            "may be missing. Try target_accept=0.95, or firmer priors on what the data says little about."
        )
    if (bfmi := least_bfmi(sample_stats)) < LEAST_BFMI:
        found.append(
            f"The sampler changes its energy too slowly (BFMI {bfmi:.2f}, under {LEAST_BFMI}), so it may miss the "
            "tails. Try firmer priors on scale parameters, or a simpler model."
        )
    return found
