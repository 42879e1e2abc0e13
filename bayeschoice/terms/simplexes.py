"""Sets of probabilities that each sum to 1, under flat Dirichlet priors."""

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.softmax import softmaxes


class Simplexes:
    """A `Block`. ``group`` numbers each probability's set, in order. Coordinates are log ratios to a set's first."""

    flat = True  # the prior favours no values

    def __init__(self, positions: Array, group: Array | None = None) -> None:
        self.positions = positions
        group = np.zeros(len(positions), dtype=int) if group is None else group
        _, self._first, self._group, self._sizes = np.unique(group, True, True, True)
        self._rest = np.setdiff1d(np.arange(len(group)), self._first)
        self.size = len(self._rest)

    def sums(self, values: Array) -> Array:
        """Beside each value, the sum of its set."""
        return np.bincount(self._group, values)[self._group]

    def constrain(self, u: Array) -> Array:
        return softmaxes(u, self._sizes)

    def unconstrain(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values / values[self._first][self._group])[self._rest]

    def contrasts(self) -> Array:
        """The matrix that takes the logs of the values to the coordinates."""
        identity = np.eye(len(self._group))
        return (identity - identity[self._first][self._group])[self._rest]

    def pullback(self, u: Array, gradient: Array) -> Array:
        p = self.constrain(u)
        return (p * (gradient - self.sums(p * gradient)))[self._rest]

    def log_prior(self, u: Array) -> tuple[float, Array]:
        p = self.constrain(u)
        return float(np.log(p).sum()), (1 - self._sizes[self._group] * p)[self._rest]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.hstack([rng.dirichlet(np.ones(size), count) for size in self._sizes])

    def describe(self) -> list[str]:
        return [f"Dirichlet(1), jointly over {size}" for size in self._sizes[self._group]]
