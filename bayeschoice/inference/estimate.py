"""What samplers and estimators hand on."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayeschoice.numerics.compiled import Array


@dataclass(frozen=True)
class Chain:
    """Draws by coordinates, and the sampler's statistics by draw."""

    draws: Array
    statistics: dict[str, Array] = field(default_factory=dict)


@dataclass
class Estimate:
    """What a method hands to `Fit`. ``draws`` is chains by draws by the whole of ``theta``.

    A point estimate has ``point`` (the whole of ``theta``) and its covariances (over the free parameters,
    in the order of ``space.labels``). ``details`` (JSON values, for the user) and ``groups`` are saved with the fit.
    """

    draws: Array
    sample_stats: dict[str, Array] = field(default_factory=dict)
    point: Array | None = None
    covariance: Array | None = None
    robust_covariance: Array | None = None
    complete: bool = True
    sampler: str | None = None
    robust: bool = False  # do the draws allow for weights and repeated choices?
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    diagnostics: pd.DataFrame | None = None  # of the draws, once they have been judged
    details: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
