"""The factor Q that capped goods bring to the likelihood.

Q is the probability that exponential clocks, one for each capped good, all ring before the M-th arrival of a Poisson
process of rate 1, and that the clocks of one activity (a *chain*) ring in order. Both ways to it here add only
positive terms. Each clock's ``min(rate, 1)`` is taken out as a factor, so that a tiny Q does not underflow.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel

MOST_STATES = 512  # of the recursion, beyond which quadrature is the cheaper
_FASTEST = 600.0  # a log rate at which a clock rings at once, and sums of rates still do not overflow
_STEP = 1e-10  # of the complex-step derivative


class Race(NamedTuple):
    """Room for one case's clocks. A state counts the clocks that wait in each chain, in mixed radix."""

    log_rate: Array
    follows: Array
    slope: Array  # of ln Q in each log rate
    rate: Array
    jump: Array  # rate / min(rate, 1)
    chain_end: Array
    stride: Array  # how far the state falls when a clock of the chain rings
    next_clock: Array  # states by chains; the chain's end if none waits
    mean_wait: Array  # by state
    chance: Array  # states by arrivals left: F(m, A), less the factors taken out
    adjoint: Array


@kernel
def new_race(clocks: int, arrivals: int, states: int) -> Race:
    return Race(
        np.empty(clocks),
        np.empty(clocks, np.bool_),
        np.empty(clocks),
        np.empty(clocks),
        np.empty(clocks),
        np.empty(clocks, np.int64),
        np.empty(clocks, np.int64),
        np.empty((states, clocks), np.int64),
        np.empty(states),
        np.empty((states, arrivals + 1)),
        np.empty((states, arrivals + 1)),
    )


@inlined
def log_q_of_one(log_rate: float, arrivals: int) -> tuple[float, float]:
    """ln Q and its slope for a single clock, which is the usual case: Q = 1 - (1 + rate)^-M."""
    log_rate = min(log_rate, _FASTEST)
    lose = 1 / (1 + np.exp(log_rate))
    power, series = 1.0, 0.0
    for _ in range(arrivals):
        power *= lose
        series += power
    return log_rate + np.log(series), arrivals * power * lose / series


@kernel
def log_q(race: Race, clocks: int, arrivals: int) -> float:
    """ln Q for the first ``clocks`` of ``race.log_rate`` and ``race.follows``. Fills ``race.slope``."""
    chains, states, log_factor = arrange(race, clocks)
    if states > len(race.chance):
        return log_factor + _by_quadrature(race, chains, clocks, arrivals)
    fill_chances(race, chains, int(states), arrivals)
    _fill_slopes(race, chains, int(states), clocks, arrivals)
    return log_factor + np.log(race.chance[int(states) - 1, arrivals])


@inlined
def arrange(race: Race, clocks: int) -> tuple[int, float, float]:
    """Find the chains. Gives their number, that of the states, and the log of the factors taken out."""
    chains, states, log_factor, first = 0, 1.0, 0.0, 0
    for clock in range(clocks):
        race.rate[clock] = np.exp(min(race.log_rate[clock], _FASTEST))
        race.jump[clock] = max(race.rate[clock], 1.0)
        log_factor += min(race.log_rate[clock], 0.0)
        if clock + 1 == clocks or not race.follows[clock + 1]:
            race.chain_end[chains], race.stride[chains] = clock + 1, int(min(states, 2.0**60))
            states *= clock + 2 - first
            chains, first = chains + 1, clock + 1
    return chains, states, log_factor


@inlined
def fill_chances(race: Race, chains: int, states: int, arrivals: int) -> None:
    """F(m, A) = (F(m - 1, A) + sum over each chain's next clock l of a_l F(m, A - l)) / (1 + sum over A of a_l)."""
    chance, next_clock = race.chance, race.next_clock
    for m in range(arrivals + 1):
        chance[0, m] = 1.0
    for chain in range(chains):
        next_clock[0, chain] = race.chain_end[chain]
    for state in range(1, states):
        for m in range(arrivals + 1):
            chance[state, m] = 0.0
        total, carry, first = 1.0, 1, 0
        for chain in range(chains):
            end, clock = race.chain_end[chain], next_clock[state - 1, chain] - carry
            carry = 1 if clock < first else 0
            next_clock[state, chain] = clock = end if carry else clock
            for waiting in range(clock, end):
                total += race.rate[waiting]
            if clock < end:
                for m in range(1, arrivals + 1):
                    chance[state, m] += race.jump[clock] * chance[state - race.stride[chain], m]
            first = end
        race.mean_wait[state] = wait = 1 / total
        for m in range(1, arrivals + 1):
            chance[state, m] = (chance[state, m] + chance[state, m - 1]) * wait


