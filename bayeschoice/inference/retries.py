"""Doing what a convergence warning would tell the user to do: smaller steps, or more draws."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, cast

import xarray as xr

from bayeschoice.contract.problem import Problem
from bayeschoice.inference import convergence
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.settings import Method, PosteriorSettings, Settings

_SMALLER_STEPS = {None: 0.95, 0.95: 0.99}  # from one target_accept to the next
_MOST_RETRIES = 2
_MOST_LENGTH = 4  # times the first run's draws
_HOPELESS_R_HAT = 1.2  # chains so far apart are in different places, and no length will join them


@dataclass(frozen=True)
class _Remedy:
    reason: str
    keyword: str
    value: Any


def estimated(problem: Problem, method: Method, settings: Settings) -> Estimate:
    """Run a method, and run it again where that may mend the sampling. What the user has set is kept."""
    estimate, notes = _judged(problem, method.run(problem, settings)), []
    steps_are_free = isinstance(settings, PosteriorSettings) and settings.target_accept is None
    longest = 0 if settings.draws else _MOST_LENGTH * estimate.draws.shape[1]
    for _ in range(_MOST_RETRIES if estimate.diagnostics is not None and estimate.complete else 0):
        remedies = [_more_draws(estimate, longest), _smaller_steps(estimate, settings) if steps_are_free else None]
        changes = {remedy.keyword: remedy.value for remedy in remedies if remedy}
        if not changes:
            break
        words = " and ".join(f"{keyword}={value:g}" for keyword, value in changes.items())
        settings = dataclasses.replace(settings, **changes)
        try:
            further = method.run(problem, settings)
        except KeyboardInterrupt:
            break
        if not further.complete:  # a finished run is worth more than a part of the next
            break
        reasons = " and ".join(remedy.reason for remedy in remedies if remedy)
        notes.append(f"The sampling had {reasons}, so it was run again with {words}.")
        estimate = _judged(problem, further)
    estimate.notes += notes
    return estimate


def _judged(problem: Problem, estimate: Estimate) -> Estimate:
    if estimate.point is None:
        space = problem.flat_space
        draws = xr.DataArray(estimate.draws[:, :, space.free], {"label": space.labels}, ("chain", "draw", "label"))
        estimate.diagnostics = convergence.diagnostics(draws)
    return estimate


def _smaller_steps(estimate: Estimate, settings: Settings) -> _Remedy | None:
    count = int(estimate.sample_stats["diverging"].sum()) if "diverging" in estimate.sample_stats else 0
    target = _SMALLER_STEPS.get(cast(PosteriorSettings, settings).target_accept)
    return _Remedy(f"{count:,} divergence{'s' * (count > 1)}", "target_accept", target) if count and target else None


def _more_draws(estimate: Estimate, longest: int) -> _Remedy | None:
    assert estimate.diagnostics is not None
    ess, r_hat = estimate.diagnostics[["ess_bulk", "ess_tail"]].min().min(), estimate.diagnostics["r_hat"].max()
    length = estimate.draws.shape[1]
    if length >= longest or r_hat > _HOPELESS_R_HAT or not ess > 0:
        return None
    if ess >= convergence.LEAST_ESS and not r_hat > convergence.MOST_R_HAT:
        return None
    reason = f"an ESS of {ess:.0f}" if ess < convergence.LEAST_ESS else f"an R-hat of {r_hat:.3f}"
    # R-hat settles under its limit at about twice the least ESS.
    return _Remedy(reason, "draws", min(longest, length * max(2, math.ceil(2 * convergence.LEAST_ESS / ess))))
