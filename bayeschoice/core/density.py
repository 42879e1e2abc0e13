"""The function that optimisers climb and samplers explore, and its mode and curvature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeschoice.core.problem import Params, Problem
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec import identification
from bayeschoice.spec.space import Space

type Objective = Callable[[Array], tuple[float, Array]]

_FLATTEST = 1e-6  # the least curvature, in the space's own scales, that a direction is taken to have


@dataclass(frozen=True)
class Density:
    """The log posterior in unbounded coordinates; in a ``flat`` space, the log likelihood."""

    problem: Problem
    space: Space

    def __call__(self, u: Array) -> tuple[float, Array]:
        theta, slopes = self.space.constrain(u)
        value, gradient = self.problem.value_and_gradient(theta)
        gradient = self.space.pullback(u, slopes, gradient)
        if self.space.flat:
            return value, gradient
        prior, prior_gradient = self.space.log_prior(u)
        return value + prior, gradient + prior_gradient

    @property
    def scales(self) -> Array:
        """Those of the default priors: a user's prior says nothing of the data's units."""
        bounded = np.zeros(self.space.size, dtype=bool)
        bounded[: len(self.space.bounds)] = np.isfinite(self.space.bounds).any(axis=1)
        return np.where(bounded, 1.0, self.problem.flat_space.scales)

    def start(self, given: Params | None = None) -> Array:
        """The default starting point, with any values that the user has ``given``."""
        problem, free = self.problem, set(self.space.labels)
        own = {label: value for label, value in problem.start().items() if label in free}
        theta = problem.vector({} if given is None else given, problem.vector(own, problem.flat_space.centre()))
        u = self.space.unconstrain(theta)
        if not np.isfinite(u).all():  # outside a prior's support, or on a bound
            u = np.where(np.isfinite(u), u, self.space.unconstrain(self.space.centre()))
        with np.errstate(all="ignore"):
            value, gradient = self(u)
        if not np.isfinite(value + gradient.sum()):
            raise ModelError(
                "The likelihood is not finite at the starting values. Look for a coefficient under log, sqrt or "
                "a division, and give it a start= or a prior that keeps it in range."
            )
        return u

    def mode(self, start: Array) -> "Mode":
        return find_mode(self, start, self.scales, len(self.problem.weights))

    def scores(self, mode: "Mode") -> Array:
        """Each unit's weighted gradient along the columns of ``mode.factor``: coordinates by units."""
        problem = self.problem

        def terms(u: Array) -> Array:
            return problem.by_unit(problem.weights * problem.log_likelihoods(self.space.theta(u)))

        step = 1e-4
        return np.array([(terms(mode.u + step * d) - terms(mode.u - step * d)) / (2 * step) for d in mode.factor.T])

    def check_scores(self, mode: "Mode", scores: Array) -> None:
        """Refuse parameters that trade off exactly, in ways that no design matrix shows."""
        if scores.shape[1] < 5 * len(scores) or not np.isfinite(scores).all():
            return  # too few units to tell
        scores = np.linalg.solve(mode.factor.T, scores) * self.scales[:, None]
        held = self.problem.held_labels
        singles = [self.space.layout.parameters[position].label for position in self.space.singles]
        rows = [i for i, label in enumerate(singles) if label not in held]
        gram = scores[rows] @ scores[rows].T
        sizes = np.maximum(np.sqrt(gram.diagonal()), 1e-2)
        if rows and (sets := identification.dependent_sets(gram, sizes, 1e-13)):
            raise identification.unidentified([[singles[rows[i]] for i in members] for members in sets], False)


@dataclass(frozen=True)
class Mode:
    """A maximum. ``factor @ factor.T`` is the inverse of the curvature there."""

    u: Array
    value: float
    factor: Array
    converged: bool


def find_mode(objective: Objective, start: Array, scales: Array, terms: int) -> Mode:
    """Climb by L-BFGS, measure the curvature, and climb again in coordinates that undo it."""
    u, factor = start, np.diag(scales / np.sqrt(terms))
    with np.errstate(all="ignore"):
        for _ in range(12):
            u = _climb(objective, u, factor)
            value, gradient = objective(u)
            relative = factor / scales[:, None]
            curvature = _curvature(objective, u, factor) + _FLATTEST * relative.T @ relative
            if not np.isfinite(curvature).all():
                return Mode(u, value, factor, False)
            sizes, directions = np.linalg.eigh(curvature)
            bends = np.maximum(np.abs(sizes), 1e-12 * np.abs(sizes).max())
            factor = factor @ (directions / np.sqrt(bends)) @ directions.T
            to_gain = 0.5 * np.sum((gradient @ factor) ** 2)
            if to_gain < 1e-8 + 1e-14 * abs(value) and bends.max() < 1e6 * bends.min():
                return Mode(u, value, factor, bool(sizes.min() > -1e-3 * sizes.max()))
    return Mode(u, value, factor, bool(to_gain < 1e-4))


def _climb(objective: Objective, u: Array, factor: Array) -> Array:
    from scipy.optimize import minimize

    at_start = objective(u)[0]

    def loss(z: Array) -> tuple[float, Array]:
        value, gradient = objective(u + factor @ z)
        if np.isfinite(value + gradient.sum()):
            return at_start - value, -(gradient @ factor)
        return 1e3 + z @ z, 2 * z  # finite, so that the line search backs off and does not give up

    options = {"maxiter": 200 + 2 * u.size, "maxcor": 30, "ftol": 1e-15, "gtol": 1e-6, "maxls": 40}
    return u + factor @ minimize(loss, np.zeros(u.size), jac=True, method="L-BFGS-B", options=options).x


def _curvature(objective: Objective, u: Array, factor: Array, step: float = 1e-4) -> Array:
    """Minus the second derivatives along the columns of ``factor``, by central differences of the gradient."""
    changes = np.array([objective(u - step * d)[1] - objective(u + step * d)[1] for d in factor.T])
    curvature = changes @ factor / (2 * step)
    return (curvature + curvature.T) / 2
