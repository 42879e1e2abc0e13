"""Elliptical slice sampling round a mixture of Student's t (after Nishihara, Murray and Adams 2014).

A gradient says nothing of a cliff ahead, and a Hamiltonian path that runs over one diverges. A slice needs no gradient
and no step size: it shrinks until it has found a point. The mixture is learnt in a pilot run, and follows curved
ridges. Draws are exact whatever the mixture, but mix well only in a few dimensions.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.inference.chains import Tick
from bayeschoice.inference.estimate import Chain
from bayeschoice.inference.optimiser import Objective
from bayeschoice.numerics.compiled import Array

MOST_SIZE, TUNE = 12, 50
_TAILS = 5.0  # degrees of freedom
_PILOTS = (200, 300, 500, 1_000)
_MOST_PARTS, _DRAWS_A_PART, _EM_STEPS = 8, 20, 25  # draws for each part and dimension
_WHOLE = 0.1  # the weight of a part that spans all the others
_LONGEST_MEMORY, _MOST_THINNING = 5, 6  # the draws kept for each effective one; the steps for each that is kept


@dataclass(frozen=True)
class StudentMixture:
    """Parts by coordinates. ``roots`` are the Cholesky factors of the parts' scale matrices."""

    weights: Array
    centres: Array
    roots: Array

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def log_heights(self) -> Array:
        return np.log(self.weights) - np.linalg.slogdet(self.roots)[1]

    def distances(self, z: Array) -> Array:
        """Squared, from each part's centre, for one point or for rows of them."""
        return (np.einsum("kij,...kj->...ki", self._inverses, z[..., None, :] - self.centres) ** 2).sum(axis=-1)

    def log_parts(self, z: Array) -> Array:
        return self.log_heights - (_TAILS + z.shape[-1]) / 2 * np.log1p(self.distances(z) / _TAILS)


@dataclass(frozen=True)
class SliceTuning:
    mixture: StudentMixture
    thinning: int  # steps for each draw that is kept
    starts: Array


def tune(objective: Objective, size: int, rng: np.random.Generator) -> SliceTuning:
    """Each pilot run refits the mixture, which so creeps out along the ridges. The last tells how far to thin."""
    from arviz_stats.base import array_stats

    runs = [np.zeros((1, size))]
    mixture = StudentMixture(np.ones(1), runs[0], np.eye(size)[None])
    for length in _PILOTS:
        runs.append(sample(objective, SliceTuning(mixture, 1, runs[-1][-1:]), rng, 0, length).draws)
        mixture = _fitted(np.vstack(runs[-3:]), rng)
    last = runs[-1].T[:, None]
    ess = np.min([array_stats.ess(last, method="bulk"), array_stats.ess(last, method="tail", prob=(0.05, 0.95))])
    return SliceTuning(mixture, min(math.ceil(_PILOTS[-1] / ess / _LONGEST_MEMORY), _MOST_THINNING), runs[-1])


def sample(
    objective: Objective,
    tuning: SliceTuning,
    rng: np.random.Generator,
    burn: int,
    draws: int,
    tick: Tick = lambda done: True,
) -> Chain:
    """One chain. A step proposes a jump to anywhere in the mixture, and then slices, which always moves."""
    walker = _Walker(objective, tuning.mixture, rng)
    kept, records = [], []
    with np.errstate(all="ignore"):
        point = walker.at(rng.choice(tuning.starts))
        for done in range(burn + draws):
            before = walker.evaluations
            for _ in range(tuning.thinning):
                point = walker.slice(walker.jump(point))
            if done >= burn:
                kept.append(point.z)
                records.append((point.value, walker.evaluations - before))
            if done % 16 == 0 and not tick(done):
                break
        else:
            tick(burn + draws)
    values, evaluations = np.reshape(records, (-1, 2)).T
    return Chain(np.reshape(kept, (-1, point.z.size)), {"lp": values, "n_steps": evaluations.astype(int)})


@dataclass(frozen=True)
class _Point:
    """``excess`` is the log density less the mixture's, and ``shares`` are the parts' in the latter."""

    z: Array
    value: float
    excess: float
    shares: Array


class _Walker:
    def __init__(self, objective: Objective, mixture: StudentMixture, rng: np.random.Generator) -> None:
        self._objective, self._mixture, self._rng = objective, mixture, rng
        self.evaluations = 0

    def at(self, z: Array) -> _Point:
        self.evaluations += 1
        value, parts = self._objective(z)[0], self._mixture.log_parts(z)
        whole = np.logaddexp.reduce(parts)
        return _Point(z, value, value - whole, np.exp(parts - whole))

    def jump(self, point: _Point) -> _Point:
        part = self._pick(self._mixture.weights)
        proposed = self.at(self._mixture.centres[part] + self._normal(part, _TAILS / self._rng.chisquare(_TAILS)))
        return proposed if proposed.excess > point.excess - self._rng.exponential() else point

    def slice(self, point: _Point) -> _Point:
        """Given a part and its t's own variance, the part is a normal, with an ellipse through the point."""
        rng, part = self._rng, self._pick(point.shares)
        variance = (_TAILS + self._mixture.distances(point.z)[part]) / rng.chisquare(_TAILS + point.z.size)
        centre, across = self._mixture.centres[part], self._normal(part, variance)
        level, angle = point.excess - rng.exponential(), rng.uniform(0, 2 * np.pi)
        low, high = angle - 2 * np.pi, angle
        while high - low > 1e-12:
            proposed = self.at(centre + (point.z - centre) * math.cos(angle) + across * math.sin(angle))
            if proposed.excess > level:
                return proposed
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = rng.uniform(low, high)
        return point

    def _pick(self, shares: Array) -> int:
        return int(np.searchsorted(shares.cumsum()[:-1], self._rng.random()))

    def _normal(self, part: int, variance: float) -> Array:
        root = self._mixture.roots[part]
        return math.sqrt(variance) * root @ self._rng.standard_normal(len(root))


def _fitted(draws: Array, rng: np.random.Generator) -> StudentMixture:
    """Normal parts by EM, each drawn a little towards the scatter of the whole, which is then one part more."""
    from scipy.special import softmax

    count, size = draws.shape
    parts = int(np.clip(count // (_DRAWS_A_PART * size), 1, _MOST_PARTS))
    whole = np.cov(draws, rowvar=False).reshape(size, size) + 1e-9 * np.eye(size)
    roots = np.tile(np.linalg.cholesky(whole), (parts + 1, 1, 1))
    mixture = StudentMixture(np.full(parts, 1 / parts), rng.choice(draws, parts, replace=False), roots[1:])
    for _ in range(_EM_STEPS):
        shares = softmax(mixture.log_heights - mixture.distances(draws) / 2, axis=1).T + 1e-12
        totals = shares.sum(axis=1)
        centres = shares @ draws / totals[:, None]
        gaps = draws - centres[:, None]
        scatters = (gaps * shares[:, :, None]).transpose(0, 2, 1) @ gaps + whole
        mixture = StudentMixture(
            totals / totals.sum(), centres, np.linalg.cholesky(scatters / (totals + 1)[:, None, None])
        )
    roots[1:] = mixture.roots
    weights = np.concatenate([[_WHOLE], (1 - _WHOLE) * mixture.weights])
    return StudentMixture(weights, np.vstack([draws.mean(axis=0), mixture.centres]), roots)
