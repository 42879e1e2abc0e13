"""Choice probabilities estimated from the panel, without solving the model.

A rare action's probability spans orders of magnitude, and the second step takes its logarithm. Smoothed frequencies
are far out on that scale, so it is the log odds that are smoothed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.families.dynamic.sieve import sieve
from bayeschoice.numerics.compiled import Array

_VAGUE = 10.0  # the prior sd of a term that is not smoothed, in log odds
_ROUGHNESS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)  # the same, to try for the smoothest of the other terms
_TRUST = (1e12, 1e4, 1e3, 300.0, 100.0, 30.0, 10.0, 3.0)  # the rows that the logit is worth in each cell, to try
_MOST_STEPS = 60


class Beliefs(NamedTuple):
    """Choice probabilities in the solver's shape, and the ``regret`` of following them for a period in each cell.

    An estimate's errors cost a unit its divergence from the true probabilities. That is never negative, so it does not
    average out, and a patient unit adds it up over many periods. ``regret`` is its expectation, to be given back.
    """

    p: Array
    regret: Array | float = 0.0

    @property
    def log_p(self) -> Array:
        """As a policy's value takes it: less the regret, and finite where an action is closed."""
        return np.log(np.where(self.p > 0, self.p, 1.0)) - self.regret


def first_step(problem: DynamicProblem) -> Beliefs:
    """A flexible logit with a penalty on roughness, which gives way to a cell's own frequencies as its rows grow.

    The marginal likelihood sets the penalty and that pace.
    """
    from scipy.special import entr

    types, periods, actions, states = problem.utilities.shape
    counts, is_open = (
        np.moveaxis(arranged, 2, 3).reshape(-1, actions)
        for arranged in (problem.likelihood.split(problem.event_counts)[0], problem.utilities.is_open)
    )
    rows, choices = counts.sum(axis=1), is_open.sum(axis=1)
    seen = (rows > 0) & (choices > 1)
    x, smoothness = sieve(problem, seen)
    logit = _Logit(x[seen], is_open[seen], counts[seen])
    fits: list[_Penalised] = []
    for roughness in _ROUGHNESS:
        fits.append(logit.fit(np.minimum(roughness * smoothness, _VAGUE), fits[-1].b if fits else None))
    best = max(fits, key=lambda fit: fit.evidence)
    smooth = np.exp(_log_probabilities(x, best.b, is_open))
    trust = max(_TRUST, key=lambda trust: _evidence(counts[seen], smooth[seen], trust))
    mass = rows + trust
    p = (counts + trust * smooth) / mass[:, None]
    regret = (trust / mass) ** 2 * best.divergence(x, smooth) + (choices - 1) / (2 * mass + 2)
    return Beliefs(
        np.ascontiguousarray(np.moveaxis(p.reshape(types, periods, states, actions), 3, 2)),
        np.minimum(regret, entr(p).sum(axis=1)).reshape(types, periods, 1, states),
    )


@dataclass(frozen=True)
class _Penalised:
    """Coefficients, actions by terms; the curvature in them; and Laplace's log marginal likelihood."""

    b: Array
    curvature: Array
    evidence: float

    def divergence(self, x: Array, p: Array) -> Array:
        """In each cell, the expected divergence of the fitted ``p`` from the true, to the second order."""
        covariance, total = np.linalg.inv(self.curvature).reshape(*self.b.shape, *self.b.shape), np.zeros(len(p))
        for a, other in zip(*np.triu_indices(len(self.b), 1), strict=True):
            of_gap = covariance[a, :, a] - 2 * covariance[a, :, other] + covariance[other, :, other]
            total += p[:, a] * p[:, other] * ((x @ of_gap) * x).sum(axis=1)
        return total / 2


@dataclass(frozen=True)
class _Logit:
    """Cells by terms, and cells by actions. Every action has coefficients, so that their order does not matter."""

    x: Array
    is_open: Array
    counts: Array

    def fit(self, sds: Array, start: Array | None) -> _Penalised:
        """Newton's steps under independent normal priors."""
        b = np.zeros((self.counts.shape[1], len(sds))) if start is None else start
        rows = self.counts.sum(axis=1, keepdims=True)
        value, p = self._penalised(b, sds)
        for _ in range(_MOST_STEPS):
            gradient = (self.counts - rows * p).T @ self.x - b / sds**2
            curvature = self._information(rows, p) + np.diag(np.tile(sds**-2, len(b)))
            step = np.linalg.solve(curvature, gradient.ravel()).reshape(b.shape)
            if (gain := (step * gradient).sum()) < 1e-12:
                break
            while (trial := self._penalised(b + step, sds))[0] < value and gain > 1e-6:
                step, gain = step / 2, gain / 2
            b, (value, p) = b + step, trial
        return _Penalised(b, curvature, value - np.linalg.slogdet(curvature)[1] / 2 - len(b) * np.log(sds).sum())

    def _penalised(self, b: Array, sds: Array) -> tuple[float, Array]:
        log_p, made = _log_probabilities(self.x, b, self.is_open), self.counts > 0
        return float(self.counts[made] @ log_p[made] - ((b / sds) ** 2).sum() / 2), np.exp(log_p)

    def _information(self, rows: Array, p: Array) -> Array:
        actions, terms = p.shape[1], self.x.shape[1]
        blocks = np.zeros((actions, terms, actions, terms))
        for a, other in zip(*np.triu_indices(actions, 1), strict=True):
            scaled = self.x * np.sqrt(rows * p[:, [a]] * p[:, [other]])
            block = scaled.T @ scaled
            blocks[a, :, other] = blocks[other, :, a] = -block
            blocks[a, :, a] += block
            blocks[other, :, other] += block
        return blocks.reshape(actions * terms, -1)


def _log_probabilities(x: Array, b: Array, is_open: Array) -> Array:
    from scipy.special import log_softmax

    return log_softmax(np.where(is_open, x @ b.T, -np.inf), axis=1)


def _evidence(counts: Array, p: Array, trust: float) -> float:
    """The log likelihood of the counts if each cell's probabilities are Dirichlet round ``p``."""
    from scipy.special import betaln, gammaln

    def rising(base: Array | float, steps: Array) -> float:
        return float((gammaln(steps) - betaln(base, steps)).sum())

    made = counts > 0
    return rising(trust * np.maximum(p[made], 1e-300), counts[made]) - rising(trust, counts.sum(axis=1))
