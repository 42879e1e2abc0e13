"""Selectivity terms of the nested logit: ``m_ij = E[e_i - euler_gamma | j is chosen]``.

For any GEV model ``m_ij = ln G - V_i - (1 / P_j) int_0^inf P_j(V_i + d) dd``. With ``Q`` the probability of the nest
of ``i``, ``q`` that of ``i`` within it, and Dubin and McFadden's (1984) term ``f(p) = p ln p / (1 - p)``, that is

    j is i:              -ln Q - lambda ln q
    j shares the nest:   -ln Q + lambda f(q) - lambda (1 - Q) K
    j is elsewhere:      f(Q) + lambda Q (1 - q) K

    K = int_0^1 (1 - t**lambda) / ((Q + (1 - Q) t**lambda) (1 - (1 - q) t)) dt

``K`` drops out where ``i`` is alone in its nest or the nest is all there is, and at ``lambda = 1`` the last two are
``f(Q q)``. Elsewhere it takes a fixed rule, whose ``t**lambda`` is the same for every case.

Trees and arrays are as in the logit's kernels.
"""

import numpy as np

from bayeschoice.families.logit.kernels.logit import nest_levels
from bayeschoice.numerics.compiled import Array, inlined, kernel, summing_stage

_BLOCK = 256
_NODES = 48


@kernel
def _rule(scale: float) -> Array:
    """Nodes for ``K``, evenly spaced in ``u``, where ``-ln t = exp(u - 2 exp(-u))`` (Takahasi and Mori 1974).

    Its rows are ``t``, ``1 - t``, ``t**lambda``, ``1 - t**lambda``, and the weights of ``K`` and of ``dK/dlambda``.
    """
    rule, step = np.empty((6, _NODES)), 0.128
    for k in range(_NODES):
        u = k * step - 2.2
        y = np.exp(u - 2 * np.exp(-u))
        t, power, rest = np.exp(-y), np.exp(-scale * y), -np.expm1(-scale * y)
        weight = step * t * y * (1 + 2 * np.exp(-u))
        rule[0, k], rule[1, k], rule[2, k], rule[3, k] = t, -np.expm1(-y), power, rest
        rule[4, k], rule[5, k] = weight * rest, weight * y * power
    return rule


@summing_stage
def _integrals(rule: Array, of_nest: Array, within: Array, chosen: Array, found: Array) -> None:
    """Write ``K`` and its derivatives in ``Q``, ``q`` and ``lambda`` in the rows of ``found``, unless ``chosen``."""
    for i in range(chosen.size):
        if chosen[i] > 0:
            continue
        value = in_nest = in_within = in_lambda = 0.0
        for k in range(_NODES):
            first, second = rule[2, k] + of_nest[i] * rule[3, k], rule[1, k] + within[i] * rule[0, k]
            inverse = 1.0 / (first * second)
            term, over_first = rule[4, k] * inverse, inverse * second
            value += term
            in_nest -= term * over_first * rule[3, k]
            in_within -= term * inverse * first * rule[0, k]
            in_lambda += rule[5, k] * inverse * over_first
        found[0, i], found[1, i], found[2, i], found[3, i] = value, in_nest, in_within, in_lambda


@inlined
def _rejected(log_p: float, p: float) -> tuple[float, float]:
    """``f(p)``, and its derivative in ``ln p``."""
    if log_p > -0.01:
        return -1 - log_p / 2 - log_p**2 / 12 + log_p**4 / 720, -1 / 2 - log_p / 6 + log_p**3 / 180
    inverse = 1.0 / (1.0 - p)
    return p * log_p * inverse, p * inverse * (1.0 + log_p * inverse)


@inlined
def _term(
    own: bool, inside: bool, scale: float, log_nest: float, nest: float, log_within: float, within: float,
    k: tuple[float, float, float, float],
) -> tuple[float, float, float, float]:  # fmt: skip
    """``m_ij``, and its derivatives in ``ln Q``, ``ln q`` and ``lambda``."""
    if own:
        return -log_nest - scale * log_within, -1.0, -scale, -log_within
    if inside:
        f, slope = _rejected(log_within, within)
        value = -log_nest + scale * (f - (1 - nest) * k[0])
        in_nest = scale * nest * (k[0] - (1 - nest) * k[1]) - 1
        in_within = scale * (slope - (1 - nest) * within * k[2])
        in_lambda = f - (1 - nest) * (k[0] + scale * k[3])
    else:
        f, slope = _rejected(log_nest, nest)
        value = f + scale * nest * (1 - within) * k[0]
        in_nest = slope + scale * nest * (1 - within) * (k[0] + nest * k[1])
        in_within = scale * nest * within * ((1 - within) * k[2] - k[0])
        in_lambda = nest * (1 - within) * (k[0] + scale * k[3])
    if scale == 1.0:
        value = _rejected(log_nest + log_within, nest * within)[0]
    return value, in_nest, in_within, in_lambda


