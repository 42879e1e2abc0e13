"""The factor Q that capped goods bring to the likelihood.

Q is the probability that exponential clocks, one for each capped good, all ring before the M-th arrival of a Poisson
process of rate 1, and that the clocks of one activity (a *chain*) ring in order. Both ways to it here add only
positive terms. Each clock's ``min(rate, 1)`` is taken out as a factor, so that a tiny Q does not underflow.
"""

import math
from typing import NamedTuple

import numpy as np

from bayeschoice.families.mdcev.kernels.caps import Caps
from bayeschoice.numerics.compiled import Array, pasted, stage

_FASTEST = 600.0  # a log rate at which a clock rings at once, and sums of rates still do not overflow
_WIDEST = 50.0  # range of ln U
_STEP = 1e-10  # of the complex-step derivative


class Race(NamedTuple):
    """Room for one case's clocks."""

    log_rate: Array
    follows: Array
    slope: Array  # of ln Q in each log rate
    rate: Array
    jump: Array  # rate / min(rate, 1)
    waiting: Array  # the rates of a clock and of those after it in its chain
    mean_wait: Array  # by state
    weight: Array  # by move: jump * mean wait
    chance: Array  # arrivals left by states: F(m, A), less the factors taken out
    backwards: Array  # two rows by state, and one by move
    by_node: Array  # for quadrature: the integrand, then its slope for each clock
    moved: Array  # a chain's transition matrix, its jumps and its waiting rates
    rung: Array


@pasted
def _spacing(events: int) -> tuple[float, int]:
    """The step in ln U, and how many steps double U."""
    per_doubling = math.ceil(np.log(2.0) / min(0.15, 0.5 / np.sqrt(events)))
    return np.log(2.0) / per_doubling, per_doubling


@pasted
def new_race(goods: int, caps: Caps) -> Race:
    nodes, by_clock = int(_WIDEST / _spacing(2 * goods + 1)[0]) + 1, np.empty((5, goods))
    return Race(
        by_clock[0],
        np.empty(goods, np.bool_),
        by_clock[1],
        by_clock[2],
        by_clock[3],
        by_clock[4],
        np.empty(caps.most_states),
        np.empty(caps.most_moves),
        np.empty((goods + 2, caps.most_states)),
        np.empty((3, caps.most_states + caps.most_moves)),
        np.empty((goods + 1, nodes)),
        np.empty((goods + 3, goods + 1), np.complex128),
        np.empty(nodes, np.complex128),
    )


@pasted
def log_q(race: Race, clocks: int, arrivals: int, states: int, moves: Array) -> float:
    """ln Q for the first ``clocks`` of ``race.log_rate`` and ``race.follows``. Fills ``race.slope``."""
    if clocks == 1:  # the usual case: Q = 1 - (1 + rate)^-M
        log_rate = min(race.log_rate[0], _FASTEST)
        lose, power, series = 1 / (1 + np.exp(log_rate)), 1.0, 0.0
        for _ in range(arrivals):
            power *= lose
            series += power
        race.slope[0] = arrivals * power * lose / series
        return log_rate + np.log(series)
    log_factor = set_rates(race, clocks)
    if states == 0:
        return log_factor + _by_quadrature(race, clocks, arrivals)
    if clocks == 2:
        return log_factor + _of_two(race, arrivals)
    fill_chances(race, states, moves, arrivals)
    _fill_slopes(race, clocks, states, moves, arrivals)
    return log_factor + np.log(race.chance[arrivals, states - 1])


@pasted
def _of_two(race: Race, arrivals: int) -> float:
    """The recursion written out for clocks a and b, with its slopes. It is several times quicker than the tables."""
    rate_a, rate_b, jump_a, jump_b = race.rate[0], race.rate[1], race.jump[0], race.jump[1]
    wait_a, wait_b, wait = 1 / (1 + rate_a), 1 / (1 + rate_b), 1 / (1 + rate_a + rate_b)
    b_first = 0.0 if race.follows[1] else jump_b
    a = b = both = d_a = d_b = both_d_a = both_d_b = 0.0
    for _ in range(arrivals):
        a, b = (a + jump_a) * wait_a, (b + jump_b) * wait_b
        d_a, d_b = (d_a + jump_a - rate_a * a) * wait_a, (d_b + jump_b - rate_b * b) * wait_b
        both = (both + jump_a * b + b_first * a) * wait
        both_d_a = (both_d_a + jump_a * b + b_first * d_a - rate_a * both) * wait
        both_d_b = (both_d_b + jump_a * d_b + b_first * a - rate_b * both) * wait
    race.slope[0], race.slope[1] = both_d_a / both, both_d_b / both
    return np.log(both)


@pasted
def set_rates(race: Race, clocks: int) -> float:
    """Gives the log of the factors taken out."""
    log_factor, later = 0.0, 0.0
    for clock in range(clocks - 1, -1, -1):
        race.rate[clock] = rate = np.exp(min(race.log_rate[clock], _FASTEST))
        race.jump[clock], race.waiting[clock] = max(rate, 1.0), rate + later
        later = rate + later if race.follows[clock] else 0.0
        log_factor += min(race.log_rate[clock], 0.0)
    return log_factor


