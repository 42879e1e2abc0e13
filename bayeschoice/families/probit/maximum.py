"""Simulated maximum likelihood, whose maximum may lie on the edge of the positive definite matrices."""

import numpy as np
from scipy.linalg import eigvalsh

from bayeschoice.families.probit.covariance import Covariance
from bayeschoice.families.probit.points import coarseness, with_points
from bayeschoice.families.probit.problem import ProbitProblem
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import estimate_at
from bayeschoice.inference.optimiser import Mode, refined
from bayeschoice.inference.search import highest_mode
from bayeschoice.inference.settings import Settings
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Params

_ROUGH_POINTS = 16
_FIRST_BARRIER = 1.0
_KEPT_BARRIER = 0.1  # on the edge, where it costs about 0.3 of log likelihood
_RUNAWAY = 100.0  # a change in the ratio of two variances, once the barrier is gone


def simulated_maximum(problem: ProbitProblem, settings: Settings) -> Estimate:
    density, covariance = Density(problem, problem.flat_space), problem.covariance
    given = settings.start
    if covariance.size and problem.cost > 1:
        mode, on_edge = _climb(problem, given)
    else:
        mode, on_edge = highest_mode(density, given), False
    estimate = estimate_at(density, mode, settings)
    estimate.doubts += coarseness(problem, mode.u, mode.factor) if mode.converged and not on_edge else []
    # Normal draws can leave the positive definite matrices. The others stand in for them.
    draws = estimate.draws[0]
    valid = np.array([covariance.valid(theta) for theta in draws])
    estimate.draws = np.resize(draws[valid] if valid.any() else np.asarray(estimate.point), estimate.draws.shape)
    if on_edge or valid.mean() < 0.9:
        lost = f": {1 - valid.mean():.1%} of the normal draws round it are no covariance, and are left out"
        if not valid.any():
            lost = ": no normal draw round it is a covariance, so intervals and forecasts take the estimates as certain"
        edge = "singular at the maximum (some errors move as one, or one variance swamps the others)"
        estimate.doubts.append(
            f"The covariance is {edge if on_edge else 'close to singular'}"
            f"{'' if valid.all() else lost}. Its standard errors mean little. "
            "Use the posterior, or switch_off= a block."
        )
    return estimate


def _climb(problem: ProbitProblem, given: Params | None) -> tuple[Mode, bool]:
    """The maximum, and whether it is on the edge.

    A search that meets the edge stops there, so a rough likelihood is climbed behind a barrier that fades. If the
    matrix would go on nearing singularity without the barrier, some of it is kept.
    """
    rough = with_points(problem, min(problem.model.points, _ROUGH_POINTS))
    density = Density(rough, problem.flat_space)
    if density.curved.any() and given is None:  # several starts, which the prior keeps off the edge
        theta = problem.space.theta(highest_mode(Density(rough, problem.space)).u)
        given = dict(zip(problem.layout.labels, theta, strict=True))
    mode = Mode(density.start(given), -np.inf, np.diag(density.scales) / problem.counts.sum() ** 0.5, False)
    for barrier in (_FIRST_BARRIER, _KEPT_BARRIER):
        mode = _mode_behind(barrier, rough, mode)
    if _heads_for_edge(problem, mode):
        mode = _mode_behind(_KEPT_BARRIER, problem, mode)
        if _heads_for_edge(problem, mode):
            return mode, True
    free = _mode_behind(0.0, problem, mode)
    ratios = _variance_ratios(problem, free.u, mode.u)
    if ratios.min() > ratios.max() / _RUNAWAY:
        return free, False
    return _mode_behind(_KEPT_BARRIER, problem, mode), True


def _heads_for_edge(problem: ProbitProblem, mode: Mode) -> bool:
    """Would a Newton step with no barrier halve the variance of some combination of the errors?"""
    step = mode.factor @ (Density(problem, problem.flat_space)(mode.u)[1] @ mode.factor)
    return not _variance_ratios(problem, mode.u + step, mode.u).min() > 0.5


def _variance_ratios(problem: ProbitProblem, after: Array, before: Array) -> Array:
    matrices = [problem.covariance.matrix(problem.flat_space.theta(u)) for u in (after, before)]
    return eigvalsh(*matrices) if np.isfinite(matrices).all() else np.zeros(1)


def _mode_behind(barrier: float, problem: ProbitProblem, near: Mode) -> Mode:
    """The barrier is the covariance's firm prior, raised to a power. The search is in the coordinates of ``near``."""
    density, singles = Density(problem, problem.flat_space), problem.flat_space.singles.size
    firm = Covariance(problem.entries, problem.equations.rows, problem.layout, problem.fixed, firm=True)

    def behind(u: Array) -> tuple[float, Array]:
        (value, gradient), (prior, slope) = density(u), firm.log_prior(u[singles:])
        gradient[singles:] += barrier * slope
        return value + barrier * prior, gradient

    return refined(behind, near.u, near.factor)
