"""Fitting a model with gaps by EM."""

from bayeschoice.compose.em import expectation_maximisation
from bayeschoice.compose.missing.problem import MissingProblem
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import estimate_at
from bayeschoice.inference.search import highest_mode
from bayeschoice.inference.settings import Settings


def by_em(problem: MissingProblem, settings: Settings) -> Estimate:
    density = Density(problem, problem.flat_space)
    start = highest_mode(density, settings.start).u if density.curved.any() else density.start(settings.start)
    u, trace = expectation_maximisation(problem, start, density.scales)
    estimate = estimate_at(density, density.mode(u), settings)
    estimate.details["em_log_likelihoods"] = trace
    return estimate