@inlined
def _fill_slopes(race: Race, chains: int, states: int, clocks: int, arrivals: int) -> None:
    """The recursion run backwards."""
    chance, adjoint = race.chance, race.adjoint
    for clock in range(clocks):
        race.slope[clock] = 0.0
    for state in range(states):
        for m in range(arrivals + 1):
            adjoint[state, m] = 0.0
    adjoint[states - 1, arrivals] = 1 / chance[states - 1, arrivals]
    for state in range(states - 1, 0, -1):
        time_here = 0.0
        for m in range(arrivals, 0, -1):
            adjoint[state, m] *= race.mean_wait[state]
            adjoint[state, m - 1] += adjoint[state, m]
            time_here += adjoint[state, m] * chance[state, m]
        for chain in range(chains):
            clock, end, after = race.next_clock[state, chain], race.chain_end[chain], state - race.stride[chain]
            for waiting in range(clock, end):
                race.slope[waiting] -= race.rate[waiting] * time_here
            if clock < end:
                for m in range(1, arrivals + 1):
                    flow = adjoint[state, m] * race.jump[clock]
                    adjoint[after, m] += flow
                    race.slope[clock] += flow * chance[after, m]


@kernel
def _by_quadrature(race: Race, chains: int, clocks: int, arrivals: int) -> float:
    """Q = E[product over chains of P(rung in order by U)], U ~ Gamma(M, 1), by the trapezoid rule in ln U."""
    most = arrivals + clocks
    per_doubling = math.ceil(np.log(2.0) / min(0.15, 0.5 / np.sqrt(most)))
    spacing = np.log(2.0) / per_doubling
    lowest = (math.lgamma(arrivals + 1.0) - 38.0) / arrivals
    nodes = int((np.log(most + 10 * np.sqrt(most) + 40) - lowest) / spacing)
    terms, slopes = np.empty(nodes), np.zeros((clocks, nodes))
    for node in range(nodes):
        terms[node] = arrivals * (lowest + node * spacing) - np.exp(lowest + node * spacing)
    first = 0
    for chain in range(chains):
        end = race.chain_end[chain]
        for clock in range(first, end):
            rung = _rung_in_order(race, first, end, clock, np.exp(lowest), per_doubling, nodes)
            for node in range(nodes):
                slopes[clock, node] = rung[node].imag / (_STEP * rung[node].real) if rung[node].real > 0 else 0.0
                terms[node] += np.log(rung[node].real) if clock == first else 0.0
        first = end
    top, total = terms.max(), 0.0
    for node in range(nodes):
        terms[node] = np.exp(terms[node] - top)
        total += terms[node]
    for clock in range(clocks):
        race.slope[clock] = 0.0
        for node in range(nodes):
            race.slope[clock] += slopes[clock, node] * terms[node] / total
    return top + np.log(total * spacing) - math.lgamma(float(arrivals))


@kernel
def _rung_in_order(
    race: Race, first: int, end: int, nudged: int, earliest: float, per_doubling: int, nodes: int
) -> Array:
    """The chance that a chain has rung in order by each node, with one clock's rate nudged by an imaginary step.

    The chain is a Markov process, so its transition matrix at twice a time is the square of that at the time.
    """
    size = end - first
    jump, waiting = np.empty(size + 1, np.complex128), np.zeros(size + 1, np.complex128)
    for i in range(size - 1, -1, -1):
        nudge = complex(1.0, _STEP if first + i == nudged else 0.0)
        jump[i], waiting[i] = race.jump[first + i] * nudge, waiting[i + 1] + race.rate[first + i] * nudge
    moved, rung = np.empty((size + 1, size + 1), np.complex128), np.empty(nodes, np.complex128)
    head_start = max(0, math.ceil(np.log2(1e8 * earliest * (1 + waiting[0].real))))
    for phase in range(per_doubling):
        time = earliest * 2.0 ** (phase / per_doubling - head_start)
        for i in range(size + 1):  # so early that the first two terms of the series are exact
            leading, total = complex(1.0), complex(0.0)
            for j in range(i, size + 1):
                total += waiting[j]
                moved[i, j] = leading * (1 - total * (time / (j - i + 1)))
                leading *= jump[j] * (time / (j - i + 1))
        for node in range(phase - head_start * per_doubling, nodes, per_doubling):
            if node >= 0:
                rung[node] = moved[0, size]
            time *= 2
            for i in range(size):
                for j in range(size, i, -1):
                    total = complex(0.0)
                    for k in range(i, j + 1):
                        total += moved[i, k] * moved[k, j]
                    moved[i, j] = total
                moved[i, i] = np.exp(-waiting[i].real * time) * complex(1.0, -waiting[i].imag * time)
    return rung