@kernel
def terms(
    v: Array, closed: Array, chosen: Array, members: Array, starts: Array, lambdas: Array, r: Array
) -> tuple[Array, Array, Array]:
    """``m_ij`` for each case's ``chosen`` j, and the gradient of ``sum_i r_i m_ij`` in ``v`` and in ``lambdas``.

    ``r`` has one column for all the cases, or one for each. An alternative that is not available has a term of 0.
    """
    cases, columns = v.shape[1], r.reshape(len(v), -1)
    stride = int(columns.shape[1] > 1)
    m, in_v, in_lambda = np.zeros(v.shape), np.zeros(v.shape), np.zeros((lambdas.size, cases))
    lower, upper = np.zeros((2, members.size, _BLOCK)), np.empty((2, lambdas.size, _BLOCK))
    for row in range(members.size):
        lower[1, row, :] = 1.0  # as it stays for a nest of one
    logsum, k, inside = np.empty(_BLOCK), np.zeros((4, _BLOCK)), np.empty(_BLOCK)
    in_nest, in_within = np.empty((lambdas.size, _BLOCK)), np.empty((lambdas.size, _BLOCK))
    rules = [_rule(scale) for scale in lambdas]
    for first in range(0, cases, _BLOCK):
        size = min(_BLOCK, cases - first)
        nest_levels(v, closed, first, members, starts, lambdas, lower, upper, logsum[:size])
        for nest in range(lambdas.size):
            begin, end, scale = starts[nest], starts[nest + 1], lambdas[nest]
            inside[:], in_nest[nest, :], in_within[nest, :] = 0.0, 0.0, 0.0
            for row in range(begin, end):
                for i in range(size):
                    inside[i] += chosen[members[row], first + i]
            for row in range(begin, end):
                alt = members[row]
                if end - begin > 1:
                    _integrals(rules[nest], upper[1, nest], lower[1, row], chosen[alt, first : first + size], k)
                for i in range(size):
                    if closed[alt, first + i] == 0.0:
                        m[alt, first + i], by_nest, by_within, by_lambda = _term(
                            chosen[alt, first + i] > 0, inside[i] > 0, scale, upper[0, nest, i] - logsum[i],
                            upper[1, nest, i], lower[0, row, i], lower[1, row, i], (k[0, i], k[1, i], k[2, i], k[3, i]),
                        )  # fmt: skip
                        loading = columns[alt, (first + i) * stride]
                        in_nest[nest, i] += loading * by_nest
                        in_within[nest, i] += loading * by_within
                        in_v[alt, first + i] = loading * by_within
                        in_lambda[nest, first + i] += loading * by_lambda
        _chain(first, size, members, starts, lambdas, lower, upper, in_nest, in_within, in_v, in_lambda)
    return m, in_v, in_lambda


@kernel
def _chain(
    first: int, size: int, members: Array, starts: Array, lambdas: Array, lower: Array, upper: Array, in_nest: Array,
    in_within: Array, in_v: Array, in_lambda: Array,
) -> None:  # fmt: skip
    """Turn the gradients in each ``ln Q`` and, in ``in_v``, each ``ln q`` into those in ``v`` and ``lambda``."""
    total = np.zeros(size)
    for nest in range(lambdas.size):
        for i in range(size):
            total[i] += in_nest[nest, i]
    for nest in range(lambdas.size):
        inverse, bend = 1.0 / lambdas[nest], in_lambda[nest, first:]
        for row in range(starts[nest], starts[nest + 1]):
            slope = in_v[members[row], first:]
            for i in range(size):
                q, in_inclusive = lower[1, row, i], in_nest[nest, i] - upper[1, nest, i] * total[i]
                slope[i] = q * in_inclusive + (slope[i] - q * in_within[nest, i]) * inverse
                bend[i] -= slope[i] * lower[0, row, i]
