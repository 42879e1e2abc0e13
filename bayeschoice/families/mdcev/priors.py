"""The default priors of an MDCEV or OMDCEV, which follow the data's units."""

from typing import TYPE_CHECKING

import numpy as np

from bayeschoice.core.mixing.tastes import sign_of
from bayeschoice.families.mdcev.constants import Constants, Level, Mover, is_constant, linear_slopes, raising_all
from bayeschoice.families.mdcev.episode_priors import find_groups, find_steps, first_slack
from bayeschoice.spec.parameters import setting_for
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.scaling import coefficient_priors

if TYPE_CHECKING:
    from bayeschoice.families.mdcev.problem import AllocationProblem


def independent_priors(problem: "AllocationProblem", reference: str | None) -> dict[str, Prior]:
    """A constant is centred where the good's marginal utility at 0 equals the outside good's, or the reference's."""
    market, satiation, alts = problem.market, problem.satiation, np.array([slot.alt for slot in problem.slots])
    above = problem.regimes.above_minimum
    positive = [(x := above[alts == alt])[x > 0] for alt in alts]
    log_typical = np.log([x.mean() if x.size else above.max() or 1.0 for x in positive])
    log_price = np.log(np.where(market.available, market.price, 1.0)).sum(axis=1)
    centre = log_price / np.maximum(market.available.sum(axis=1), 1)
    if problem.model.outside in ("log", "power"):
        centre -= (1 - problem.fixed.get(satiation.outside_alpha_at, 0.0)) * _log_outside(problem)
    elif reference is not None:
        centre -= centre[list(alts).index(reference)]
    return satiation.default_priors(log_typical) | coefficient_priors(problem.utilities, centre)


def joint_prior(problem: "AllocationProblem", defaults: dict[str, Prior], flat: bool = False) -> list[Constants]:
    """The constants' block, where a power outside good or episodes call for one.

    When ``flat``, for maximum likelihood, it has the same parameters, but no prior of the user's bounds them.
    """
    layout, design, satiation = problem.layout, problem.utilities, problem.satiation
    first = problem.coding.version == 1
    tilted = not first and satiation.outside_alpha_at not in (-1, *problem.fixed)
    if not (tilted or problem.follows.any()) or (first and not design.linear):
        return []
    labels, stated = layout.labels, problem.stated_priors()

    def prior(position: int) -> Prior:
        usual = defaults[labels[position]] if flat else stated.get(labels[position], defaults[labels[position]])
        kept = "".join(problem.kept_priors.get(labels[position], "").partition(")")[:2])
        return Prior.parse(kept) if kept and kept != str(usual) and not flat else usual

    slopes = {at: by_slot for at, by_slot in linear_slopes(design).items() if at not in problem.fixed}
    if first:
        raising = {at: 1.0 for at in slopes if layout.parameters[at].dim == "alt_episode"}
    else:
        raising = raising_all(design, slopes, layout)
        slopes = {at: by_slot for at, by_slot in slopes.items() if _covers_the_line(problem, at, stated)}
    by_default = {at: by_slot for at, by_slot in slopes.items() if labels[at] not in stated}
    constants = [at for at in by_default if np.isclose(raising.get(at, 0), 1) and is_constant(design, slopes[at])]
    groups = find_groups(constants, slopes, problem.slots)
    others = {at: by_slot for at, by_slot in by_default.items() if at not in raising and not first}
    steps = find_steps(design, others, problem.follows)

    rest = [at for at in raising if at in slopes and not any(at in group for group in groups)]
    alone = [[at] for at in rest if tilted or steps.means[list(slopes[at])].any()]
    levels = [
        Level(group, prior(group[0]), defaults[labels[group[0]]].form[1], labels[group[0]] in stated and not flat)
        for group in (*groups, *alone)
    ]
    if not (levels or steps.positions):
        return []
    sigma_at, alpha_at = satiation.sigma_at, satiation.outside_alpha_at
    sigma = Mover(sigma_at, prior(sigma_at), problem.fixed.get(sigma_at)) if groups or steps.positions else None
    alpha = Mover(alpha_at, prior(alpha_at)) if tilted else None
    slack = first_slack(design, layout) if first else None
    return [Constants(layout, levels, raising, slopes, steps, sigma, alpha, _log_outside(problem), slack)]


def _covers_the_line(problem: "AllocationProblem", position: int, stated: dict[str, Prior]) -> bool:
    """Is the parameter the coefficient itself, not its logarithm, and free to take any value?"""
    parameter = problem.layout.parameters[position]
    support = stated[parameter.label].form[5:] if parameter.label in stated else ()
    logged = sign_of(setting_for(parameter, problem.model.random or {}) or "normal")
    return not (logged or np.isfinite([parameter.lower, parameter.upper, *support]).any())


def _log_outside(problem: "AllocationProblem") -> float:
    return float(problem.regimes.log_outside.mean())
