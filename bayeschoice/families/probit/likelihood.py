"""The likelihood of each case: an orthant probability by GHK, over that of a non-empty set where those are excluded."""

import numpy as np

from bayeschoice.families.probit.covariance import Covariance
from bayeschoice.families.probit.equations import Equations
from bayeschoice.families.probit.kernels.ghk import sobol_points
from bayeschoice.families.probit.kernels.orthants import Boxes, Orthants
from bayeschoice.families.probit.kernels.patterns import group, group_cases
from bayeschoice.families.probit.kernels.shares import SURE
from bayeschoice.numerics.compiled import Array


class GhkLikelihood:
    """With one inequality to a case, as in the binary and IV probits, GHK is the closed form."""

    def __init__(self, equations: Equations, covariance: Covariance, points: int) -> None:
        self.equations = equations
        self.covariance = covariance
        answers, rows = equations.answers, equations.rows
        self.order, self.orthants = group_cases(
            rows, answers.known, answers.offered, answers.considered, answers.chosen > 0
        )
        self.points = sobol_points(rows.size, rows.endogenous, points)
        self.empty = EmptySets(equations, points) if equations.could_be_empty.any() and answers.excluded else None

    def values(self, theta: Array) -> Array:
        means, matrix = self.equations.means(theta), self.covariance.matrix(theta)
        values = np.full(len(self.order), -np.inf)
        if (boxes := self.orthants.at(means.take(self.order, axis=1), matrix)) is not None:
            values[self.order] = boxes.log_probability(self.points)[0]
            if self.empty is not None:
                values[self.empty.cases] -= np.log(self.empty.complement(self.empty.boxes(theta, means, matrix)))
        return values

    def value_and_gradient(self, theta: Array, weights: Array) -> tuple[float, Array]:
        equations, order = self.equations, self.order
        slots = equations.design.at(theta)
        means, matrix = equations.loading @ slots.value, self.covariance.matrix(theta)
        if (boxes := self.orthants.at(means.take(order, axis=1), matrix)) is None:
            return -np.inf, np.full(theta.size, np.nan)
        values, derivatives = boxes.differentiate(self.points, weights[order])
        value, gradient = float(values @ weights[order]), np.zeros(theta.size)
        by_means, by_matrix = np.empty(means.shape), derivatives.by_covariance()
        by_means[:, order] = derivatives.by_means()
        if self.empty is not None:
            value += self.empty.differentiate(theta, means, matrix, weights, (gradient, by_means, by_matrix))
        gradient += slots.pullback(equations.loading.T @ by_means, np.ones(len(order)))
        self.covariance.add_gradient(theta, by_matrix, gradient)
        return value, gradient


class EmptySets:
    """The probability of an empty set, given the exogenous variables alone.

    The excluded people's endogenous variables are not seen either, so the indices are taken in reduced form: with
    ``B`` their slopes in those variables, they are ``[B, I, 0]`` times the latent values.
    """

    def __init__(self, equations: Equations, points: int) -> None:
        self.slopes = equations.index_slopes
        self.rows = equations.rows
        at_risk = np.flatnonzero(equations.could_be_empty)
        order, self.starts = group(self.slopes.columns[:, at_risk])
        self.cases = at_risk[order]
        self.absent = ~equations.consideration.available[:, self.cases]
        self.points = sobol_points(len(self.absent), 0, points)

    def boxes(self, theta: Array, means: Array, matrix: Array) -> Boxes:
        variables, indices, groups = self.rows.endogenous, len(self.absent), len(self.starts) - 1
        contrasts = np.tile(np.eye(indices, self.rows.size, variables), (groups, 1, 1))
        slopes = self.slopes.at(theta).value[:, self.cases[self.starts[:-1]]]
        contrasts[:, :, :variables] = slopes.reshape(variables, indices, groups).T
        orthants = Orthants(contrasts, self.starts, np.full(groups, indices), np.zeros(groups, dtype=int))
        if (boxes := orthants.at(means.take(self.cases, axis=1), matrix)) is None:
            nothing = np.full((groups, indices, indices), np.nan)  # slopes so steep that rounding makes it singular
            boxes = Boxes(orthants, np.zeros(self.absent.shape), nothing, nothing)
        boxes.bounds[self.absent] = SURE
        return boxes

    def complement(self, boxes: Boxes) -> Array:
        """The probability that each set is not empty."""
        return -np.expm1(np.minimum(boxes.log_probability(self.points)[0], -1e-300))

    def differentiate(
        self, theta: Array, means: Array, matrix: Array, weights: Array, totals: tuple[Array, Array, Array]
    ) -> float:
        """The weighted sum of ``-log P(not empty)``. Its derivatives by theta, means and matrix go to ``totals``."""
        gradient, by_means, by_matrix = totals
        boxes, variables = self.boxes(theta, means, matrix), self.rows.endogenous
        complement, weights = self.complement(boxes), weights[self.cases]
        derivatives = boxes.differentiate(self.points, weights * (1 - complement) / complement)[1]
        by_means[:, self.cases] += derivatives.by_means()
        by_matrix += derivatives.by_covariance()
        by_slopes = np.zeros((variables, len(self.absent), means.shape[1]))
        by_slopes[:, :, self.cases] = -means[:variables, None, self.cases] * derivatives.by_bounds
        by_contrasts = 2 * derivatives.by_matrices @ boxes.orthants.contrasts @ matrix
        by_slopes[:, :, self.cases[self.starts[:-1]]] += by_contrasts[:, :, :variables].T
        gradient += self.slopes.at(theta).pullback(by_slopes.reshape(-1, means.shape[1]), np.ones(means.shape[1]))
        return float(-np.log(complement) @ weights)