@pasted
def fill_chances(race: Race, states: int, moves: Array, arrivals: int) -> None:
    """F(m, A) = (F(m - 1, A) + sum over each chain's next clock l of a_l F(m, A - l)) / (1 + sum over A of a_l)."""
    wait, weight = race.mean_wait, race.weight
    for state in range(states):
        wait[state], race.chance[0, state] = 1.0, 0.0
    for move in range(len(moves)):
        wait[moves[move, 0]] += race.waiting[moves[move, 2]]
    for state in range(states):
        wait[state] = 1 / wait[state]
    for move in range(len(moves)):
        weight[move] = race.jump[moves[move, 2]] * wait[moves[move, 0]]
    for m in range(1, arrivals + 1):
        chance, before, current, total = race.chance[m], race.chance[m - 1], np.uint32(0), 1.0
        chance[0] = 1.0
        for move in range(len(moves)):
            state = moves[move, 0]
            arrival = before[state] * wait[state]
            total = (total if state == current else arrival) + weight[move] * chance[moves[move, 1]]
            chance[state], current = total, state


@pasted
def _fill_slopes(race: Race, clocks: int, states: int, moves: Array, arrivals: int) -> None:
    """The recursion run backwards: ln Q gains by each ring of a clock, and loses by the time that the clock waits."""
    adjoint, stay, flow = race.backwards[0], race.backwards[1], race.backwards[2]
    for i in range(max(states, len(moves))):
        adjoint[i] = stay[i] = flow[i] = 0.0
    adjoint[states - 1] = 1 / race.chance[arrivals, states - 1]
    for m in range(arrivals, 0, -1):
        chance = race.chance[m]
        for back in range(len(moves)):
            place = np.uint64(len(moves) - 1 - back)  # unsigned, which spares a test for counting from the end
            here, after = adjoint[moves[place, 0]] * race.weight[place], moves[place, 1]
            adjoint[after] += here
            flow[place] += here * chance[after]
        for state in range(states):
            adjoint[state] = here = adjoint[state] * race.mean_wait[state]
            stay[state] += here * chance[state]
    first_in_line = race.waiting  # the recursion is done with it
    for clock in range(clocks):
        race.slope[clock] = first_in_line[clock] = 0.0
    for move in range(len(moves)):
        race.slope[moves[move, 2]] += flow[move]
        first_in_line[moves[move, 2]] += stay[moves[move, 0]]
    waited = 0.0
    for clock in range(clocks):
        waited = first_in_line[clock] + (waited if race.follows[clock] else 0.0)
        race.slope[clock] -= race.rate[clock] * waited


@stage
def _by_quadrature(race: Race, clocks: int, arrivals: int) -> float:
    """Q = E[product over chains of P(rung in order by U)], U ~ Gamma(M, 1), by the trapezoid rule in ln U."""
    most = arrivals + clocks
    spacing, per_doubling = _spacing(most)
    lowest = (math.lgamma(arrivals + 1.0) - 38.0) / arrivals
    nodes = int((np.log(most + 10 * np.sqrt(most) + 40) - lowest) / spacing)
    terms, slopes, rung = race.by_node[0], race.by_node[1:], race.rung
    for node in range(nodes):
        terms[node] = arrivals * (lowest + node * spacing) - np.exp(lowest + node * spacing)
    first = 0
    for end in range(1, clocks + 1):
        if end < clocks and race.follows[end]:
            continue
        for clock in range(first, end):
            _fill_rung(race, first, end, clock, np.exp(lowest), per_doubling, nodes)
            for node in range(nodes):
                slopes[clock, node] = rung[node].imag / (_STEP * rung[node].real) if rung[node].real > 0 else 0.0
                terms[node] += np.log(rung[node].real) if clock == first else 0.0
        first = end
    top, total = -np.inf, 0.0
    for node in range(nodes):
        top = max(top, terms[node])
    for node in range(nodes):
        terms[node] = np.exp(terms[node] - top)
        total += terms[node]
    for clock in range(clocks):
        race.slope[clock] = 0.0
        for node in range(nodes):
            race.slope[clock] += slopes[clock, node] * terms[node] / total
    return top + np.log(total * spacing) - math.lgamma(float(arrivals))


@pasted
def _fill_rung(race: Race, first: int, end: int, nudged: int, earliest: float, per_doubling: int, nodes: int) -> None:
    """The chance that a chain has rung in order by each node, with one clock's rate nudged by an imaginary step.

    The chain is a Markov process, so its transition matrix at twice a time is the square of that at the time.
    """
    size = end - first
    moved, jump, waiting, rung = race.moved, race.moved[-2], race.moved[-1], race.rung
    jump[size] = waiting[size] = 0.0
    for i in range(size - 1, -1, -1):
        nudge = complex(1.0, _STEP if first + i == nudged else 0.0)
        jump[i], waiting[i] = race.jump[first + i] * nudge, waiting[i + 1] + race.rate[first + i] * nudge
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
