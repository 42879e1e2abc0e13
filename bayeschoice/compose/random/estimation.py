"""Fitting random coefficients, from a first search with few points."""

from dataclasses import replace

import numpy as np

from bayeschoice.compose.random import hierarchical
from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.errors import ModelError
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import estimate_at
from bayeschoice.inference.optimiser import refined
from bayeschoice.inference.posterior import identified_mode, sample_from
from bayeschoice.inference.search import highest_mode, search_doubts
from bayeschoice.inference.settings import Method, PosteriorSettings, Settings

_FINE = 4  # the check of the integral uses this many times more points
_MOST_SHIFT = 0.5  # standard errors, by which finer points may move the estimates


def sample(problem: RandomProblem, settings: PosteriorSettings) -> Estimate:
    coarse = problem.with_points(problem.fewer)
    density = Density(coarse, coarse.space)
    mode = identified_mode(density, settings)
    if np.ptp(problem.weights) > 0:  # a weight is a power of the integral, so people cannot be sampled within it
        return sample_from(Density(problem, problem.space), mode, settings)
    estimate = hierarchical.sample(problem, mode, settings)
    estimate.doubts += search_doubts(density, mode, estimate.draws)
    return estimate


def maximise(problem: RandomProblem, settings: Settings) -> Estimate:
    coarse = problem.with_points(problem.fewer)
    rough = highest_mode(Density(coarse, coarse.flat_space), settings.start)
    density, centre = Density(problem, problem.flat_space), rough.u.copy()
    # A spread that coarse points drove to 0 could never leave it.
    spreads = np.flatnonzero(np.isin(problem.flat_space.singles, problem.tastes.sds))
    usual = density.start()
    if (centre[spreads] < usual[spreads] - 3).any():
        centre[spreads] = np.maximum(centre[spreads], usual[spreads] - 1)
        mode = density.mode(centre)
    else:
        mode = refined(density, rough.u, rough.factor)
    # Rivals are at the coarse points' heights.
    rivals = tuple(replace(rival, value=rival.value + mode.value - rough.value) for rival in rough.rivals)
    estimate = estimate_at(density, replace(mode, rivals=rivals, alone=rough.alone), settings)
    finer = problem.with_points(_FINE * problem.count)
    value, gradient = Density(finer, problem.flat_space)(mode.u)
    errors = np.linalg.norm(mode.factor, axis=1)
    shift = float(np.abs(mode.factor @ (gradient @ mode.factor) / errors).max())
    estimate.details["integration"] = {"points": problem.count, "change": value - mode.value, "shift": shift}
    if shift > _MOST_SHIFT:
        estimate.doubts.append(
            f"The integral over the random coefficients is coarse: {_FINE} times as many points move an estimate "
            f"by {shift:.1f} standard errors, and the log likelihood by {value - mode.value:+.1f}. Set "
            f"points={finer.count}, or fit the posterior, which needs no points."
        )
    return estimate


def _no_em(problem: RandomProblem, settings: Settings) -> Estimate:
    raise ModelError("method='em' is for latent classes and missing=. For random= alone, use 'ml'.")


METHODS = {"posterior": Method(sample, PosteriorSettings), "ml": Method(maximise), "em": Method(_no_em)}
