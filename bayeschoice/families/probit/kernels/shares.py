"""The probability of choosing each alternative, over all the sets in which it could be chosen.

As in Stern (1992), the errors are split into a common part, which is drawn, and independent parts, which are
integrated out. Given the common part, and ``j``'s own independent part of utility,

    P(j is chosen) = P(z_j > 0) prod_{k != j} (1 - P(z_k > 0) P(y_k > y_j))

This is smooth in the parameters and the data, and needs no sum over sets.
"""

import numpy as np

from bayeschoice.families.probit.kernels.normal import normal_cdf
from bayeschoice.numerics.compiled import Array, kernel, summing_stage

SURE = 1e3  # an index so far from 0 that no error matters


@summing_stage
def _mean(values: Array) -> float:
    total = 0.0
    for r in range(values.size):
        total += values[r]
    return total / values.size


@kernel
def integrate_shares(
    index: Array, utility: Array, index_errors: Array, utility_errors: Array, own: Array, block: Array
) -> tuple[Array, Array, Array]:
    """The probabilities of being chosen and of being considered, and that of an empty set.

    ``index`` and ``utility`` are alternatives by cases, in standard deviations of the independent parts, and
    ``utility`` may have no rows. The errors are blocks by alternatives by draws, and ``own`` is blocks by
    draws. Case ``i`` takes ``block[i]``.
    """
    alternatives, cases = index.shape
    draws = own.shape[1]
    chosen, considered, empty = np.zeros(utility.shape), np.zeros(index.shape), np.zeros(cases)
    inside, product = np.empty((alternatives, draws)), np.empty(draws)
    for i in range(cases):
        b = block[i]
        for r in range(draws):
            product[r] = 1.0
        for j in range(alternatives):
            if abs(index[j, i]) >= SURE:
                for r in range(draws):
                    inside[j, r] = 1.0 if index[j, i] > 0 else 0.0
            else:
                for r in range(draws):
                    inside[j, r] = normal_cdf(index[j, i] + index_errors[b, j, r])
            for r in range(draws):
                product[r] *= 1.0 - inside[j, r]
            considered[j, i] = _mean(inside[j])
        empty[i] = _mean(product)
        for j in range(utility.shape[0]):
            for r in range(draws):
                product[r] = inside[j, r]
            for k in range(alternatives):
                if k != j and considered[k, i] > 0.0:
                    lead = utility[k, i] - utility[j, i]
                    theirs, ours, extra, rival = utility_errors[b, k], utility_errors[b, j], own[b], inside[k]
                    for r in range(draws):
                        product[r] *= 1.0 - rival[r] * normal_cdf(lead + theirs[r] - ours[r] - extra[r])
            chosen[j, i] = _mean(product)
    return chosen, considered, empty
