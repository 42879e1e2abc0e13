"""Episodes: errors conditioned on psi_1 >= psi_2 >= ... within an activity."""

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel, vector_exp, vector_log
from bayeschoice.numerics.mdcev.likelihood import ABSENT, BLOCK, ZERO, Regimes, Scores


@inlined
def _softplus(x: float) -> tuple[float, float]:
    """ln(1 + exp(x)) and its derivative."""
    small = vector_exp(-abs(x))
    return max(x, 0.0) + vector_log(1 + small), (1.0 if x > 0 else small) / (1 + small)


@kernel
def condition_on_order(v: Array, sigma: float, data: Regimes, scores: Scores) -> None:
    """Divide L by the chance of the order: the product over consumed episodes of 1 / R_j.

    R_j = sum over s >= j of exp((v_s - v_j) / sigma) = 1 + exp((v_j+1 - v_j) / sigma) R_j+1.
    """
    goods, cases = v.shape
    scale = 1 / sigma
    later_share, carried = np.empty((goods, BLOCK)), np.empty(BLOCK)
    for start in range(0, cases, BLOCK):
        stop = min(start + BLOCK, cases)
        value, d_sigma = scores.value[start:stop], scores.sigma[start:stop]
        carried[:] = 0.0  # ln R of the episode after
        for good in range(goods - 2, -1, -1):
            if not data.follows[good + 1]:
                carried[:] = 0.0
                continue
            here, after, role, share = (
                v[good, start:stop],
                v[good + 1, start:stop],
                data.role[good, start:stop],
                later_share[good],
            )
            for i in range(value.size):
                carried[i], share[i] = _softplus((after[i] - here[i]) * scale + carried[i])
            for i in range(value.size):
                value[i] += 0.0 if (role[i] == ZERO) | (role[i] == ABSENT) else carried[i]
        carried[:] = 0.0  # the slope in the ln R of this episode, through the episodes before
        for good in range(goods - 1):
            if not data.follows[good + 1]:
                carried[:] = 0.0
                continue
            here, after, role, share = (
                v[good, start:stop],
                v[good + 1, start:stop],
                data.role[good, start:stop],
                later_share[good],
            )
            d_here, d_after = scores.v[good, start:stop], scores.v[good + 1, start:stop]
            for i in range(value.size):
                carried[i] = (carried[i] + (0.0 if (role[i] == ZERO) | (role[i] == ABSENT) else 1.0)) * share[i]
            for i in range(value.size):
                d_here[i] -= carried[i] * scale
                d_after[i] += carried[i] * scale
            for i in range(value.size):
                d_sigma[i] -= carried[i] * (after[i] - here[i]) * scale * scale


@kernel
def log_rates(v: Array, sigma: float, follows: Array) -> Array:
    """ln of the sum over s >= j of exp(v_s / sigma): the rate of the gap before episode j."""
    rates = v * (1 / sigma)
    for good in range(len(v) - 2, -1, -1):
        if follows[good + 1]:
            here, after = rates[good], rates[good + 1]
            for i in range(here.size):
                here[i] += _softplus(after[i] - here[i])[0]
    return rates


@kernel
def log_psi(v: Array, sigma: float, follows: Array, gumbel: Array) -> Array:
    """ln psi, the outside good's last. psi_j = (G_1 + ... + G_j)^-sigma, with the gap G = exp(-gumbel) / rate.

    The order is met exactly, with no rejection. For a good that has one episode this is v + sigma * gumbel.
    """
    rates, logs = log_rates(v, sigma, follows), gumbel.copy()
    for good in range(len(v)):
        here, rate = logs[good], rates[good]
        for i in range(here.size):
            here[i] += rate[i]
        if follows[good]:
            before = logs[good - 1]
            for i in range(here.size):
                here[i] = before[i] - _softplus(before[i] - here[i])[0]
    logs *= sigma
    return logs
