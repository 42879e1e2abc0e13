"""Sampling the posterior of a choice and its quantity.

Where the data says little of a nest's ``lambda``, the coefficients within the nest shrink with it and the ``r`` grow.
The structural ``mu`` does the like. Such funnels are straightened.
"""

from collections.abc import Mapping

import numpy as np

from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.regression import Regressed, regression_for
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.optimiser import Mode
from bayeschoice.inference.posterior import Target, identified_mode, sample_target
from bayeschoice.inference.search import search_doubts
from bayeschoice.inference.settings import PosteriorSettings
from bayeschoice.inference.straightening import Straightened
from bayeschoice.inference.whitening import Whitened

_PROBES, _NEARLY_NORMAL = 40, 0.25


def sample_joint(problem: JointProblem, settings: PosteriorSettings) -> Estimate:
    density = Density(problem, problem.space)
    mode = identified_mode(density, settings)
    target = _target(density, mode, problem.pivots())
    regression = None if _nearly_normal(target, mode.u.size) else regression_for(problem, density, mode)
    if regression:  # about three times the cost of a gradient
        regressed = Regressed(problem, problem.space, regression)
        target = _target(regressed, regressed.mode(mode.u), problem.pivots())
    estimate = sample_target(target, mode.u.size, settings)
    if regression:
        estimate.draws = regression.restored(estimate.draws)
    estimate.doubts += search_doubts(density, mode, estimate.draws)
    return estimate


def _target(density: Density, mode: Mode, looseness: Mapping[int, float]) -> Target:
    """A position of ``looseness`` is a pivot if its sd, beside its size, is more than that."""
    space = density.space
    theta, slopes = space.constrain(mode.u)
    sds = np.abs(slopes) * np.linalg.norm(mode.factor[: slopes.size], axis=1)
    pivots = [i for i, at in enumerate(space.singles) if at in looseness and sds[i] > looseness[at] * theta[at]]
    return Straightened(density, mode, pivots) if 0 < len(pivots) < space.size else Whitened(density, mode)


def _nearly_normal(target: Target, size: int) -> bool:
    """Given the pivots and skewness apart, is the log density at standard normal draws close to that normal's own?"""
    gaps, count = [], len(target.pivots) if isinstance(target, Straightened) else 0
    with np.errstate(all="ignore"):
        for point in np.random.default_rng(0).standard_normal((_PROBES, size)):
            z = np.where(np.arange(size) < count, 0.0, point)
            above, centre, below = (target(point - times * z)[0] for times in range(3))
            gaps.append((above + below + z @ z) / 2 - centre)
    return bool(np.mean(np.abs(gaps)) < _NEARLY_NORMAL)
