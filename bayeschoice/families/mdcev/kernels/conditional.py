"""Errors drawn given the observed amounts, so that a forecast at baseline gives those amounts back.

Give each good a clock that rings at exp(-(w_k + e_k) / sigma) S. Goods strictly between 0 and their caps all ring at
one time U, capped goods before it, and goods that are not consumed after it.
"""

import numpy as np

from bayeschoice.errors import ModelError
from bayeschoice.families.mdcev.kernels import capped, ordering
from bayeschoice.families.mdcev.kernels.arrays import ABSENT, CAPPED, ZERO, Regimes
from bayeschoice.families.mdcev.kernels.caps import find_caps
from bayeschoice.numerics.compiled import Array, kernel, pasted

MOST_STATES = 2**16


def with_all_states(data: Regimes) -> Regimes:
    """Conditional draws need the recursion's table for every case."""
    caps = find_caps(data.role[:-1] == CAPPED, data.follows, MOST_STATES)
    if not caps.lattices[:, 0].all():
        raise ModelError(
            "conditional=True takes cases with up to 16 goods at their caps, and some have more. Raise the caps, or "
            "forecast those cases without it."
        )
    return data._replace(caps=caps)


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
    times = _ring_times(log_rates, data, uniform)

    # -ln(psi) / sigma at each good's observed amount, and from there the gaps between episodes.
    log_sums = log_rates - scaled + np.log(times)
    follows = np.append(data.follows, False)[:, None]
    step = np.where(follows, np.roll(log_sums, 1, axis=0) - log_sums, -np.inf)
    gap_rates = np.vstack([ordering.log_rates(v, sigma, data.follows), np.zeros(v.shape[1])])
    log_gaps = gap_rates + log_sums + np.log(np.maximum(-np.expm1(np.minimum(step, 0)), 1e-300))
    log_gaps = np.where(data.role == ZERO, np.logaddexp(log_gaps, -gumbel), log_gaps)
    return np.where(data.role == ABSENT, gumbel, -log_gaps)


@kernel
def _ring_times(log_rates: Array, data: Regimes, uniform: Array) -> Array:
    """Run each case's race, conditioned on the capped goods winning it. All other goods get the time U."""
    (rows, cases), caps = log_rates.shape, data.caps
    times, race, place = np.empty((rows, cases)), capped.new_race(rows, caps), 0
    for case in range(cases):
        arrivals, goods, moves, state = int(data.consumed[case]), caps.goods[:0], caps.moves[:0], 0
        if place < len(caps.cases) and caps.cases[place] == case:
            goods, state = caps.goods[caps.starts[place] : caps.starts[place + 1]], caps.lattices[place, 0] - 1
            moves, place = caps.moves[caps.lattices[place, 1] : caps.lattices[place, 2]], place + 1
        for clock in range(goods.size):
            race.log_rate[clock], race.follows[clock] = log_rates[goods[clock], case], data.follows[goods[clock]]
        capped.set_rates(race, goods.size)
        capped.fill_chances(race, state + 1, moves, arrivals)
        now = 0.0
        for event in range(arrivals + goods.size):
            now -= np.log(uniform[event, case]) * race.mean_wait[state]
            move = _next_move(race, moves, state, arrivals, uniform[rows + event, case])
            if move < 0:
                arrivals -= 1
            else:
                times[goods[moves[move, 2]], case], state = now, np.int64(moves[move, 1])  # type: ignore[assignment]
        for good in range(rows):
            if data.role[good, case] != CAPPED:
                times[good, case] = now
    return times


@pasted
def _next_move(race: capped.Race, moves: Array, state: int, arrivals: int, uniform: float) -> int:
    """A move, or -1 for an arrival, each with its share of the recursion's sum."""
    left = uniform * race.chance[arrivals, state] - race.chance[arrivals - 1, state] * race.mean_wait[state]
    chosen = -1
    for move in range(len(moves)):
        if left >= 0 and moves[move, 0] == state:
            left, chosen = left - race.weight[move] * race.chance[arrivals, moves[move, 1]], move
    return chosen
