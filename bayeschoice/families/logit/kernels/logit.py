"""The nested logit (McFadden 1978), of which the plain logit is the case without nests.

With ``I_l = lambda_l ln sum_{j in l} exp(V_j / lambda_l)``, an alternative's probability is that of its nest, a
logit in ``I``, times its own within the nest, a logit in ``V / lambda_l``.

A tree is ``members``, the alternatives in order of their nests, and ``starts``, where each nest begins among them.
An alternative outside every nest is a nest of one. Arrays are alternatives by cases.
"""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel, pasted
from bayeschoice.numerics.softmax import softmax

CLOSED = -1e200  # added to the utility of what is not available: finite, so that 0 times it is 0
_BLOCK = 256  # cases at a time, so that the working arrays stay in the processor's nearest cache


@pasted
def nest_levels(
    v: Array, closed: Array, first: int, members: Array, starts: Array, lambdas: Array, lower: Array, upper: Array,
    logsum: Array,
) -> None:  # fmt: skip
    """For the cases from ``first``. ``lower`` gets ln P(j | nest) and P(j | nest); ``upper`` gets I and P(nest)."""
    size, scratch = logsum.size, np.empty(logsum.size)
    for nest in range(lambdas.size):
        begin, end, inclusive = starts[nest], starts[nest + 1], upper[0, nest, :size]
        inverse = 1.0 / lambdas[nest]
        for m in range(begin, end):
            own, shut = v[members[m], first:], closed[members[m], first:]
            scaled = inclusive if end - begin == 1 else lower[0, m, :size]
            for i in range(size):
                scaled[i] = own[i] * inverse + shut[i]
        if end - begin > 1:
            softmax(lower[0, begin:end], lower[1, begin:end], inclusive, scratch)
            for m in range(begin, end):
                for i in range(size):
                    lower[0, m, i] -= inclusive[i]
            for i in range(size):
                inclusive[i] *= lambdas[nest]
    softmax(upper[0], upper[1], logsum, scratch)


@kernel
def probabilities(v: Array, closed: Array, members: Array, starts: Array, lambdas: Array) -> tuple[Array, Array]:
    """Every alternative's probability, and each case's logsum. A nest of one must have a lambda of 1."""
    p, logsum = np.empty_like(v), np.empty(v.shape[1])
    lower, upper = np.ones((2, members.size, _BLOCK)), np.empty((2, lambdas.size, _BLOCK))
    for first in range(0, logsum.size, _BLOCK):
        block = logsum[first : first + _BLOCK]
        nest_levels(v, closed, first, members, starts, lambdas, lower, upper, block)
        for nest in range(lambdas.size):
            for m in range(starts[nest], starts[nest + 1]):
                row = p[members[m], first:]
                for i in range(block.size):
                    row[i] = lower[1, m, i] * upper[1, nest, i]
    return p, logsum


@kernel
def log_likelihood(
    v: Array, closed: Array, chosen: Array, members: Array, starts: Array, lambdas: Array, nested: int
) -> tuple[Array, Array, Array]:
    """Each case's log probability, its gradient in ``v``, and that in the lambdas of the first ``nested`` nests."""
    cases = v.shape[1]
    values, in_v, in_lambda = np.empty(cases), np.empty_like(v), np.zeros((nested, cases))
    lower, upper = np.empty((2, members.size, _BLOCK)), np.empty((2, lambdas.size, _BLOCK))
    in_inclusive = np.empty(_BLOCK)
    for first in range(0, cases, _BLOCK):
        value = values[first : first + _BLOCK]
        nest_levels(v, closed, first, members, starts, lambdas, lower, upper, value)
        for i in range(value.size):
            value[i] = -value[i]
        for nest in range(nested, lambdas.size):
            y, slope = chosen[members[starts[nest]], first:], in_v[members[starts[nest]], first:]
            for i in range(value.size):
                value[i] += y[i] * upper[0, nest, i]
                slope[i] = y[i] - upper[1, nest, i]
        for nest in range(nested):
            inverse, bend = 1.0 / lambdas[nest], in_lambda[nest, first:]
            for i in range(value.size):
                in_inclusive[i] = -upper[1, nest, i]
            for m in range(starts[nest], starts[nest + 1]):
                y = chosen[members[m], first:]
                for i in range(value.size):
                    value[i] += y[i] * (lower[0, m, i] + upper[0, nest, i])
                    in_inclusive[i] += y[i] * (1.0 - inverse)
            for m in range(starts[nest], starts[nest + 1]):
                y, slope = chosen[members[m], first:], in_v[members[m], first:]
                for i in range(value.size):
                    slope[i] = y[i] * inverse + in_inclusive[i] * lower[1, m, i]
                for i in range(value.size):
                    bend[i] -= slope[i] * lower[0, m, i]  # dI/dlambda is the entropy within the nest
    return values, in_v, in_lambda


def log_positive_stable(index: float, uniforms: Array) -> Array:
    """The log of a variable with Laplace transform ``exp(-t**index)``, from two rows of uniforms (Kanter 1975)."""
    if index >= 1:
        return np.zeros(uniforms.shape[1])
    angle, exponential = np.pi * uniforms[0], -np.log(uniforms[1])
    tail = (1 - index) / index * np.log(np.sin((1 - index) * angle) / exponential)
    return np.log(np.sin(index * angle)) - np.log(np.sin(angle)) / index + tail
