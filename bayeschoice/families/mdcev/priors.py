"""The default priors of an MDCEV or OMDCEV, which follow the data's units.

The data speaks of coefficients over sigma, and of 1 - alpha over sigma. Wide priors on the coefficients themselves
would each favour a larger sigma, and fifty of them move it by several standard deviations. So they are in its units.

With a power outside good the data fixes ``asc + (1 - alpha) ln t_0``, so a constant moves with alpha along a ridge
whose slope depends on the unit of time. Its prior, and with it the sampler's coordinate, follows that ridge.
"""

import numpy as np

from bayeschoice.families.mdcev.constants import Slopes, is_constant, linear_slopes, raising_all
from bayeschoice.families.mdcev.episode_priors import EpisodeConstants, find_groups, find_steps
from bayeschoice.families.mdcev.first_episode_priors import DirichletConstants, find_constants
from bayeschoice.families.mdcev.likelihood import AllocationLikelihood
from bayeschoice.terms.parameters import Layout
from bayeschoice.terms.priors import Link, Prior
from bayeschoice.terms.scaling import coefficient_priors, counted_mean
from bayeschoice.terms.space import Block, Space


def default_priors(problem: AllocationLikelihood, reference: str | None) -> dict[str, Prior]:
    """A constant is centred where the good's marginal utility at 0 equals the outside good's, or the reference's."""
    constraints, satiation, alts = (
        problem.constraints,
        problem.satiation,
        np.array([slot.alt for slot in problem.slots]),
    )
    above, counts = problem.regimes.above_minimum, problem.cases.counts
    log_outside = counted_mean(problem.regimes.log_outside, counts)
    typical = [counted_mean(x := above[alts == alt], counts, x > 0) for alt in alts]
    log_typical = np.log(np.nan_to_num(typical, nan=above.max() or 1.0))
    log_price = np.log(np.where(constraints.available, constraints.price, 1.0))
    centre = np.nan_to_num(
        [counted_mean(x, counts, on) for x, on in zip(log_price, constraints.available, strict=True)]
    )
    if problem.model.outside in ("log", "power"):
        centre -= log_outside
    elif reference is not None:
        centre -= centre[list(alts).index(reference)]
    priors = satiation.default_priors(log_typical) | coefficient_priors(problem.utilities, centre)
    if problem.coding.version == 1:
        return {label: prior.linked(None) for label, prior in priors.items()}

    labels, slopes = problem.layout.labels, _free_slopes(problem)
    power = satiation.outside_alpha_at >= 0
    raising = raising_all(problem.utilities, slopes, problem.layout) if power else {}
    for at in slopes:
        moved = (labels[satiation.outside_alpha_at], raising[at] * log_outside) if at in raising else ()
        priors[labels[at]] = priors[labels[at]].linked(Link("sigma", *moved))
    return priors


def episode_blocks(problem: AllocationLikelihood, defaults: dict[str, Prior]) -> list[Block]:
    """The joint prior of what sets episodes apart, leaving out whatever the user has taken in hand."""
    if problem.coding.version == 1:
        return _first_blocks(problem, defaults)
    design, layout, stated = problem.utilities, problem.layout, problem.stated_priors()
    labels, slopes = layout.labels, _free_slopes(problem)
    raising = raising_all(design, slopes, layout)
    slopes = {at: x for at, x in slopes.items() if labels[at] not in stated and _covers_the_line(problem, at)}
    constants = [at for at in slopes if np.isclose(raising.get(at, 0), 1) and is_constant(design, slopes[at])]
    groups = find_groups(constants, slopes, problem.slots)
    steps = find_steps(design, {at: x for at, x in slopes.items() if at not in raising}, problem.follows)
    rest = [at for at in raising if at in slopes and not any(at in group for group in groups)]
    groups += [[at] for at in rest if steps.means[list(slopes[at])].any()]
    if not (groups or steps.positions):
        return []
    return [EpisodeConstants(labels, groups, [defaults[labels[group[0]]] for group in groups], raising, slopes, steps)]


def _free_slopes(problem: AllocationLikelihood) -> Slopes:
    return {at: by_slot for at, by_slot in linear_slopes(problem.utilities).items() if at not in problem.fixed}


def _covers_the_line(problem: AllocationLikelihood, position: int) -> bool:
    """Is the parameter the coefficient itself, not its logarithm, and free to take any value?"""
    parameter = problem.layout.parameters[position]
    return not (parameter.bounded or problem.model.log_sign(parameter))


def _first_blocks(problem: AllocationLikelihood, defaults: dict[str, Prior]) -> list[Block]:
    """A level's prior comes first in the words that the fit has kept."""
    layout, stated, at = problem.layout, problem.stated_priors(), problem.satiation.sigma_at
    priors = {label: Prior("Normal", *defaults[label].form[1:3]) for label in problem.utilities.positions}
    priors |= {"sigma": Prior("LogNormal", -0.5, 1)} | stated
    for label, words in problem.kept_priors.items():
        if "Dirichlet" in words and label in priors:
            priors[label] = Prior.parse(words[: words.index(")") + 1])
    groups = find_constants(problem.utilities, layout, priors, {*stated, *(layout.labels[p] for p in problem.fixed)})
    scale = Space(Layout([layout.parameters[at]]), priors, {0: problem.fixed[at]} if at in problem.fixed else {})
    return [DirichletConstants(groups, scale, at)] if groups else []
