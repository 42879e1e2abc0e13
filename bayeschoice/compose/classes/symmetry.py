"""Which classes can trade labels without changing the model, and putting their labels in order."""

import itertools
from collections.abc import Mapping

import numpy as np

from bayeschoice.compose.classes.problem import ClassProblem
from bayeschoice.compose.wrapper import Wrapper
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.priors import Prior


class Symmetry:
    """``problem`` is ``classes``, or wraps it. ``stated`` priors that tell two classes apart keep them apart.

    Classes with the same ``group`` are exchangeable. An *order* lists, for each class, the one to take its place.
    """

    def __init__(self, problem: Wrapper, classes: ClassProblem, stated: Mapping[str, Prior]) -> None:
        self.problem = problem
        self.parts, self.membership = classes.parts, classes.membership
        self.against_first = not isinstance(classes.model.membership, Mapping)
        self.stated = {problem.layout.position[label]: prior for label, prior in stated.items()}
        self.group = np.arange(len(self.parts))
        space = problem.flat_space
        generic = space.theta(
            space.unconstrain(space.centre()) + 0.2 * space.scales * np.random.default_rng(0).normal(size=space.size)
        )
        with np.errstate(all="ignore"):
            for a, b in itertools.combinations(range(len(self.parts)), 2):
                if self.group[a] == a and self.group[b] == b and self._exchangeable(a, b, generic):
                    self.group[b] = a

    def pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a, b in itertools.combinations(range(len(self.group)), 2) if self.group[a] == self.group[b]]

    def posterior(self, theta: Array) -> Array:
        """Classes by units."""
        return self.problem.unseen(theta)["classes"]

    def sizes(self, posterior: Array) -> Array:
        return posterior @ self.problem.weights / self.problem.weights.sum()

    def permuted(self, theta: Array, order: Array) -> Array:
        moved = theta.copy()
        for part, source in zip(self.parts, order, strict=True):
            moved[part.positions] = theta[self.parts[source].positions]
        if self.against_first:
            odds = np.array([np.zeros(len(self.membership[1].x)), *(theta[m.positions] for m in self.membership[1:])])
            for membership, source in zip(self.membership[1:], order[1:], strict=True):
                moved[membership.positions] = odds[source] - odds[order[0]]
        return moved

    def largest_first(self, theta: Array) -> Array:
        sizes, order = self.sizes(self.posterior(theta)), np.arange(len(self.group))
        for group in set(self.group):
            members = np.flatnonzero(self.group == group)
            order[members] = members[np.argsort(-sizes[members], kind="stable")]
        return order

    def matching(self, posterior: Array, pivot: Array) -> Array:
        """The order in which people's classes agree best with the ``pivot``'s (after Stephens 2000)."""
        from scipy.optimize import linear_sum_assignment

        agreement = np.nan_to_num((pivot * self.problem.weights) @ posterior.T)
        return linear_sum_assignment(np.where(self.group[:, None] == self.group, agreement, -np.inf), maximize=True)[1]

    def _exchangeable(self, a: int, b: int, theta: Array) -> bool:
        first, second = self.parts[a].positions, self.parts[b].positions
        if len(first) != len(second) or any(
            self.stated.get(i) != self.stated.get(j) for i, j in zip(first, second, strict=True)
        ):
            return False
        ranges = [(p.lower, p.upper) for p in self.problem.layout.parameters]
        if any(ranges[i] != ranges[j] for i, j in zip(first, second, strict=True)):
            return False
        odds = [position for membership in self.membership for position in membership.positions]
        if any(
            self.stated[at].form[1] != 0 or np.isfinite(self.stated[at].form[5:]).any()
            for at in odds
            if at in self.stated
        ):
            return False
        if any(self.problem.layout.parameters[at].bounded for at in odds):
            return False
        order, fixed = np.arange(len(self.parts)), list(self.problem.fixed)
        order[[a, b]] = b, a
        swapped = self.permuted(theta, order)
        if not np.array_equal(swapped[fixed], theta[fixed]):
            return False
        return np.allclose(self.problem.log_likelihoods(swapped), self.problem.log_likelihoods(theta), 1e-9, 1e-9)
