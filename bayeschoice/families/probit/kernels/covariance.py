"""The errors' covariance on its identified scale, and the prior that keeps it away from singular matrices.

The correlation matrix ``R`` has the density of a Wishart matrix held to the model's restrictions,

    det(R)^power exp(-trace(pull R)),

with ``pull`` proportional to the inverse of the correlations under independent errors: 1/2 between utility
differences, otherwise 0. Without utility differences the trace is constant, and this is the LKJ(power + 1) of
Lewandowski, Kurowicka and Joe (2009). Standard deviations are lognormal.

The coordinates ``u`` are the log standard deviations and the inverse tanh of the correlations, each less its
value under independent errors. Where the matrix is not positive definite, the density is 0.
"""

from typing import NamedTuple

import numpy as np

from bayeschoice.families.probit.kernels.matrices import cholesky
from bayeschoice.numerics.compiled import Array, kernel


class Structure(NamedTuple):
    """How parameters make the matrix. Cells that no parameter fills are those of the identity."""

    cells: Array  # a row for each cell: parameter, row, column, sign, exponent. It holds sign * value ** exponent
    anchors: Array  # the first of the cells of each free parameter
    base: Array  # every parameter: as fixed, or under independent errors
    origin: Array  # of each coordinate
    spread: Array  # the prior standard deviation of each coordinate that is a log standard deviation
    power: float
    pull: Array


@kernel
def matrix_of(structure: Structure, values: Array) -> Array:
    matrix = np.zeros(structure.pull.shape)
    for k in range(matrix.shape[0]):
        matrix[k, k] = 1.0
    cells = structure.cells
    for c in range(cells.shape[0]):
        value = values[cells[c, 0]]
        entry = cells[c, 3] * (value * value if cells[c, 4] == 2 else value)
        matrix[cells[c, 1], cells[c, 2]] = matrix[cells[c, 2], cells[c, 1]] = entry
    return matrix


@kernel
def pull_back_matrix(structure: Structure, values: Array, by_matrix: Array) -> Array:
    """The derivatives by the parameters, from a symmetric derivative by the matrix."""
    result = np.zeros(values.size)
    cells = structure.cells
    for c in range(cells.shape[0]):
        k, row, column = cells[c, 0], cells[c, 1], cells[c, 2]
        slope = cells[c, 3] * (2 * values[k] if cells[c, 4] == 2 else 1.0)
        result[k] += slope * by_matrix[row, column] * (1 if row == column else 2)
    return result


@kernel
def values_of(structure: Structure, u: Array) -> Array:
    """Every parameter, at the coordinates ``u`` of the free ones."""
    values, anchors = structure.base.copy(), structure.anchors
    for c in range(u.size):
        if anchors[c, 1] == anchors[c, 2]:
            values[anchors[c, 0]] = np.exp((structure.origin[c] + u[c]) * 2 / anchors[c, 4])
    matrix = matrix_of(structure, values)
    for c in range(u.size):
        row, column = anchors[c, 1], anchors[c, 2]
        if row != column:
            scale = np.sqrt(matrix[row, row] * matrix[column, column])
            values[anchors[c, 0]] = np.tanh(structure.origin[c] + u[c]) * scale
    return values


@kernel
def pull_back_values(structure: Structure, u: Array, by_value: Array) -> Array:
    """The derivatives by ``u``, from those by every parameter."""
    values, anchors = values_of(structure, u), structure.anchors
    matrix = matrix_of(structure, values)
    result, by_log_sd = np.zeros(u.size), np.zeros(matrix.shape[0])
    for c in range(u.size):
        k, row, column = anchors[c, 0], anchors[c, 1], anchors[c, 2]
        if row == column:
            by_log_sd[row] += by_value[k] * values[k] * 2 / anchors[c, 4]
        else:
            scale = np.sqrt(matrix[row, row] * matrix[column, column])
            result[c] = by_value[k] * (scale - values[k] * values[k] / scale)
            by_log_sd[row] += by_value[k] * values[k]
            by_log_sd[column] += by_value[k] * values[k]
    for c in range(u.size):
        if anchors[c, 1] == anchors[c, 2]:
            result[c] = by_log_sd[anchors[c, 1]]
    return result


@kernel
def log_density(structure: Structure, u: Array, scatter: Array, cases: float) -> tuple[float, Array, Array]:
    """The prior of ``u`` times the density of ``cases`` errors with this scatter matrix, less constants.

    Also the covariance and its inverse.
    """
    matrix = matrix_of(structure, values_of(structure, u))
    factor, inverse, precision = np.zeros(matrix.shape), np.zeros(matrix.shape), np.zeros(matrix.shape)
    if not cholesky(matrix, factor, inverse):
        return -np.inf, matrix, precision
    total = 0.0
    for k in range(matrix.shape[0]):
        total += (2 * structure.power - cases) * np.log(factor[k, k]) - structure.power * np.log(matrix[k, k])
        for j in range(k + 1):
            entry = 0.0
            for m in range(k, matrix.shape[0]):
                entry += inverse[m, k] * inverse[m, j]
            precision[k, j] = precision[j, k] = entry
            total -= (0.5 if j == k else 1.0) * entry * scatter[k, j]
            if j < k and structure.pull[k, j] != 0.0:
                total -= 2 * structure.pull[k, j] * matrix[k, j] / np.sqrt(matrix[k, k] * matrix[j, j])
    for c in range(u.size):
        row, column = structure.anchors[c, 1], structure.anchors[c, 2]
        if row == column:
            total -= 0.5 * (u[c] / structure.spread[c]) ** 2
        else:  # the Jacobian of tanh
            total += np.log(1 - matrix[row, column] ** 2 / (matrix[row, row] * matrix[column, column]))
    return total, matrix, precision


@kernel
def log_prior(structure: Structure, u: Array) -> tuple[float, Array]:
    """The log density of ``u``, less a constant, and its gradient."""
    total, matrix, precision = log_density(structure, u, np.zeros(structure.pull.shape), 0.0)
    if total == -np.inf:
        return total, np.zeros(u.size)
    by_matrix = np.zeros(matrix.shape)
    for k in range(matrix.shape[0]):
        by_matrix[k, k] -= structure.power / matrix[k, k]
        for j in range(matrix.shape[0]):
            by_matrix[k, j] += structure.power * precision[k, j]
            if j != k:
                pull = structure.pull[k, j] / np.sqrt(matrix[k, k] * matrix[j, j])
                by_matrix[k, j] -= pull
                by_matrix[k, k] += pull * matrix[k, j] / matrix[k, k]
    gradient = pull_back_values(structure, u, pull_back_matrix(structure, values_of(structure, u), by_matrix))
    for c in range(u.size):
        if structure.anchors[c, 1] == structure.anchors[c, 2]:
            gradient[c] -= u[c] / structure.spread[c] ** 2
        else:
            gradient[c] -= 2 * np.tanh(structure.origin[c] + u[c])
    return total, gradient


@kernel
def metropolis(structure: Structure, u: Array, scatter: Array, cases: float, steps: Array, thresholds: Array) -> Array:
    """Random-walk Metropolis, a coordinate at a time. ``thresholds`` are standard exponential, like ``steps`` in shape.

    The errors enter only through their scatter matrix, so a step costs the same for any number of cases.
    """
    u = u.copy()
    current = log_density(structure, u, scatter, cases)[0]
    for n in range(steps.shape[0]):
        for c in range(u.size):
            before = u[c]
            u[c] += steps[n, c]
            proposed = log_density(structure, u, scatter, cases)[0]
            if current - proposed < thresholds[n, c]:
                current = proposed
            else:
                u[c] = before
    return u
