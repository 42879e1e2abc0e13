"""Whether the GHK likelihood has points enough. All cases share them, so its error does not shrink as data grows."""

import copy

import numpy as np

from bayeschoice.families.probit.keywords import MOST_POINTS
from bayeschoice.families.probit.likelihood import GhkLikelihood
from bayeschoice.families.probit.problem import ProbitProblem
from bayeschoice.inference.density import Density
from bayeschoice.numerics.compiled import Array

_FINER, _MOST_SHIFT = 4, 0.5  # times the points, and the standard errors by which those may move an estimate
_DRAWS = 500


def with_points(problem: ProbitProblem, points: int) -> ProbitProblem:
    other = copy.copy(problem)
    other.likelihood = GhkLikelihood(problem.equations, problem.covariance, points)
    return other


def coarseness(problem: ProbitProblem, u: Array, factor: Array) -> list[str]:
    """A doubt, if more points would move estimates at ``u`` whose covariance is ``factor @ factor.T``."""
    if problem.cost == 1:
        return []
    points = min(_FINER * problem.model.points, MOST_POINTS)
    finer, own = (Density(one, problem.flat_space)(u)[1] for one in (with_points(problem, points), problem))
    shift = np.abs(factor @ ((finer - own) @ factor) / np.maximum(np.linalg.norm(factor, axis=1), 1e-300)).max()
    doubt = (
        f"The simulated likelihood is coarse: points={points} would move an estimate by {shift:.1f} standard errors. "
        "Raise points= to that or more."
    )
    return [doubt] if shift > _MOST_SHIFT else []


def coarseness_of_draws(problem: ProbitProblem, draws: Array) -> list[str]:
    thetas = draws.reshape(-1, draws.shape[-1])
    us = problem.flat_space.unconstrained(thetas[:: max(1, len(thetas) // _DRAWS)])
    return coarseness(problem, us.mean(axis=0), (us - us.mean(axis=0)).T / np.sqrt(len(us)))
