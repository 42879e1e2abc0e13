"""Episodes: errors conditioned on psi_1 >= psi_2 >= ... within an activity."""

from bayeschoice.families.mdcev.kernels.arrays import ABSENT, ZERO, Regimes, Scores, Workspace
from bayeschoice.numerics.compiled import Array, inlined, kernel, stage, vector_exp, vector_log


@inlined
def _softplus(x: float) -> float:
    """ln(1 + exp(x))."""
    return (x if x > 0 else 0.0) + vector_log(1 + vector_exp(-abs(x)))


@stage
def condition_on_order(sigma: float, data: Regimes, block: Workspace, scores: Scores, start: int, size: int) -> None:
    """Divide a block's L by the chance of the order: the product over consumed episodes of 1 / R_j.

    R_j = sum over s >= j of exp((v_s - v_j) / sigma) = 1 + exp((v_j+1 - v_j) / sigma) R_j+1.
    """
    goods, scale, value, d_sigma, follows = len(scores.v), 1 / sigma, scores.value, scores.sigma, data.follows
    log_r, exponent, slope, later_share = (
        block.pull,
        block.top,
        block.total,
        block.odds,
    )  # the density is done with these
    for good in range(goods - 2, -1, -1):
        if follows[good + 1]:
            here, after, role, share = block.v[good], block.v[good + 1], data.role[good, start:], later_share[good]
            for i in range(size if good + 2 == goods or not follows[good + 2] else 0):
                log_r[i] = 0.0
            for i in range(size):
                exponent[i] = (after[i] - here[i]) * scale + log_r[i]
            for i in range(size):
                share[i] = vector_exp(-abs(exponent[i]))
            for i in range(size):
                log_r[i] = vector_log(1 + share[i])
            for i in range(size):
                x, small = exponent[i], share[i]
                log_r[i] += x if x > 0 else 0.0
                share[i] = (1.0 if x > 0 else small) / (1 + small)
            for i in range(size):
                value[i] += log_r[i] * _is_consumed(role[i])
    for good in range(goods - 1):
        if follows[good + 1]:
            here, after, role, share = block.v[good], block.v[good + 1], data.role[good, start:], later_share[good]
            d_here, d_after = scores.v[good], scores.v[good + 1]
            for i in range(0 if follows[good] else size):
                slope[i] = 0.0
            for i in range(size):  # in the exponent
                slope[i] = (slope[i] + _is_consumed(role[i])) * share[i]
            for i in range(size):
                d_here[i] -= slope[i] * scale
                d_after[i] += slope[i] * scale
            for i in range(size):
                d_sigma[i] -= slope[i] * (after[i] - here[i]) * scale * scale


@inlined
def _is_consumed(role: int) -> float:
    return 1.0 if (role != ZERO) & (role != ABSENT) else 0.0


@kernel
def log_rates(v: Array, sigma: float, follows: Array) -> Array:
    """ln of the sum over s >= j of exp(v_s / sigma): the rate of the gap before episode j."""
    rates = v * (1 / sigma)
    for good in range(len(v) - 2, -1, -1):
        if follows[good + 1]:
            here, after = rates[good], rates[good + 1]
            for i in range(here.size):
                here[i] += _softplus(after[i] - here[i])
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
                here[i] = before[i] - _softplus(before[i] - here[i])
    logs *= sigma
    return logs
