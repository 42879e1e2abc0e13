"""Coefficients along which the likelihood of choices rises for ever (Albert and Anderson 1984)."""

from collections.abc import Collection

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.design import Design

_CASES_A_ROUND = 60
_ROUNDS = 200
_TOLERANCE = 1e-7


def separating(design: Design, chosen: Array, counted: Array, held: Collection[int]) -> tuple[list[str], Array]:
    """The labels in a direction that harms no ``counted`` choice and helps some, and a mask of the cases it helps.

    It is a linear programme with a constraint for each rejected alternative. A few cases nearly always rule out
    every direction, so constraints are added only as they are broken. Coefficients under a curve are left out.
    """
    from scipy.optimize import linprog

    curved = {position for _, position, _ in design.generic.curved_slopes}
    labels = [label for label, at in design.positions.items() if at not in held and at not in curved]
    margins = _Margins(design, labels, chosen, counted)
    gain = margins.total()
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
            moved = [label for label, step in zip(labels, solution.x, strict=True) if abs(step) > _TOLERANCE]
            return moved if helped.any() else [], helped
        cases = np.argsort(worst)[:_CASES_A_ROUND]
    return [], np.zeros(len(counted), dtype=bool)


class _Margins:
    """The chosen alternative's utility less each rejected one's, for coefficients in units of their columns' sizes."""

    def __init__(self, design: Design, labels: list[str], chosen: Array, counted: Array) -> None:
        row_of = {design.positions[label]: row for row, label in enumerate(labels)}
        self.terms = [(slot, row_of[at], slope) for slot, at, slope in design.generic.slopes() if at in row_of]
        self.chosen = chosen
        self.rejected = design.available & (chosen == 0) & counted
        self.sizes = np.full(len(labels), 1e-300)
        for _, row, slope in self.terms:
            self.sizes[row] = max(self.sizes[row], np.abs(slope).max())

    def total(self) -> Array:
        """The slopes of the sum of all margins."""
        counts = self.chosen * self.rejected.sum(axis=0) - self.rejected
        total = np.zeros(len(self.sizes))
        for slot, row, slope in self.terms:
            total[row] += counts[slot] @ slope
        return total / self.sizes

    def rows(self, cases: Array) -> Array:
        """The slopes of some cases' margins, a row for each."""
        x = np.zeros((len(self.sizes), len(self.chosen), len(cases)))
        for slot, row, slope in self.terms:
            x[row, slot] += slope[cases] / self.sizes[row]
        return ((x * self.chosen[:, cases]).sum(axis=1, keepdims=True) - x)[:, self.rejected[:, cases]].T

    def along(self, direction: Array) -> Array:
        """Every margin's change, alternatives by cases."""
        v = np.zeros(self.chosen.shape)
        for slot, row, slope in self.terms:
            v[slot] += slope * (direction[row] / self.sizes[row])
        return ((v * self.chosen).sum(axis=0) - v) * self.rejected
