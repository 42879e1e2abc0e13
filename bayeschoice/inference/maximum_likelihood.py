"""Maximum likelihood, with classical and robust standard errors and normal draws."""

import numpy as np

from bayeschoice.contract.abilities import limits
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import MismatchError, listing
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.optimiser import Mode
from bayeschoice.inference.sandwich import draws_robustly
from bayeschoice.inference.search import highest_mode, search_doubts
from bayeschoice.inference.settings import Settings
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.space import Space

DRAWS = 4_000
_REDRAWS = 200
_CLIFF = 20.0  # a fall in log likelihood within two standard errors, where a normal falls by 2


def maximum_likelihood(problem: Problem, settings: Settings) -> Estimate:
    density = Density(problem, problem.flat_space)
    return estimate_at(density, highest_mode(density, settings.start), settings)


def estimate_at(density: Density, mode: Mode, settings: Settings) -> Estimate:
    """Standard errors and draws at a maximum of the likelihood, however it was found."""
    space, problem = density.space, density.problem
    scores = density.scores(mode)
    flat = density.flat(mode)
    at_bound = flat & density.at_bound(mode)
    at_limit = _at_limit(density, mode, flat)
    at_bound &= ~at_limit
    if (flat & ~at_bound & ~at_limit & density.curved).any():
        density.check_identified()
        raise MismatchError(
            f"The search found no finite maximum: from its best start, {listing(_labels(space, mode.u, flat), 20)} ran "
            f"off along a ridge, at a log likelihood of {mode.value:.2f}. The data may favour a limit of this form, "
            "such as a power or a scale without end. Give start= or bounds=, simplify the form, or fit the posterior."
        )
    if (flat & ~at_bound & ~at_limit).any():
        raise MismatchError(
            f"The likelihood has no single finite maximum in {listing(_labels(space, mode.u, flat), 20)}: they are "
            "not identified, or some outcome is predicted perfectly (separation). Remove or fix one of them."
        )
    # A parameter on its bound is held there: the curvature says nothing about its error.
    factor = without(mode.factor, at_bound | at_limit)
    with np.errstate(invalid="ignore"):  # a maximum on the edge of the model has no scores, and so no robust errors
        covariance, robust = factor @ factor.T, factor @ (scores @ scores.T) @ factor.T
    estimate = normal_estimate(space, mode.u, covariance, robust, settings, draws_robustly(problem, settings))
    if at_bound.any():
        estimate.doubts.append(
            f"{listing(_labels(space, mode.u, at_bound))} ended pressed against a bound, and is held there with no "
            "standard error. The data asks for a value that the model does not allow: fix it, or simplify the model."
        )
    if at_limit.any():
        _withhold_errors(estimate, density, mode, at_limit)
    estimate.doubts += search_doubts(density, mode)
    if not mode.converged:
        estimate.doubts.append(
            "The search for the maximum did not converge, so estimates and standard errors may be wrong. Try "
            "start= with other values, or a simpler model."
        )
    return estimate


def without(factor: Array, held: Array) -> Array:
    """The factor of a covariance, given the coordinates ``held``."""
    normals = np.linalg.qr(factor[held].T)[0]
    return np.where(held[:, None], 0.0, factor - factor @ normals @ normals.T)


def normal_estimate(
    space: Space, u: Array, covariance: Array, robust: Array, settings: Settings, draw_robust: bool = False
) -> Estimate:
    """A point estimate from its covariances in ``u``. Draws are normal in ``u``, so they keep to the bounds.

    ``draw_robust`` comes from `draws_robustly`.
    """
    drawn, jacobian = robust if draw_robust and np.isfinite(robust).all() else covariance, space.jacobian(u)
    return Estimate(
        draws=_draws_within_bounds(space, u, drawn, settings.draws or DRAWS, settings.rng())[None],
        point=space.theta(u),
        covariance=jacobian @ covariance @ jacobian.T,
        robust_covariance=jacobian @ robust @ jacobian.T,
    )


def _draws_within_bounds(space: Space, u: Array, covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """Under the user's own bounds a coefficient is normal as it stands, and cut off at them.

    Its logarithm would be a poor normal: one that is two standard errors above 0 would have a tail far too long.
    """
    if not (bounded := np.flatnonzero(space.bounded)).size:
        return space.thetas(u + normal_draws(covariance, count, rng))
    (theta, slopes), (lower, upper) = space.constrain(u), space.bounds[bounded].T
    steps = normal_draws(covariance, count, rng)
    for _ in range(_REDRAWS):
        values = theta[space.singles[bounded]] + slopes[bounded] * steps[:, bounded]
        if not (outside := ((values < lower) | (values > upper)).any(axis=1)).any():
            break
        steps[outside] = normal_draws(covariance, int(outside.sum()), rng)
    thetas = space.thetas(u + steps)
    values = theta[space.singles[bounded]] + slopes[bounded] * steps[:, bounded]
    thetas[:, space.singles[bounded]] = np.clip(values, lower, upper)
    return thetas


def normal_draws(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws with mean 0. The covariance may be singular, and its entries of very different sizes."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisor = np.where(sd > 0, sd, 1.0)
    sizes, directions = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    root = (directions * np.sqrt(np.maximum(sizes, 0))) @ directions.T
    return rng.standard_normal((count, len(sd))) @ root * sd


def _at_limit(density: Density, mode: Mode, flat: Array) -> Array:
    """Coordinates of the problem's `limits` that ran off, or lie so near a cliff that draws would fall over it."""
    labels = [label for labels in limits(density.problem).values() for label in labels]
    found = _coordinates(density.space, mode.u, labels) if labels else np.zeros_like(flat)
    for i in np.flatnonzero(found & ~flat):
        step = np.where(
            np.arange(flat.size) == i, 2 / np.linalg.norm(np.linalg.solve(mode.factor, np.eye(flat.size)[i])), 0
        )
        with np.errstate(all="ignore"):
            found[i] = not min(density(mode.u + step)[0], density(mode.u - step)[0]) > mode.value - _CLIFF
    return found


def _withhold_errors(estimate: Estimate, density: Density, mode: Mode, at_limit: Array) -> None:
    """Give no standard error for the parameters that each coordinate ``at_limit`` moves most, and say why."""
    moves = np.abs(_moves(density.space, mode.u)[:, at_limit])
    stuck = (moves >= 0.1 * moves.max(axis=0)).any(axis=1)
    for matrix in (estimate.covariance, estimate.robust_covariance):
        if matrix is not None:
            matrix[stuck], matrix[:, stuck] = 0.0, 0.0
    for reason, labels in limits(density.problem).items():
        if named := [label for label in np.array(density.space.labels)[stuck] if label in labels]:
            estimate.doubts.append(
                f"The likelihood is flat on one side of {listing(named)}, so no standard error is given. {reason}."
            )


def _moves(space: Space, u: Array) -> Array:
    """Labels by coordinates: how each moves each, seen from where a bound does not yet hide it."""
    return space.jacobian(np.clip(u, -5, 5))


def _coordinates(space: Space, u: Array, labels: list[str]) -> Array:
    return _moves(space, u)[np.isin(space.labels, labels)].any(axis=0)


def _labels(space: Space, u: Array, coordinates: Array) -> list[str]:
    moved = _moves(space, u)[:, coordinates].any(axis=1)
    return [label for label, is_moved in zip(space.labels, moved, strict=True) if is_moved]
