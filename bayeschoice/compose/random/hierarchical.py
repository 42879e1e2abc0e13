"""The posterior of random coefficients, with each person's own sampled beside the population's parameters.

A person is a vector ``z`` of standard normals. Those whose choices say little are in effect non-centred, and those
whose choices say much are centred (Papaspiliopoulos, Roberts and Sköld 2007).
"""

import dataclasses
import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.contract.abilities import INDIVIDUAL
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.nuts import CHAINS, DRAWS, run_nuts
from bayeschoice.inference.optimiser import Mode, Objective
from bayeschoice.inference.settings import PosteriorSettings
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central

_NEWTON_STEPS, _PAIRS, _STEP = 12, 8, 1e-3
_KEPT_CELLS = 8_000_000  # of people's coefficients; beyond that, each draw keeps only some people's, in turn


class Hierarchy:
    """The joint density, in coordinates ``(a, e)`` in which it is near a standard normal.

    The population is at ``u = mode + F a``, by the curvature of the integrated likelihood. A person is at
    ``z = centre + B a + D C e``, by the normal approximation to ``z`` given ``u``, where ``B`` is ``follow`` and ``C``
    is ``root``. The diagonal ``D`` narrows ``z`` as a spread grows, as far as the person's choices have ``informed``
    it. This is a change of variables, so a poor approximation costs speed but never accuracy.
    """

    def __init__(self, problem: RandomProblem, mode: Mode, rng: np.random.Generator) -> None:
        self.problem = problem
        self.mode = mode
        self.shape = (len(problem.tastes), len(problem.units))
        self.size = mode.u.size + self.shape[0] * self.shape[1]
        with np.errstate(all="ignore"):
            self._approximate(rng)
        self.informed = 1 - (self.root**2).sum(axis=1)
        singles = problem.space.singles
        self.spreads = (problem.tastes.sds[:, None] == singles) @ mode.factor[: len(singles)]  # a to changes in ln sd

    def joint(self, u: Array, z: Array) -> tuple[float, Array, Array]:
        """The log density, and its gradients in ``u`` and ``z``."""
        problem, space = self.problem, self.problem.space
        theta, slopes = space.constrain(u)
        beta, pullback = problem.tastes.coefficients(theta, z)
        value, in_base, in_beta = problem.given_people(theta, beta)
        in_theta, in_z = pullback(in_beta)
        in_theta[: in_base.size] += in_base
        prior, in_prior = space.log_prior(u)
        return value + prior - 0.5 * float(np.vdot(z, z)), space.pullback(u, slopes, in_theta) + in_prior, in_z - z

    def split(self, x: Array) -> tuple[Array, Array]:
        return self._place(x)[:2]

    def __call__(self, x: Array) -> tuple[float, Array]:
        u, z, shrink, offset = self._place(x)
        value, in_u, in_z = self.joint(u, z)
        in_spreads = -np.vecdot(self.informed, in_z * offset + 1)
        in_a = in_u @ self.mode.factor + self.follow @ in_z.ravel() + in_spreads @ self.spreads
        log_jacobian = -self.informed.sum(axis=1) @ self.spreads @ x[: u.size]
        return value + log_jacobian, np.concatenate([in_a, _times(self.root, in_z * shrink).ravel()])

    def _place(self, x: Array) -> tuple[Array, Array, Array, Array]:
        a, e = x[: self.mode.u.size], x[self.mode.u.size :].reshape(self.shape)
        shrink = np.exp(self.informed * -(self.spreads @ a)[:, None])
        offset = shrink * _times(self.root, e)
        z = self.centre + (a @ self.follow).reshape(self.shape) + offset
        return self.mode.u + self.mode.factor @ a, z, shrink, offset

    def _approximate(self, rng: np.random.Generator) -> None:
        """Newton's steps for everybody at once, with slopes and curvatures averaged over the approximation itself."""
        u, still, count = self.mode.u, np.zeros((self.shape[0], 1)), self.shape[0]
        self.centre, self.root = np.zeros(self.shape), np.zeros((count, *self.shape))
        for _ in range(_NEWTON_STEPS):
            noise = [_times(self.root, e) for e in rng.standard_normal((_PAIRS, *self.shape))]
            spread = [self.centre + sign * each for each in noise for sign in (1, -1)]
            bends = central(partial(self._slope, spread, u), still, -np.eye(count)[:, :, None], _STEP)
            sizes, axes = np.linalg.eigh(bends.T)
            # People's choices only narrow the prior, except where the likelihood is not log-concave.
            self.root = np.ascontiguousarray(((axes / np.sqrt(np.maximum(sizes, 1.0))[:, None]) @ axes.mT).T)
            step = self._solve(self._slope(spread, u, still))
            self.centre = self.centre + step / np.maximum(2 * np.linalg.norm(step, axis=0), 1.0)
        changes = central(lambda at: self._slope(spread, at, still), u, self.mode.factor.T, _STEP)
        self.follow = np.array([self._solve(change).ravel() for change in changes])

    def _solve(self, gradient: Array) -> Array:
        return _times(self.root, _times(self.root, gradient))

    def _slope(self, spread: list[Array], u: Array, shift: Array) -> Array:
        """The mean gradient in ``z`` over the points in ``spread``, once they are shifted."""
        return np.nan_to_num(np.mean([self.joint(u, z + shift)[2] for z in spread], axis=0), False, 0, 0, 0)


def _times(matrices: Array, vectors: Array) -> Array:
    """Each unit's matrix times its vector, with units last."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def sample(problem: RandomProblem, mode: Mode, settings: PosteriorSettings) -> Estimate:
    hierarchy, size = Hierarchy(problem, mode, settings.rng()), len(problem.layout)
    coefficients, units = hierarchy.shape
    draws = settings.draws or DRAWS * (2 if problem.tastes.correlations else 1)  # correlations mix more slowly
    turns = min(-(-(settings.chains or CHAINS) * draws * coefficients * units // _KEPT_CELLS), draws)
    rota = (np.arange(turns)[:, None] + turns * np.arange(-(-units // turns))) % units

    def target(chain: int) -> tuple[Objective, Callable[[Array], Array]]:
        clock = itertools.cycle(range(turns))

        def keep(x: Array) -> Array:
            (u, z), turn = hierarchy.split(x), next(clock)
            theta = problem.space.theta(u)
            return np.concatenate([theta, [turn], problem.tastes.coefficients(theta, z[:, rota[turn]])[0].ravel()])

        return hierarchy, keep

    estimate = run_nuts(target, hierarchy.size, dataclasses.replace(settings, draws=draws))
    kept = estimate.draws.reshape(-1, estimate.draws.shape[2])
    people, beta = rota[kept[:, size].astype(int)], kept[:, size + 1 :].reshape(len(kept), coefficients, -1)
    means, squares = _moments(people, beta, units)
    estimate.groups[INDIVIDUAL] = problem.individual({"coefficients": means, "squares": squares})
    estimate.draws = estimate.draws[:, :, :size].copy()
    return estimate


def _moments(people: Array, beta: Array, units: int) -> Array:
    people, counts = people.ravel(), np.bincount(people.ravel(), minlength=units)
    sums = [[np.bincount(people, beta[:, k].ravel() ** n, units) for k in range(beta.shape[1])] for n in (1, 2)]
    return np.array(sums) / np.where(counts > 0, counts, np.nan)
