"""Intervals that allow for survey weights and for a person's repeated choices.

With ``H`` the curvature and ``J`` the covariance of the units' scores, the estimates vary by ``H^-1 J H^-1``. A point
estimate draws from that. A posterior's draws are stretched to it about their mean (Williams and Savitsky 2021).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import listing
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.optimiser import Mode, curvature_at
from bayeschoice.inference.settings import Settings
from bayeschoice.numerics.compiled import Array

UNADJUSTED = "unadjusted_posterior"  # the group that keeps the draws as they were sampled

_LEAST_UNITS, _LEAST_UNITS_A_PARAMETER = 20, 2
_WIDER = 1.3  # a clustered sd over the posterior's own, beyond which that is too narrow
_LEAST_CURVATURE = 0.5  # as a share of what the draws' own spread implies


@dataclass(frozen=True)
class Sampling:
    """How the data was gathered, as far as it bears on the intervals, and what the user asked for."""

    weighted: bool
    clustered: bool  # a person has several terms of the likelihood
    units: int
    parameters: int
    asked: bool | None

    @classmethod
    def of(cls, problem: Problem, settings: Settings) -> "Sampling":
        counted = problem.counts > 0
        weights, units = problem.survey_weights[counted], problem.unit_counts.sum()
        weighted = bool(np.ptp(weights[weights > 0]) > 1e-9 * weights.max() or (weights == 0).any())
        return cls(weighted, bool(problem.counts.sum() > units), int(units), problem.flat_space.size, settings.robust)

    @property
    def enough(self) -> bool:
        return self.units >= max(_LEAST_UNITS, _LEAST_UNITS_A_PARAMETER * self.parameters)

    def wanted(self, sampled: bool) -> bool:
        return self.weighted or (self.clustered and not sampled) if self.asked is None else self.asked


def draws_robustly(problem: Problem, settings: Settings) -> bool:
    """Should a point estimate's normal draws, and so its intervals, have the robust covariance?"""
    sampling = Sampling.of(problem, settings)
    return sampling.wanted(sampled=False) and sampling.enough


def allow_for_sampling(problem: Problem, settings: Settings, estimate: Estimate) -> None:
    """Stretch a posterior's draws if that is called for, and say what was or could not be done."""
    sampling, sampled = Sampling.of(problem, settings), estimate.point is None
    to_check = sampled and sampling.clustered and sampling.asked is None
    if not sampling.enough:
        if sampling.wanted(sampled) or to_check or (not sampled and sampling.units <= sampling.parameters):
            estimate.doubts.append(
                f"Robust standard errors need many more independent units than parameters, and there are "
                f"{sampling.units:,} for {sampling.parameters}. The intervals make no allowance for weights or "
                f"repeated choices, and may be too narrow.{'' if sampled else ' Do not rely on robust_sd.'}"
            )
    elif sampling.wanted(sampled):
        if _stretch(problem, estimate) if sampled else np.isfinite(np.asarray(estimate.robust_covariance)).all():
            estimate.robust = True
            estimate.notes.append(_note(sampling, problem.model.person, sampled))
    elif to_check and (sandwich := _sandwich(problem, estimate)):
        estimate.doubts += _too_narrow(problem, sandwich, sampling)


@dataclass(frozen=True)
class _Sandwich:
    """The draws as ``mean + z @ factor.T``, where ``z`` has unit curvature and should have ``covariance``."""

    mean: Array
    factor: Array
    z: Array
    covariance: Array


def _sandwich(problem: Problem, estimate: Estimate) -> _Sandwich | None:
    space = problem.space
    us = space.unconstrained(estimate.draws.reshape(-1, estimate.draws.shape[2]))
    mean, sds = us.mean(axis=0), us.std(axis=0)
    if len(us) < 3 * space.size or not (sds > 0).all():
        return None
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(us.T)))
    factor = sds[:, None] * directions * np.sqrt(np.maximum(sizes, 1e-14))
    density = Density(problem, space)
    with np.errstate(all="ignore"):
        whole, prior = (curvature_at(part, mean, factor, 1e-3) for part in (density, space.log_prior))
        scores = density.scores(Mode(mean, 0.0, factor, True))
    if not np.isfinite(whole.sum() + scores.sum()):
        return None
    roots = np.sqrt(problem.unit_counts)
    scores -= np.outer(scores @ roots / (roots @ roots), roots)
    # The prior counts on both sides. So does whatever else holds the draws in, such as a bound or a cliff.
    floored = _with_eigenvalues(whole, lambda sizes: np.maximum(sizes, _LEAST_CURVATURE))
    spread = scores @ scores.T + _with_eigenvalues(prior + floored - whole, lambda sizes: np.maximum(sizes, 0))
    root = _with_eigenvalues(floored, lambda sizes: sizes**-0.5)
    factor = factor @ root
    return _Sandwich(mean, factor, np.linalg.solve(factor, (us - mean).T).T, root @ spread @ root)


def _stretch(problem: Problem, estimate: Estimate) -> bool:
    """In unbounded coordinates, so that every draw keeps to the bounds."""
    if (sandwich := _sandwich(problem, estimate)) is None:
        estimate.doubts.append(
            "The intervals could not be made robust, since there are too few draws or the likelihood is not finite at "
            "their mean. They make no allowance for weights or repeated choices. Raise draws=."
        )
        return False
    space = problem.space
    root = _with_eigenvalues(sandwich.covariance, lambda sizes: np.sqrt(np.maximum(sizes, 0)))
    estimate.groups[UNADJUSTED] = labelled.parameter_dataset(estimate.draws[:, :, space.free], space.parameters)
    estimate.draws = space.thetas(sandwich.mean + sandwich.z @ root @ sandwich.factor.T).reshape(estimate.draws.shape)
    return True


def _too_narrow(problem: Problem, sandwich: _Sandwich, sampling: Sampling) -> list[str]:
    from scipy.special import chdtri

    space, freedom = problem.space, sampling.units - 1
    slopes = space.jacobian(sandwich.mean) @ sandwich.factor
    ratios = np.sqrt(np.vecdot(slopes @ sandwich.covariance, slopes) / np.vecdot(slopes, slopes))
    # With few people, chance alone would pass the limit.
    wider = ratios > max(_WIDER, np.sqrt(chdtri(freedom, 0.01 / len(ratios)) / freedom))
    if not wider.any():
        return []
    labels = [space.labels[i] for i in np.argsort(-np.nan_to_num(ratios)) if wider[i]]
    return [
        f"A person's choices are not independent, as the model takes them to be, so its intervals are too narrow: "
        f"clustered by {problem.model.person!r}, the sd of {listing(labels, 5)} is up to {np.nanmax(ratios):.1f} times "
        "as large. Let tastes differ between people, with random=, or widen the intervals with fit(robust=True)."
    ]


def _note(sampling: Sampling, person: str | None, sampled: bool) -> str:
    reasons = ["the weights"] * sampling.weighted + [f"clustering by {person!r}"] * sampling.clustered
    columns = (
        "So is sd; classical_sd is that of the draws as sampled"
        if sampled
        else "They go with robust_sd; sd is classical"
    )
    return f"The intervals and draws are robust (sandwich){' to ' * bool(reasons)}{' and '.join(reasons)}. {columns}."


def _with_eigenvalues(matrix: Array, change: Callable[[Array], Array]) -> Array:
    sizes, directions = np.linalg.eigh(matrix)
    return (directions * change(sizes)) @ directions.T
