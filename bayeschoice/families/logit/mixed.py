"""The fast way to a mixed logit that has no nests and whose utilities are linear."""

from functools import cached_property

import numpy as np

from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.families.logit.kernels import logit_mixed
from bayeschoice.families.logit.problem import LogitProblem
from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Varying


class Differences:
    """The rows of `logit_mixed`: each rejected alternative's columns, less those of the chosen one."""

    def __init__(self, problem: LogitProblem, unit_of: Array, random: Array) -> None:
        order, chosen = np.argsort(unit_of, kind="stable"), problem.choices.chosen
        rejected = (problem.choices.available & (chosen == 0)).T[order]
        place, alt = np.nonzero(rejected)
        self.case = case = order[place]
        picked = chosen.argmax(axis=0)[case]
        differences: dict[int, Array] = {}
        for slot, column, position in problem.utilities.entries.tolist():
            signed = problem.utilities.columns[column, case] * (1.0 * (alt == slot) - (picked == slot))
            differences[position] = differences.get(position, 0.0) + signed
        self.constant = differences.pop(design_matrix.OFFSET, np.zeros(len(case)))
        self.x = np.array([differences.pop(position, np.zeros(len(case))) for position in random])
        self.others = list(differences)
        self.other_x = np.array(list(differences.values())).reshape(-1, len(case))
        self.case_starts = np.concatenate([[0], np.cumsum(rejected.sum(axis=1))]).astype(np.uint64)
        self.unit_starts = np.concatenate([[0], np.cumsum(np.bincount(unit_of))]).astype(np.uint64)
        self.size, self.cases = len(problem.layout), len(problem.cases)

    def at(self, theta: Array, varying: Varying | None = None) -> tuple[Array, Array, Array, Array]:
        """The kernels' first four arguments."""
        offsets = self.constant + theta[self.others] @ self.other_x if self.others else self.constant
        for position, by_case in (varying or {}).items():
            offsets = offsets + (by_case[self.case] - theta[position]) * self._column(position)
        return self.x, offsets, self.case_starts, self.unit_starts

    def pullback(self, in_offsets: Array, varying: Varying | None = None) -> Array:
        gradient = np.zeros(self.size)
        gradient[self.others] = self.other_x @ in_offsets
        by_case = (np.bincount(self.case, in_offsets * self._column(at), self.cases) for at in varying or ())
        return np.concatenate([gradient, *by_case])

    def _column(self, position: int) -> Array:
        return self.other_x[self.others.index(position)]


class LinearMixedLogit(RandomProblem):
    base: LogitProblem

    @cached_property
    def rows(self) -> Differences:
        return Differences(self.base, self.unit_of, self.tastes.means)

    def integrate(self, theta: Array, beta: Array, log_weights: Array, varying: Varying | None = None) -> Array:
        return logit_mixed.over_points(*self.rows.at(theta, varying), beta, log_weights, np.empty(0))[0]

    def differentiate(
        self, theta: Array, beta: Array, log_weights: Array, weights: Array, varying: Varying | None = None
    ) -> tuple[Array, Array, Array]:
        values, in_offsets, in_beta = logit_mixed.over_points(*self.rows.at(theta, varying), beta, log_weights, weights)
        return values, self.rows.pullback(in_offsets, varying), in_beta

    def given_people(self, theta: Array, beta: Array) -> tuple[float, Array, Array]:
        value, in_offsets, in_beta = logit_mixed.given_people(*self.rows.at(theta), beta)
        return value, self.rows.pullback(in_offsets), in_beta
