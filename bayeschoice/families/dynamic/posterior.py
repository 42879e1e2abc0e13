"""Sampling the posterior of a dynamic logit.

A patient unit needs a far smaller flow than an impatient one to act in the same way, so the coefficients' centre and
spread both change many times over with the discount. An exponent does the same to the coefficient of its term.
"""

from bayeschoice.families.dynamic.priors import exponents
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.posterior import identified_mode, sample_from
from bayeschoice.inference.settings import PosteriorSettings
from bayeschoice.inference.straightening import Straightened

MOST_SIZE = 100


def sample_dynamic(problem: DynamicProblem, settings: PosteriorSettings) -> Estimate:
    density = Density(problem, problem.space)
    mode, target = identified_mode(density, settings), None
    shapes = [problem.discount.position, *sorted(exponents(problem.utilities.design))]
    free = [position for position in shapes if position is not None and position not in problem.fixed]
    if free and 1 < problem.space.size <= MOST_SIZE:
        target = Straightened(density, mode, [problem.space.singles.tolist().index(free[0])])
    # Once a state that cannot be left pays more than the best cycle, a patient unit changes its whole policy.
    return sample_from(density, mode, settings, target, cliffs=True)
