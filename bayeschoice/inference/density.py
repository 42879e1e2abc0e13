"""The function that optimisers climb and samplers explore, and where to start on it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.errors import ModelError
from bayeschoice.inference.optimiser import Mode, find_mode
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central, resolved
from bayeschoice.terms import identification
from bayeschoice.terms.parameters import Parameter, Params
from bayeschoice.terms.space import Space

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

    def mode(self, start: Array, rounds: int = 12) -> Mode:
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

    @property
    def steps(self) -> Array:
        """A guess at a mode's ``factor``, before any curvature is known."""
        return np.diag(self.scales / np.sqrt(self.problem.weights.sum()))

    def at_bound(self, mode: Mode) -> Array:
        return self.space.near_bound(mode.u, self.problem.flat_space.sizes)

    def flat(self, mode: Mode) -> Array:
        """A mask of the coordinates along which the density barely bends."""
        return np.linalg.norm(mode.factor, axis=1) > _FLAT * self.scales

    def is_peak(self, mode: Mode) -> bool:
        """And not a point on a ridge that runs off, or where a climb gave up."""
        loose = self.flat(mode) & ~self.at_bound(mode)
        return mode.converged and not (loose & self.curved).any()

    def scores(self, mode: Mode) -> Array:
        """Each unit's weighted gradient along the columns of ``mode.factor``: coordinates by units.

        One that stands for several has the root of their number times their own, so that squares add up rightly.
        """
        problem, roots = self.problem, np.sqrt(np.maximum(self.problem.unit_counts, 1))

        def terms(u: Array) -> Array:
            return problem.by_unit(problem.weights * problem.log_likelihoods(self.space.theta(u))) / roots

        return central(terms, mode.u, mode.factor.T, resolved(1e-4, mode.u, mode.factor.T))

    def check_scores(self, mode: Mode, scores: Array) -> None:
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

    def _trading(self, mode: Mode, scores: Array) -> list[list[str]]:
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
