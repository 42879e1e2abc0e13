"""Errors drawn given the observed amounts, so that a forecast at baseline gives those amounts back.

Give each good a clock that rings at exp(-(w_k + e_k) / sigma) S. Goods strictly between 0 and their caps all ring at
one time U, capped goods before it, and goods that are not consumed after it.
"""

import numpy as np

from bayeschoice.errors import ModelError
from bayeschoice.numerics.compiled import Array, kernel
from bayeschoice.numerics.mdcev import clocks, ordering
from bayeschoice.numerics.mdcev.likelihood import ABSENT, CAPPED, ZERO, Regimes

MOST_STATES = 2**16


def _most_states(data: Regimes) -> int:
    """The size of the largest case's recursion."""
    per_activity = np.add.reduceat(1.0 * (data.role[:-1] == CAPPED), np.flatnonzero(~data.follows))
    if (states := (per_activity + 1).prod(axis=0).max()) > MOST_STATES:
        raise ModelError(
            "conditional=True takes cases with up to 16 goods at their caps, and some have more. Raise the caps, or "
            "forecast those cases without it."
        )
    return int(states)


def conditional_gumbel(
    v: Array, log_gamma: Array, alpha: Array, sigma: float, data: Regimes, gumbel: Array, uniform: Array
) -> Array:
    """What `ordering.log_psi` takes. ``gumbel`` holds fresh errors, and ``uniform`` has twice as many rows."""
    from scipy.special import logsumexp

    log_price = data.log_price if data.log_price.shape == v.shape else data.log_price[:, :1]
    satiation = np.vstack([np.log1p(data.above_minimum * np.exp(-log_gamma)), data.log_outside])
    scaled = np.vstack([v, np.zeros(v.shape[1])]) / sigma
    z = (np.vstack([v - log_price, np.zeros(v.shape[1])]) + (alpha[:, None] - 1) * satiation) / sigma
    log_rates = z - logsumexp(np.where(data.role >= ZERO, z, -np.inf), axis=0)
    times = _ring_times(log_rates, data, uniform, _most_states(data))

    # -ln(psi) / sigma at each good's observed amount, and from there the gaps between episodes.
    log_sums = log_rates - scaled + np.log(times)
    follows = np.append(data.follows, False)[:, None]
    step = np.where(follows, np.roll(log_sums, 1, axis=0) - log_sums, -np.inf)
    gap_rates = np.vstack([ordering.log_rates(v, sigma, data.follows), np.zeros(v.shape[1])])
    log_gaps = gap_rates + log_sums + np.log(np.maximum(-np.expm1(np.minimum(step, 0)), 1e-300))
    log_gaps = np.where(data.role == ZERO, np.logaddexp(log_gaps, -gumbel), log_gaps)
    return np.where(data.role == ABSENT, gumbel, -log_gaps)


@kernel
def _ring_times(log_rates: Array, data: Regimes, uniform: Array, states: int) -> Array:
    """Run each case's race, conditioned on the capped goods winning it. All other goods get the time U."""
    rows, cases = log_rates.shape
    times, race, place = np.empty((rows, cases)), clocks.new_race(rows, rows, states), 0
    for case in range(cases):
        arrivals, count, first = int(data.consumed[case]), 0, 0
        if place < len(data.capped_cases) and data.capped_cases[place] == case:
            first = data.capped_starts[place]
            count, place = data.capped_starts[place + 1] - first, place + 1
        for clock in range(count):
            good = data.capped_goods[first + clock]
            race.log_rate[clock], race.follows[clock] = log_rates[good, case], data.follows[good]
        chains, size, _ = clocks.arrange(race, count)
        clocks.fill_chances(race, chains, int(size), arrivals)
        state, now = int(size) - 1, 0.0
        for event in range(arrivals + count):
            wait = race.mean_wait[state] if state else 1.0
            now -= np.log(uniform[event, case]) * wait
            chain = _next_to_ring(race, chains, state, arrivals, uniform[rows + event, case]) if state else -1
            if chain < 0:
                arrivals -= 1
            else:
                times[data.capped_goods[first + race.next_clock[state, chain]], case] = now
                state -= race.stride[chain]
        for good in range(rows):
            if data.role[good, case] != CAPPED:
                times[good, case] = now
    return times


@kernel
def _next_to_ring(race: clocks.Race, chains: int, state: int, arrivals: int, uniform: float) -> int:
    """A chain, or -1 for an arrival, each with its share of the recursion's sum."""
    left, chosen = uniform * race.chance[state, arrivals] / race.mean_wait[state] - race.chance[state, arrivals - 1], -1
    for chain in range(chains):
        clock = race.next_clock[state, chain]
        if left >= 0 and clock < race.chain_end[chain]:
            left, chosen = left - race.jump[clock] * race.chance[state - race.stride[chain], arrivals], chain
    return chosen
