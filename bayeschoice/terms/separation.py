"""Coefficients along which the likelihood of what was taken, or consumed, rises for ever (Albert and Anderson 1984)."""

from collections.abc import Collection

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design

_CASES_A_ROUND = 60
_ROUNDS = 200
_TOLERANCE = 1e-7


def separating(
    design: Design, taken: Array, counted: Array, held: Collection[int], differences: bool = True
) -> tuple[list[str], Array]:
    """The labels in a direction that harms no ``counted`` case and helps some, and a mask of the cases it helps.

    It must leave the utilities of all that is ``taken`` as they are, or if only ``differences`` count, move them alike,
    and raise no other against them. That is a linear programme with a constraint for each cell. A few cases nearly
    always rule out every direction, so constraints are added only as they are broken. Curves are left out.
    """
    from scipy.optimize import linprog

    curved = {position for _, position, _ in design.generic.curved_slopes}
    labels = [label for label, at in design.positions.items() if at not in held and at not in curved]
    margins = _Margins(design, labels, taken > 0, counted, differences)
    gain = margins.pullback(1.0 * margins.rejected)
    cases = np.unique(np.linspace(0, len(counted) - 1, _CASES_A_ROUND).astype(int))
    rows = np.empty((0, len(labels)))
    for _ in range(_ROUNDS if gain.any() else 0):
        rows = np.concatenate([rows, margins.rows(cases)])
        solution = linprog(-gain, A_ub=-rows, b_ub=np.zeros(len(rows)), bounds=(-1, 1))
        if not solution.success or -solution.fun < _TOLERANCE:
            break
        along = margins.along(solution.x)
        worst = along.min(axis=0)
        if worst.min() > -_TOLERANCE:
            helped = along.max(axis=0) > 100 * _TOLERANCE
            if not helped.any():
                break
            steps = np.minimum(np.abs(solution.x), np.abs(margins.shortest(solution.x)))
            return [label for label, step in zip(labels, steps, strict=True) if step > _TOLERANCE], helped
        cases = np.argsort(worst)[:_CASES_A_ROUND]
    return [], np.zeros(len(counted), dtype=bool)


class _Margins:
    """The mean utility of what is taken, or 0, less each cell's. Coefficients are in units of their columns' sizes.

    A margin is at least 0 for what was rejected, and exactly 0 for what is ``tied`` to that mean.
    """

    def __init__(self, design: Design, labels: list[str], taken: Array, counted: Array, differences: bool) -> None:
        row_of = {design.positions[label]: row for row, label in enumerate(labels)}
        self.terms = [(slot, row_of[at], slope) for slot, at, slope in design.generic.slopes() if at in row_of]
        self.shares = taken / np.maximum(taken.sum(axis=0), 1) * differences
        self.rejected, self.tied = design.available & ~taken & counted, taken & (self.shares < 1) & counted
        self.sizes = np.full(len(labels), 1e-300)
        for _, row, slope in self.terms:
            self.sizes[row] = max(self.sizes[row], np.abs(slope).max())

    def at(self, direction: Array) -> Array:
        """Alternatives by cases."""
        v = np.zeros(self.shares.shape)
        for slot, row, slope in self.terms:
            v[slot] += slope * (direction[row] / self.sizes[row])
        return ((v * self.shares).sum(axis=0) - v) * (self.rejected | self.tied)

    def pullback(self, weights: Array) -> Array:
        """The slopes of a weighted sum of the margins."""
        weights = weights.reshape(self.shares.shape) * (self.rejected | self.tied)
        in_v, total = self.shares * weights.sum(axis=0) - weights, np.zeros(len(self.sizes))
        for slot, row, slope in self.terms:
            total[row] += in_v[slot] @ slope
        return total / self.sizes

    def shortest(self, direction: Array) -> Array:
        """The shortest step with the same effect, which leaves out whatever is merely not identified."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        effect = LinearOperator(
            (self.shares.size, direction.size), lambda x: self.at(x).ravel(), self.pullback, dtype=float
        )
        return lsqr(effect, effect @ direction, atol=1e-13, btol=1e-13, iter_lim=10 * direction.size)[0]

    def rows(self, cases: Array) -> Array:
        """The slopes of what must not fall in some cases, a row for each."""
        x = np.zeros((len(self.sizes), len(self.shares), len(cases)))
        for slot, row, slope in self.terms:
            x[row, slot] += slope[cases] / self.sizes[row]
        margins = (x * self.shares[:, cases]).sum(axis=1, keepdims=True) - x
        tied = margins[:, self.tied[:, cases]].T
        return np.vstack([margins[:, self.rejected[:, cases]].T, tied, -tied])

    def along(self, direction: Array) -> Array:
        """Every cell's gain."""
        margins = self.at(direction)
        return np.where(self.tied, -np.abs(margins), margins)
