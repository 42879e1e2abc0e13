"""Plain loops for small matrices and short rows, where a call to LAPACK would cost more than its arithmetic."""

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel, stage, summing_stage


@inlined
def add_scaled(total: Array, row: Array, scale: float, count: int) -> None:
    if scale != 0.0:
        for i in range(count):
            total[i] += scale * row[i]


@summing_stage
def dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += left[i] * right[i]
    return total


@kernel
def transform(matrices: Array, starts: Array, rows: Array) -> Array:
    """Multiply the columns of ``rows`` from ``starts[p]`` to ``starts[p + 1]`` by ``matrices[p]``."""
    result = np.zeros((matrices.shape[1], rows.shape[1]))
    for p in range(matrices.shape[0]):
        start, count = starts[p], starts[p + 1] - starts[p]
        for k in range(matrices.shape[1]):
            for j in range(matrices.shape[2]):
                add_scaled(result[k, start:], rows[j, start:], matrices[p, k, j], count)
    return result


@stage
def product(left: Array, right: Array, result: Array) -> None:
    """Set ``result`` to ``left @ right.T``, skipping the zeros of ``left``."""
    for k in range(left.shape[0]):
        for j in range(right.shape[0]):
            result[k, j] = 0.0
        for m in range(left.shape[1]):
            entry = left[k, m]
            if entry != 0.0:
                for j in range(right.shape[0]):
                    result[k, j] += entry * right[j, m]


@stage
def cholesky(matrix: Array, factor: Array, inverse: Array) -> bool:
    """Fill the lower triangles of the factor and its inverse. False if ``matrix`` is not positive definite."""
    for k in range(matrix.shape[0]):
        for j in range(k + 1):
            rest = matrix[k, j]
            for m in range(j):
                rest -= factor[k, m] * factor[j, m]
            if j < k:
                factor[k, j] = rest * inverse[j, j]
            elif 1e-12 * matrix[k, k] < rest < np.inf:
                factor[k, k] = np.sqrt(rest)
            else:
                return False
        inverse[k, k] = 1.0 / factor[k, k]
        for j in range(k):
            rest = 0.0
            for m in range(j, k):
                rest -= factor[k, m] * inverse[m, j]
            inverse[k, j] = rest * inverse[k, k]
    return True


@kernel
def factorise(contrasts: Array, covariance: Array) -> tuple[bool, Array, Array]:
    """Whether every ``T covariance T'`` is positive definite, their Cholesky factors, and the inverses."""
    groups, rows, size = contrasts.shape
    factors, inverses = np.zeros((groups, rows, rows)), np.zeros((groups, rows, rows))
    half, whole = np.zeros((rows, size)), np.zeros((rows, rows))
    for p in range(groups):
        product(contrasts[p], covariance, half)
        product(contrasts[p], half, whole)
        if not cholesky(whole, factors[p], inverses[p]):
            return False, factors, inverses
    return True, factors, inverses


@kernel
def pull_back_factors(factors: Array, inverses: Array, by_factor: Array) -> Array:
    """The derivatives by matrices, from those by their Cholesky factors (the rule of Murray 2016)."""
    size = factors.shape[1]
    result = np.zeros(factors.shape)
    middle, upper, half = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for p in range(factors.shape[0]):
        for k in range(size):
            for j in range(k + 1):
                total = 0.0
                for m in range(k, size):
                    total += factors[p, m, k] * by_factor[p, m, j]
                middle[k, j] = middle[j, k] = 0.5 * total
                upper[j, k] = inverses[p, k, j]
        product(upper, middle, half)
        product(upper, half, result[p])
    return result
