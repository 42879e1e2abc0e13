"""The correlations between random coefficients."""

from collections.abc import Sequence

import numpy as np

from bayeschoice.numerics.compiled import Array

_FURTHEST = 15.0  # in Fisher's z; beyond it, rounding makes a correlation exactly 1


class Correlations:
    """The entries below a correlation matrix's diagonal, row by row, under LKJ(2) (Lewandowski et al. 2009).

    Row ``i`` of the Cholesky factor is ``(sinh u_i, 1)`` scaled to unit length, so for one pair ``u`` is Fisher's z.
    The prior makes each ``sinh u_i`` Student's t.
    """

    ETA = 2.0

    def __init__(self, order: int, positions: Sequence[int]) -> None:
        self.order = order
        self.positions = np.array(positions)
        self.size = len(positions)
        self.below = np.tril_indices(order, -1)
        self._power = order + 2 * self.ETA - 1

    def factor(self, values: Array) -> Array:
        """The Cholesky factor; NaN if the values are no correlation matrix."""
        matrix = np.eye(self.order)
        matrix[self.below] = values
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return matrix * np.nan

    def factor_pullback(self, factor: Array, gradient: Array) -> Array:
        """A gradient in the Cholesky factor as one in the values (Murray 2016, arXiv:1602.07527)."""
        inner = np.tril(factor.T @ np.tril(gradient))
        inner.flat[:: self.order + 1] /= 2
        inverse = np.linalg.inv(factor)
        whole = inverse.T @ inner @ inverse
        return (whole + whole.T)[self.below]

    def constrain(self, u: Array) -> Array:
        factor = self._rows(u)
        return (factor @ factor.T)[self.below]

    def unconstrain(self, values: Array) -> Array:
        factor = self.factor(values)
        return np.arcsinh(factor / factor.diagonal()[:, None])[self.below]

    def pullback(self, u: Array, gradient: Array) -> Array:
        factor, matrix = self._rows(u), np.zeros((self.order, self.order))
        matrix[self.below] = gradient
        in_factor = (matrix + matrix.T) @ factor
        across = in_factor - factor * (factor * in_factor).sum(axis=1, keepdims=True)
        return (across * factor.diagonal()[:, None])[self.below] * np.cosh(np.clip(u, -_FURTHEST, _FURTHEST))

    def log_prior(self, u: Array) -> tuple[float, Array]:
        t, slopes = np.sinh(u), np.cosh(u)
        squares = 1 + np.bincount(self.below[0], t * t)
        value = np.log(slopes).sum() - self._power / 2 * np.log(squares).sum()
        return float(value), t / slopes - self._power * t * slopes / squares[self.below[0]]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        divisors = np.sqrt(rng.chisquare(self._power - np.arange(self.order), (count, self.order)))
        coordinates = rng.standard_normal((count, self.size)) / divisors[:, self.below[0]]
        return np.array([self.constrain(u) for u in np.arcsinh(coordinates)])

    def describe(self) -> list[str]:
        return [f"LKJ({self.ETA:g}), jointly"] * self.size

    def _rows(self, u: Array) -> Array:
        rows = np.eye(self.order)
        rows[self.below] = np.sinh(np.clip(u, -_FURTHEST, _FURTHEST))
        return rows / np.sqrt((rows * rows).sum(axis=1, keepdims=True))
