"""How far the priors have moved the estimates.

Raising a prior to a power moves a posterior mean at the rate of its covariance with the log prior (Kallioinen,
Paananen, Bürkner and Vehtari 2024). For a normal posterior that is ``H^-1 g``, with ``g`` the log prior's gradient.
"""

from dataclasses import dataclass

import numpy as np

from bayeschoice.contract.abilities import limits
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import listing
from bayeschoice.inference.density import Density
from bayeschoice.inference.optimiser import curvature_at
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.densities import Shape
from bayeschoice.terms.space import Space

MOST_SHIFT = 0.5  # of a posterior sd
_BLOCK_DRAWS = 1_000
_DOMINANT = 0.7  # a posterior that keeps this share of its prior's width cannot show where the data points
_OVERRULED = 2.0  # standard errors, between such a prior and the likelihood


@dataclass(frozen=True)
class Shifts:
    """In posterior sds, how far each prior (columns, by ``sources``) moves each free parameter (rows)."""

    by_source: Array
    sources: list[list[str]]
    noise: float  # the Monte Carlo error of a total
    resting: set[str]  # labels whose priors are left out, since the data is known to be unable to overrule them

    @property
    def total(self) -> Array:
        return self.by_source.sum(axis=1)

    @property
    def large(self) -> Array:
        return np.abs(self.total) > max(MOST_SHIFT, 3 * self.noise)


def prior_shifts(problem: Problem, thetas: Array) -> Shifts:
    """From draws as they were sampled."""
    from scipy.special import ndtri

    space = problem.space
    joint = [(block, part) for block, part in space.blocks if not getattr(block, "flat", False)]
    thetas = thetas[:: -(-len(thetas) // _BLOCK_DRAWS)] if joint else thetas
    raw = space.unlinked(thetas)
    logs = [_log_density(space, i, raw[:, at]) for i, at in enumerate(space.singles)]
    sources = [[space.layout.labels[at]] for at in space.singles]
    with np.errstate(all="ignore"):
        for block, _ in joint:
            logs.append(np.array([block.log_prior(block.unconstrain(theta[block.positions]))[0] for theta in raw]))
            sources.append([space.layout.labels[at] for at in block.positions])
    resting = {label for found in (problem.unsupported(), limits(problem)) for each in found.values() for label in each}
    kept = [i for i, labels in enumerate(sources) if resting.isdisjoint(labels) and np.isfinite(logs[i]).all()]
    centred = np.reshape([logs[i] - logs[i].mean() for i in kept], (len(kept), len(thetas)))
    # Normal scores, so that a few draws from a long tail do not decide.
    scores = ndtri((thetas[:, space.free].argsort(axis=0).argsort(axis=0) + 0.5) / len(thetas))
    noise = float(centred.sum(axis=0).std() / np.sqrt(len(thetas) / 3))
    return Shifts(scores.T @ centred.T / len(thetas), [sources[i] for i in kept], noise, resting)


def conflicts(problem: Problem, thetas: Array) -> list[str]:
    """Warnings of the priors that have moved an estimate by more than half its sd."""
    shifts, space = prior_shifts(problem, thetas), problem.space
    moved = [i for i in np.argsort(-np.abs(shifts.total)) if shifts.large[i]]
    pulls = shifts.by_source[moved] * np.sign(shifts.total[moved, None])
    blamed = list(dict.fromkeys(tuple(shifts.sources[j]) for j in (pulls.argmax(axis=1) if moved else ())))
    doubts = []
    if moved:
        estimates = listing((f"{space.labels[i]} by {shifts.total[i]:+.1f} sd" for i in moved), 5)
        doubts.append(f"{_named(space, blamed)} moved the estimate of {estimates}, or more. {_remedy(problem, blamed)}")
    for label, distance in _overruled(problem, thetas).items():
        if (label,) not in blamed:
            doubts.append(
                f"{_named(space, [(label,)])} overruled the data, which points to a value about {abs(distance):.0f} "
                f"standard errors {'higher' if distance > 0 else 'lower'}. {_remedy(problem, [(label,)])}"
            )
    return doubts


def _named(space: Space, sources: list[tuple[str, ...]]) -> str:
    words = space.describe()
    priors = listing((f"{listing(labels, 3)} ({words[labels[0]]})" for labels in sources), 4)
    return f"The prior of {priors} has" if len(sources) == 1 else f"The priors of {priors} have"


def _remedy(problem: Problem, sources: list[tuple[str, ...]]) -> str:
    if any(label in problem.stated_priors() for labels in sources for label in labels):
        return "Keep it only if you would defend it against this data; otherwise widen it, or check its units."
    own = {problem.layout.labels[at] for at in problem.space.singles}
    joint = not any(label in own for labels in sources for label in labels)  # priors= refuses those
    other = "hold the weakest of them at other values in fixed=" if joint else "try another in priors="
    return f"That is a default, and the data is too weak to overrule it: {other}, and compare."


def _log_density(space: Space, single: int, values: Array) -> Array:
    """Against a flat prior on the parameter; for a log-normal one, on its logarithm."""
    distribution, arguments = space.priors[single].untruncated()
    with np.errstate(all="ignore"):
        logged = np.log(values) if space.priors[single].form[0] == Shape.LOGNORMAL else 0.0
        return distribution.logpdf(values, *arguments) + logged


def _overruled(problem: Problem, thetas: Array) -> dict[str, float]:
    """The user's priors that are too tight for the draws to move, by a Newton step to the likelihood's maximum."""
    space, stated, tight = problem.space, problem.stated_priors(), []
    for i, at in enumerate(space.singles):
        if space.layout.labels[at] in stated:
            kept = np.ptp(np.quantile(thetas[:, at], [0.1, 0.9])) / np.ptp(space.quantile(i, np.array([0.1, 0.9])))
            tight += [i] * bool(kept > _DOMINANT)
    if not tight:
        return {}
    flat = problem.flat_space
    us = flat.unconstrained(thetas)
    mean, density, factor = us.mean(axis=0), Density(problem, flat), np.diag(us.std(axis=0))
    with np.errstate(all="ignore"):
        curvature, gradient = curvature_at(density, mean, factor, 1e-2), density(mean)[1] @ factor
        if not np.isfinite(curvature.sum() + gradient.sum()):
            return {}
        sizes = np.sqrt(np.abs(curvature.diagonal())) + 1e-150
        values, directions = np.linalg.eigh(curvature / np.outer(sizes, sizes))
        inverse = (directions / np.maximum(np.abs(values), 1e-8)) @ directions.T
        distances = inverse @ (gradient / sizes) / np.sqrt(inverse.diagonal())
    distances[: flat.singles.size] *= np.sign(flat.constrain(mean)[1])
    labels = {i: space.layout.labels[space.singles[i]] for i in tight}
    return {labels[i]: float(distances[i]) for i in tight if abs(distances[i]) > _OVERRULED}
