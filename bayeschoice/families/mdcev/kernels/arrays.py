"""The arrays that the likelihood's kernels read and write."""

from typing import NamedTuple

from bayeschoice.families.mdcev.kernels.caps import Caps
from bayeschoice.numerics.compiled import Array

# What a good is to a case. A flat one is a linear outside good, or a good short of its minimum.
ABSENT, CAPPED, ZERO, FLAT, INTERIOR = range(5)
BLOCK = 256  # cases at a time, so that their arrays stay in the processor's cache


class Regimes(NamedTuple):
    """All that the likelihood needs of the data. ``price`` and ``log_price`` may be just one block wide."""

    role: Array  # the outside good too
    above_minimum: Array
    price: Array
    log_price: Array
    outside: Array
    log_outside: Array
    consumed: Array  # M
    curved: Array  # 1 if no good is flat, or else 0
    constant: Array  # ln (M - 1)!, and the prices in |J| that no parameter touches
    follows: Array
    caps: Caps


class Scores(NamedTuple):
    """Each case's log likelihood, and its derivatives."""

    value: Array
    v: Array
    log_gamma: Array
    alpha: Array  # the outside good too; no rows unless an alpha is estimated
    sigma: Array


class Workspace(NamedTuple):
    """Working arrays for a block of cases."""

    v: Array
    gamma: Array
    inverse_gamma: Array
    log_gamma: Array
    satiation: Array  # ln(x / gamma + 1)
    z: Array
    odds: Array  # exp(z - top); for a capped good, the slope of ln Q
    top: Array  # the largest z that is not capped; later, ln S
    total: Array  # S exp(-top)
    pull: Array  # minus the slope of ln L in ln S; later, divided by the total
    spread: Array  # the sum of p / c; later, the slope of ln |J| in it
