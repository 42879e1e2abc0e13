"""The demand's error, ``eta = sum_i r_i (e_i - euler_gamma) + nu``, and what a choice says about it.

By alternative, each has an ``eta`` and so a set of ``r`` of its own (Bourguignon, Fournier and Gurgand 2007).
"""

from collections.abc import Sequence

import numpy as np

from bayeschoice.contract.choices import one_hot
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.discrete_continuous.kernels import selectivity
from bayeschoice.families.logit.problem import LogitProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.parameters import Parameter
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import SLOPE_SD

SUM_TO_ZERO, FREE, BY_ALTERNATIVE = "sum_to_zero", "free", "by_alternative"
FORMS = (None, SUM_TO_ZERO, FREE, BY_ALTERNATIVE)  # each is a special case of the next

_VARIANCE_DRAWS = 20_000
_ROUNDING = 0.02  # of the sum of their sizes: how far from 0 the sum of published r may be


class Selection:
    """``positions`` are those of ``r[alt]``, or of ``r[chosen, other]`` row by row: none without selectivity."""

    def __init__(self, kind: str | None, logit: LogitProblem) -> None:
        self.kind = kind
        self.logit = logit
        alts = logit.cases.alternatives
        if kind == BY_ALTERNATIVE:
            parameters = [Parameter("r", (chosen, other), "pair") for chosen in alts for other in alts]
        else:
            parameters = [Parameter("r", (alt,), "alt") for alt in alts if kind]
        self.labels = [parameter.label for parameter in parameters]
        self.positions = np.array([logit.layout.add(parameter) for parameter in parameters], dtype=int)

    def own_positions(self, slot: int) -> list[int]:
        """Those of the ``r`` that only the choosers of one alternative inform."""
        count = len(self.logit.cases.alternatives)
        return self.positions[slot * count : (slot + 1) * count].tolist() if self.kind == BY_ALTERNATIVE else []

    def terms(self, v: Array, theta: Array, chosen: Array, needed: bool = False) -> tuple[Array, Array, Array]:
        """``m_ij`` by ``i`` for the ``chosen`` j, and the gradient of `mean` in ``v`` and in the tree's lambdas.

        Without selectivity they are left at 0, unless ``needed``.
        """
        if self.kind or needed:
            return self.terms_under(self.loadings(theta, chosen), v, theta, chosen)
        return np.zeros(v.shape), np.zeros(v.shape), np.zeros((len(self.logit.tree.groups), v.shape[1]))

    def mean(self, m: Array, theta: Array, chosen: Array) -> Array:
        """``sum_i r_i m_ij`` for each case."""
        r = self.loadings(theta, chosen)
        return r[:, 0] @ m if r.shape[1] == 1 else np.einsum("in,in->n", r, m)

    def pullback(self, m: Array, chosen: Array, slope: Array) -> Array:
        """The gradient of ``slope @ mean`` at the ``positions``."""
        if self.kind == BY_ALTERNATIVE:
            return ((chosen * slope) @ m.T).ravel()
        return m[: len(self.positions)] @ slope

    def means(self, v: Array, theta: Array) -> Array:
        """``E[eta | j]``, alternatives by cases."""
        each = (one_hot(np.full(v.shape[1], j), len(v)) for j in range(len(v)))
        means = np.array([self.mean(self.terms(v, theta, chosen)[0], theta, chosen) for chosen in each])
        return np.where(self.logit.choices.available, means, 0.0)

    def draw(self, v: Array, theta: Array, stream: Stream) -> tuple[Array, Array]:
        """One-hot choices under nested errors, and the part of ``eta`` that those errors make."""
        errors = self.logit.tree.errors(theta, stream)
        chosen = one_hot((v + self.logit.closed + errors).argmax(axis=0), len(v))
        return chosen, self.mean((errors - np.euler_gamma) * self.logit.choices.available, theta, chosen)

    def variances(self, v: Array, theta: Array) -> Array:
        """The variance of that part round ``E[eta | j]``, among all who choose ``j``: by simulation, always alike."""
        if not self.kind:
            return np.zeros(len(v))
        each = np.tile(np.arange(v.shape[1]), -(-_VARIANCE_DRAWS // v.shape[1]))
        v, closed = v.take(each, axis=1), self.logit.closed.take(each, axis=1)
        errors = self.logit.tree.errors(theta, Stream(0, 0, np.arange(each.size)))
        chosen = one_hot((v + closed + errors).argmax(axis=0), len(v))
        m = self.terms_under(self.loadings(theta, chosen), v, theta, chosen, closed)[0]
        squares = self.mean((errors - np.euler_gamma) * (closed == 0) - m, theta, chosen) ** 2
        return chosen @ squares / np.maximum(chosen.sum(axis=1), 1)

    def check_sum(self, r: Array) -> None:
        if self.kind == SUM_TO_ZERO and abs(r.sum()) > _ROUNDING * np.abs(r).sum():
            raise ModelError(
                f"{listing(self.labels)} sum to {r.sum():.4g}, and selectivity={SUM_TO_ZERO!r} needs 0. Leave one of "
                f"them out to have it filled in, or use selectivity={FREE!r}."
            )

    def loadings(self, theta: Array, chosen: Array) -> Array:
        """``r_i``, as a column for all the cases or as one for each."""
        r = theta[self.positions] if self.kind else np.zeros(len(chosen))
        return r.reshape(len(chosen), -1).T @ chosen if self.kind == BY_ALTERNATIVE else r[:, None].copy()

    def terms_under(
        self, r: Array, v: Array, theta: Array, chosen: Array, closed: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """`terms`, with any loadings ``r``."""
        tree, closed = self.logit.tree, self.logit.closed if closed is None else closed
        m, in_v, in_lambda = selectivity.terms(v, closed, chosen, tree.members, tree.starts, tree.lambdas(theta), r)
        return m, in_v, in_lambda[: len(tree.groups)]


def regressors(kind: str | None, m: Array, chosen: Array) -> Array:
    """The columns that a form adds to the demand, as rows."""
    if kind == BY_ALTERNATIVE:
        return (chosen[:, None] * m).reshape(-1, m.shape[1])
    return m[1:] - m[0] if kind == SUM_TO_ZERO else m if kind else m[:0]


class KnownSum:
    """A block of independent normals, given their ``total``. Its coordinates are contrasts, in units of ``scale``."""

    def __init__(self, positions: Sequence[int], total: float, priors: Sequence[Prior], scale: float) -> None:
        from scipy.linalg import helmert

        if any(prior.family != "Normal" for prior in priors):
            raise ModelError(f"Under selectivity={SUM_TO_ZERO!r}, r takes only Normal priors. Use one, or {FREE!r}.")
        self.positions = np.array(positions)
        self.size = len(positions) - 1
        self._priors = priors
        self._centre = np.full(len(positions), total / len(positions))
        self._contrasts = helmert(len(positions)).T * scale / SLOPE_SD
        means, sds = np.array([prior.values for prior in priors]).T
        weighted = self._contrasts.T / sds**2
        self._precision = weighted @ self._contrasts
        self._mean = np.linalg.solve(self._precision, weighted @ (means - self._centre))

    def constrain(self, u: Array) -> Array:
        return self._centre + self._contrasts @ u

    def unconstrain(self, values: Array) -> Array:
        return np.linalg.lstsq(self._contrasts, values - self._centre)[0]

    def pullback(self, u: Array, gradient: Array) -> Array:
        return gradient @ self._contrasts

    def log_prior(self, u: Array) -> tuple[float, Array]:
        gradient = self._precision @ (self._mean - u)
        return float(gradient @ (u - self._mean) / 2), gradient

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self._centre + rng.standard_normal((count, self.size)) @ self._root().T + self._contrasts @ self._mean

    def describe(self) -> list[str]:
        return [f"{prior}, given their sum" for prior in self._priors]

    def _root(self) -> Array:
        return self._contrasts @ np.linalg.cholesky(np.linalg.inv(self._precision))
