"""Fitting latent classes: many starts, labels put in order, and plain words about what went wrong."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from bayeschoice.compose.classes.problem import ClassProblem
from bayeschoice.compose.classes.search import Maximum, SearchSettings, favourite, find_maxima
from bayeschoice.compose.classes.symmetry import Symmetry
from bayeschoice.compose.wrapper import Wrapper
from bayeschoice.contract.abilities import ability
from bayeschoice.errors import MismatchError, listing
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import estimate_at
from bayeschoice.inference.posterior import sample_from
from bayeschoice.inference.settings import Method, PosteriorSettings, Settings
from bayeschoice.numerics.compiled import Array

_NEAR_TIE = 10.0  # in log likelihood
_LEAST_SHARE = 0.02
_MOST_SWAPS = 0.01


@dataclass(frozen=True, kw_only=True)
class ClassPosteriorSettings(PosteriorSettings, SearchSettings):
    pass


def estimate_classes(problem: Wrapper, settings: SearchSettings, by_em: bool = False) -> Estimate:
    """``problem`` is a `ClassProblem`, or has gaps and wraps one."""
    classes, sampled = cast(ClassProblem, ability(problem, ClassProblem)), isinstance(settings, PosteriorSettings)
    density = Density(problem, problem.space if sampled else problem.flat_space)
    symmetry = Symmetry(problem, classes, problem.stated_priors() if sampled else {})
    maxima = find_maxima(density, symmetry, settings, by_em)
    estimate, used = (_sample if sampled else _maximise)(density, symmetry, maxima, settings)
    estimate.details["modes"] = modes = _described(density, symmetry, maxima, used)
    if by_em:
        estimate.details["em_log_likelihoods"] = used.trace
    estimate.doubts += _about_rivals(modes, sampled) + _about_collapse(symmetry, estimate, used)
    return estimate


METHODS = {
    "posterior": Method(estimate_classes, ClassPosteriorSettings),
    "ml": Method(estimate_classes, SearchSettings),
    "em": Method(partial(estimate_classes, by_em=True), SearchSettings),
}


def _maximise(
    density: Density, symmetry: Symmetry, maxima: list[Maximum], settings: Settings
) -> tuple[Estimate, Maximum]:
    """At the highest maximum that is finite. A small class can often be fitted perfectly by an infinite one."""
    refusals = []
    for maximum in maxima:
        try:
            estimate = estimate_at(density, maximum.mode, settings)
        except MismatchError as refusal:
            refusals.append(refusal)
            continue
        if refusals:
            estimate.doubts.append(
                f"The estimates are those of the best finite maximum. The log likelihood reaches "
                f"{maxima[0].mode.value:.2f} elsewhere. {refusals[0]} Or fit the posterior, or fewer classes."
            )
        return estimate, maximum
    raise MismatchError(f"{refusals[0]} A class may be empty, or the same as another: try fewer, or the posterior.")


def _sample(
    density: Density, symmetry: Symmetry, maxima: list[Maximum], settings: Settings
) -> tuple[Estimate, Maximum]:
    """Round the mode that holds most of the posterior. Every draw is relabelled to agree with it."""
    used = favourite(density, maxima)
    density.check_identified()  # away from the mode, where classes that coincide would look unidentified
    estimate = sample_from(density, used.mode, cast(PosteriorSettings, settings))
    swaps = 0
    for at in np.ndindex(estimate.draws.shape[:2]) if symmetry.pairs() else ():
        order = symmetry.matching(symmetry.posterior(estimate.draws[at]), used.posterior)
        if (order != np.arange(len(order))).any():
            estimate.draws[at] = symmetry.permuted(estimate.draws[at], order)
            swaps += 1
    estimate.details["relabelled"] = share = swaps / estimate.draws[..., 0].size
    if share > _MOST_SWAPS:
        estimate.doubts.append(
            f"The classes swap places while sampling: {share:.0%} of the draws had to be relabelled. The data barely "
            "tells them apart, so their own coefficients are doubtful. Forecasts and LOO do not depend on labels."
        )
    return estimate, used


def _described(density: Density, symmetry: Symmetry, maxima: list[Maximum], used: Maximum) -> list[dict[str, Any]]:
    problem, space = density.problem, density.space
    masses = np.exp(np.array([maximum.log_mass for maximum in maxima]) - max(maximum.log_mass for maximum in maxima))
    modes = []
    for maximum, mass in zip(maxima, masses / masses.sum(), strict=True):
        theta = space.theta(maximum.mode.u)
        modes.append(
            {"used": maximum is used, "log_likelihood": float(problem.log_likelihoods(theta) @ problem.weights)}
            | ({} if space.flat else {"posterior_mass": float(mass)})
            | {"starts": maximum.starts, "shares": symmetry.sizes(maximum.posterior).tolist()}
            | {"estimates": dict(zip(space.labels, theta[space.free].tolist(), strict=True))}
        )
    return modes


def _about_rivals(modes: list[dict[str, Any]], sampled: bool) -> list[str]:
    used = next(mode for mode in modes if mode["used"])
    rivals = [
        mode
        for mode in modes
        if mode is not used
        and (mode["log_likelihood"] > used["log_likelihood"] - _NEAR_TIE or mode.get("posterior_mass", 0) > 0.01)
    ]
    doubts = []
    if rivals:
        others = listing((f"{mode['log_likelihood']:.2f}" for mode in rivals), 5)
        scope = (
            f"The chains started there. It holds about {used['posterior_mass']:.0%} of the posterior, and the draws "
            "may miss the rest."
            if sampled
            else "Standard errors take no account of the others."
        )
        doubts.append(
            f"The starts disagree: there are several modes, or local maxima, that nearly tie. This fit is at a log "
            f"likelihood of {used['log_likelihood']:.2f}, beside {others}. {scope} Compare them in fit.modes(), and "
            "fit another by giving its row as start=."
        )
    if used["starts"] == 1 and (total := sum(mode["starts"] for mode in modes)) > 1:
        doubts.append(f"Only 1 of {total} starts reached this mode, so a better one may be unfound. Raise starts=.")
    return doubts


def _about_collapse(symmetry: Symmetry, estimate: Estimate, used: Maximum) -> list[str]:
    draws, names = estimate.draws.reshape(-1, estimate.draws.shape[2]), [part.name for part in symmetry.parts]
    sizes = symmetry.sizes(used.posterior)
    if estimate.point is None and symmetry.problem.cost == 1:
        some = draws[:: max(len(draws) // 200, 1)]
        sizes = np.median([symmetry.sizes(symmetry.posterior(theta)) for theta in some], axis=0)
    doubts = [
        f"Class {name} has all but collapsed: it holds {size:.1%} of the people, so little is known of its "
        "coefficients. Fit fewer classes."
        for name, size in zip(names, sizes, strict=True)
        if size < _LEAST_SHARE
    ]
    for a, b in symmetry.pairs():
        if _indistinct(draws[:, symmetry.parts[a].positions] - draws[:, symmetry.parts[b].positions]):
            doubts.append(
                f"Classes {names[a]} and {names[b]} cannot be told apart: their coefficients differ by no more than "
                "their uncertainty, so they may collapse into one. Fit fewer classes."
            )
    return doubts


def _indistinct(differences: Array) -> bool:
    """By Wald's test at 5%, from draws by parameters."""
    from scipy.stats import chi2

    differences = differences[:, differences.std(axis=0) > 0]
    if len(differences) < 10 * differences.shape[1] or not differences.size:
        return False
    scaled = differences / differences.std(axis=0)
    mean = scaled.mean(axis=0)
    return bool(chi2.sf(mean @ np.linalg.pinv(np.atleast_2d(np.cov(scaled.T))) @ mean, mean.size) > 0.05)
