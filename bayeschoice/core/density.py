"""The function that optimisers climb and samplers explore, and its mode and curvature."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.core.problem import Params, Problem
from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec import identification
from bayeschoice.spec.parameters import Parameter
from bayeschoice.spec.space import Space

type Objective = Callable[[Array], tuple[float, Array]]

_FLATTEST = 1e-6  # the least curvature, in the space's own scales, that a direction is taken to have
_FLAT = 100.0  # a standard error of this many scales is no standard error
_TRIALS = 400  # of scattered points


@dataclass(frozen=True)
class Density:
    """The log posterior in unbounded coordinates; in a ``flat`` space, the log likelihood."""

    problem: Problem
    space: Space

    def __call__(self, u: Array) -> tuple[float, Array]:
        theta, slopes = self.space.constrain(u)
        value, gradient = self.problem.value_and_gradient(theta)
        gradient = self.space.pullback(u, slopes, gradient, theta)
        if self.space.flat:
            return value, gradient
        prior, prior_gradient = self.space.log_prior(u)
        return value + prior, gradient + prior_gradient

    @cached_property
    def scales(self) -> Array:
        """Those of the default priors: a user's prior says nothing of the data's units."""
        flat, cut = self.problem.flat_space, np.zeros(self.space.size, dtype=bool)
        cut[: len(flat.bounds)] = (self.space.bounds != flat.bounds).any(axis=1)
        return np.where(cut, 1.0, flat.scales)

    @cached_property
    def curved(self) -> Array:
        """A mask of the coordinates in which an expression is not linear."""
        curved = np.isin(self.space.singles, list(self.problem.layout.curved))
        return np.append(curved, np.zeros(self.space.size - curved.size, dtype=bool))

    def start(self, given: Params | None = None) -> Array:
        """The default starting point, with any values that the user has ``given``."""
        u = self.unchecked_start(given)
        if self.is_finite(u):
            return u
        kept = u != self.unchecked_start()
        for other in self.scattered() if self.curved.any() else ():
            other[kept] = u[kept]
            if self.is_finite(other):
                return other
        raise ModelError(
            "The likelihood is not finite at the starting values. Look for a coefficient under log, sqrt or "
            "a division, and give it a start=, or bounds= that keep it in range."
        )

    def unchecked_start(self, given: Params | None = None) -> Array:
        problem, free = self.problem, dict(zip(self.space.labels, self.space.parameters, strict=True))
        own = {}
        for label, value in problem.start().items():
            if label in free and (signed := [x for x in (-value, value) if _within(free[label], x)]):
                own[label] = signed[-1]
        theta = problem.vector({} if given is None else given, problem.vector(own, problem.flat_space.centre()))
        u = self.space.unconstrain(theta)
        if not np.isfinite(u).all():  # outside a prior's support, or on a bound
            u = np.where(np.isfinite(u), u, self.space.unconstrain(self.space.centre()))
        return u

    def scattered(self, which: Array | None = None) -> Iterator[Array]:
        """Unrelated points, with other signs and sizes in some coordinates: by default the `curved` ones."""
        space, flat, start = self.space, self.problem.flat_space, self.unchecked_start()
        rng, theta = np.random.default_rng(0), space.theta(start)
        for trial in range(_TRIALS):
            # Later trials are mostly positive, since a logarithm may need many signs right at once.
            signs = np.where(rng.random(flat.sizes.size) < 0.5 + 0.45 * (trial % 3 == 2), 1, -1) if trial else -1
            theta[space.singles] = flat.locations + signs * flat.sizes * 10 ** rng.uniform(-1.5, 0, flat.sizes.size)
            u = space.unconstrain(theta)
            usable = np.isfinite(u) & (np.arange(u.size) < flat.sizes.size)
            u = np.where(usable, u, start + self.scales * rng.normal(size=u.size) / 2)
            yield np.where(self.curved if which is None else which, u, start)

    def is_finite(self, u: Array) -> bool:
        with np.errstate(all="ignore"):
            value, gradient = self(u)
            return bool(np.isfinite(value + gradient.sum()))

    def mode(self, start: Array, rounds: int = 12) -> "Mode":
        terms = float(self.problem.weights.sum())
        mode = find_mode(self, start, self.scales, terms, rounds)
        # Beside a bound a coordinate has no slope left, so a climb that overshot there is put back.
        for _ in range(3 if self.space.bounded.any() else 0):
            with np.errstate(all="ignore"):
                inside = self.space.stepped_inside(mode.u, self.problem.flat_space.sizes)
                stuck = (inside - mode.u) * self(inside)[1] > 0
            if not stuck.any():
                break
            other = find_mode(self, np.where(stuck, inside, mode.u), self.scales, terms, rounds)
            if not other.value > mode.value + 1e-7:
                break
            mode = other
        return mode

    def flat(self, mode: "Mode") -> Array:
        """A mask of the coordinates along which the density barely bends."""
        return np.linalg.norm(mode.factor, axis=1) > _FLAT * self.scales

    def is_peak(self, mode: "Mode") -> bool:
        """And not a point on a ridge that runs off, or where a climb gave up."""
        loose = self.flat(mode) & ~self.space.near_bound(mode.u, self.problem.flat_space.sizes)
        return mode.converged and not (loose & self.curved).any()

    def scores(self, mode: "Mode") -> Array:
        """Each unit's weighted gradient along the columns of ``mode.factor``: coordinates by units.

        One that stands for several has the root of their number times their own, so that squares add up rightly.
        """
        problem, roots = self.problem, np.sqrt(np.maximum(self.problem.unit_counts, 1))

        def terms(u: Array) -> Array:
            return problem.by_unit(problem.weights * problem.log_likelihoods(self.space.theta(u))) / roots

        step = _resolved(1e-4, mode.u, mode.factor)
        return np.array([(terms(mode.u + step * d) - terms(mode.u - step * d)) / (2 * step) for d in mode.factor.T])

    def check_scores(self, mode: "Mode", scores: Array) -> None:
        """Refuse parameters that trade off exactly, in ways that no design matrix shows."""
        if self._trading(mode, scores):
            self.check_identified()

    def check_identified(self) -> None:
        """Refuse parameters that trade off at several unrelated points. At one, they may by chance."""
        start, sets = self.unchecked_start(), None
        points = (u if self.curved.any() else start for u in self.scattered())
        rng, linear = np.random.default_rng(0), self.scales * ~self.curved
        points = (u + 0.2 * linear * rng.normal(size=u.size) for u in points)
        for u in itertools.islice(filter(self.is_finite, points), identification.POINTS):
            point = Mode(u, 0.0, np.diag(self.scales), True)
            with np.errstate(all="ignore"):
                if not (found := self._trading(point, self.scores(point))):
                    return
            sets = sets or found
        if sets:
            raise identification.unidentified(sets, False)

    def _trading(self, mode: "Mode", scores: Array) -> list[list[str]]:
        if scores.shape[1] < 5 * len(scores) or not np.isfinite(scores).all():
            return []  # too few units to tell
        scores = np.linalg.solve(mode.factor.T, scores) * self.scales[:, None]
        held = self.problem.held_labels
        singles = [self.space.layout.parameters[position].label for position in self.space.singles]
        rows = [i for i, label in enumerate(singles) if label not in held]
        gram = scores[rows] @ scores[rows].T
        sets = identification.dependent_sets(gram, np.maximum(np.sqrt(gram.diagonal()), 1e-2), 1e-13) if rows else []
        return [[singles[rows[i]] for i in members] for members in sets]


def _within(parameter: Parameter, value: float) -> bool:
    return not parameter.bounded or parameter.lower < value < parameter.upper


@dataclass(frozen=True)
class Mode:
    """A maximum. ``factor @ factor.T`` is the inverse of the curvature there.

    A search from several starts lists the ``rivals`` that it found, and whether one start ``alone`` reached this.
    """

    u: Array
    value: float
    factor: Array
    converged: bool
    rivals: tuple["Mode", ...] = ()
    alone: bool = False


def find_mode(objective: Objective, start: Array, scales: Array, terms: float, rounds: int = 12) -> Mode:
    """Climb by L-BFGS, measure the curvature, and climb again in coordinates that undo it."""
    u, factor = start, np.diag(scales / np.sqrt(terms))
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            u = climb(objective, u, factor)
            value, gradient = objective(u)
            relative = factor / scales[:, None]
            curvature = curvature_at(objective, u, factor) + _FLATTEST * relative.T @ relative
            if not np.isfinite(curvature).all():
                return Mode(u, value, factor, False)
            sizes, directions = np.linalg.eigh(curvature)
            bends = np.maximum(np.abs(sizes), 1e-12 * np.abs(sizes).max())
            factor = factor @ (directions / np.sqrt(bends)) @ directions.T
            to_gain = 0.5 * np.sum((gradient @ factor) ** 2)
            if to_gain < 1e-8 + 1e-14 * abs(value) and bends.max() < 1e6 * bends.min():
                return Mode(u, value, factor, bool(sizes.min() > -1e-3 * sizes.max()))
    return Mode(u, value, factor, bool(to_gain < 1e-4))


def climb(objective: Objective, u: Array, factor: Array, tolerance: float = 1e-15) -> Array:
    """One run of L-BFGS along the columns of ``factor``, which steps back from where the objective is not finite."""
    from scipy.optimize import minimize

    at_start = objective(u)[0]
    best = (np.inf, np.zeros(u.size), np.zeros(u.size))  # the least loss so far, its place and its gradient

    def loss(z: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = objective(u + factor @ z)
        if np.isfinite(value + gradient.sum()):
            found = at_start - value, -(gradient @ factor)
            best = (found[0], z.copy(), found[1]) if found[0] < best[0] else best
            return found
        # The far side of a parabola, so that the line search about halves its step. A huge value would stop it dead.
        return best[0] + abs(float(best[2] @ (z - best[1]))), -3 * best[2]

    options = {"maxiter": 200 + 2 * u.size, "maxcor": 30, "ftol": tolerance, "gtol": 1e-6, "maxls": 40}
    end = minimize(loss, np.zeros(u.size), jac=True, method="L-BFGS-B", options=options)
    return u + factor @ (end.x if end.fun <= best[0] + 1e-9 and np.isfinite(best[0]) else best[1])


def curvature_at(objective: Objective, u: Array, factor: Array, step: float = 1e-4) -> Array:
    """Minus the second derivatives along the columns of ``factor``, by central differences of the gradient."""
    step = _resolved(step, u, factor)
    changes = np.array([objective(u - step * d)[1] - objective(u + step * d)[1] for d in factor.T])
    curvature = changes @ factor / (2 * step)
    return (curvature + curvature.T) / 2


def _resolved(step: float, u: Array, factor: Array) -> float:
    """A step that the rounding of ``u`` does not blur, as it would a short one in the log of a far bound's distance."""
    rounding = np.spacing(np.abs(u)) / np.maximum(np.linalg.norm(factor, axis=1), 1e-300)
    return float(np.clip(1e5 * rounding.max(initial=0.0), step, max(step, 0.02)))
