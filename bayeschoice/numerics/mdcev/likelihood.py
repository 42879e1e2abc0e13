"""The log density of observed amounts, with each case's gradient.

    w_0 = (alpha_0 - 1) ln t_0,    w_k = v_k - ln p_k + (alpha_k - 1) ln(x_k / gamma_k + 1),    z = w / sigma
    L = |J| (M - 1)! sigma^-(M - 1) prod_C exp(z_k) / S^M * Q,    S = sum of exp(z_k) over goods that are not capped
    |J| = prod_C c_k * sum_C p_k / c_k,    c_k = (1 - alpha_k) / (x_k + gamma_k),    c_0 = (1 - alpha_0) / t_0

``x`` is the amount above the minimum, and ``C`` holds the ``M`` goods strictly between 0 and their cap, the outside
good among them. If one of those is *flat* (c = 0), the others' ``c_k`` times its price is all that is left of |J|.
Cases go through in blocks that stay in the processor's cache, one good at a time, so that every loop is vectorised.
"""

from typing import NamedTuple

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel, vector_exp, vector_log
from bayeschoice.numerics.mdcev import clocks

# What a good is to a case. A flat one is a linear outside good, or a good short of its minimum.
ABSENT, CAPPED, ZERO, FLAT, INTERIOR = range(5)
BLOCK = 256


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
    capped_cases: Array
    capped_starts: Array  # where each of those begins in capped_goods
    capped_goods: Array
    follows: Array


class Scores(NamedTuple):
    """Each case's log likelihood, and its derivatives."""

    value: Array
    v: Array
    log_gamma: Array
    alpha: Array  # the outside good too; empty unless asked for
    sigma: Array


class _Block(NamedTuple):
    inverse_gamma: Array
    log_gamma: Array
    satiation: Array  # ln(x / gamma + 1)
    z: Array
    odds: Array  # exp(z - top); for a capped good, the slope of ln Q
    top: Array
    total: Array  # S exp(-top)
    pull: Array  # minus the slope of ln L in ln S; in the end, divided by the total
    spread: Array  # the sum of p / c; in the end, the slope of ln |J| in it


@kernel
def log_likelihood(v: Array, log_gamma: Array, alpha: Array, sigma: float, data: Regimes, alpha_rows: int) -> Scores:
    """``log_gamma`` has one column, or one for each case. ``alpha_rows`` is 0 if no alpha is estimated."""
    goods, cases = v.shape
    scores = Scores(
        np.empty(cases), np.empty(v.shape), np.empty(v.shape), np.empty((alpha_rows, cases)), np.empty(cases)
    )
    wide, flat = np.empty((5, goods + 1, BLOCK)), np.empty((4, BLOCK))
    block = _Block(wide[0], wide[1], wide[2], wide[3], wide[4], flat[0], flat[1], flat[2], flat[3])
    race = clocks.new_race(goods, goods + 1, clocks.MOST_STATES if len(data.capped_cases) else 1)
    next_capped = 0
    for start in range(0, cases, BLOCK):
        stop = min(start + BLOCK, cases)
        if start == 0 or log_gamma.shape[1] > 1:
            _load_gamma(log_gamma, block, start, stop)
        _marginal_utilities(v, alpha, sigma, data, block, scores.value[start:stop], start, stop)
        _denominators(sigma, data, block, scores.value[start:stop], start, stop)
        next_capped = _caps(data, block, race, scores.value, next_capped, start, stop)
        _derivatives(alpha, sigma, data, block, scores, start, stop)
    return scores


@inlined
def _part(prices: Array, good: int, start: int, stop: int) -> Array:
    return prices[good, start:stop] if prices.shape[1] > BLOCK else prices[good, : stop - start]


@kernel
def _load_gamma(log_gamma: Array, block: _Block, start: int, stop: int) -> None:
    for good in range(len(log_gamma)):
        logs, inverse = block.log_gamma[good], block.inverse_gamma[good]
        for i in range(stop - start):
            logs[i] = log_gamma[good, start + i if log_gamma.shape[1] > 1 else 0]
        for i in range(stop - start):
            inverse[i] = vector_exp(-logs[i])


@kernel
def _marginal_utilities(
    v: Array, alpha: Array, sigma: float, data: Regimes, block: _Block, value: Array, start: int, stop: int
) -> None:
    """z, and the sums over C of z, of ln c and of p / c."""
    goods, scale, top, spread = len(v), 1 / sigma, block.top, block.spread
    bend = 1 - alpha[goods]
    log_bend, inverse_bend = np.log(bend), 1 / bend
    role, z = data.role[goods, start:stop], block.z[goods]
    outside, log_outside = data.outside[start:stop], data.log_outside[start:stop]
    for i in range(value.size):
        z[i] = here = -bend * log_outside[i] * scale
        top[i] = here if role[i] >= ZERO else -np.inf
        value[i] = here + log_bend - log_outside[i] if role[i] == INTERIOR else 0.0
        spread[i] = outside[i] * inverse_bend if role[i] == INTERIOR else 1e-300
    for good in range(goods):
        bend = 1 - alpha[good]
        log_bend, inverse_bend = np.log(bend), 1 / bend
        role, x, utility = data.role[good, start:stop], data.above_minimum[good, start:stop], v[good, start:stop]
        price, log_price = _part(data.price, good, start, stop), _part(data.log_price, good, start, stop)
        inverse_gamma, log_gamma = block.inverse_gamma[good], block.log_gamma[good]
        z, satiation = block.z[good], block.satiation[good]
        for i in range(value.size):
            satiation[i] = vector_log(1 + x[i] * inverse_gamma[i])
        for i in range(value.size):
            z[i] = (utility[i] - log_price[i] - bend * satiation[i]) * scale
        for i in range(value.size):
            top[i] = max(top[i], z[i] if role[i] >= ZERO else -np.inf)
        for i in range(value.size):
            log_c = log_bend - log_gamma[i] - satiation[i]
            value[i] += (z[i] if role[i] >= FLAT else 0.0) + (log_c if role[i] == INTERIOR else 0.0)
        for i in range(value.size):
            room = price[i] * (x[i] + 1 / inverse_gamma[i]) * inverse_bend
            spread[i] += room if role[i] == INTERIOR else 0.0


@kernel
def _denominators(sigma: float, data: Regimes, block: _Block, value: Array, start: int, stop: int) -> None:
    top, total, pull, spread = block.top, block.total, block.pull, block.spread
    total[:] = 0.0
    for good in range(len(block.z)):
        role, z, odds = data.role[good, start:stop], block.z[good], block.odds[good]
        for i in range(value.size):
            here = vector_exp(z[i] - top[i])
            odds[i] = here = here if role[i] >= ZERO else 0.0
            total[i] += here
    consumed, curved, constant = data.consumed[start:stop], data.curved[start:stop], data.constant[start:stop]
    log_sigma = np.log(sigma)
    for i in range(value.size):
        top[i] += vector_log(total[i])
    for i in range(value.size):
        value[i] += constant[i] + curved[i] * vector_log(spread[i]) - (consumed[i] - 1) * log_sigma
    for i in range(value.size):
        value[i] -= consumed[i] * top[i]
        pull[i] = consumed[i]
        spread[i] = curved[i] / spread[i]


@kernel
def _caps(data: Regimes, block: _Block, race: clocks.Race, value: Array, place: int, start: int, stop: int) -> int:
    """Add ln Q for the block's capped cases, of which ``place`` is the first. By now ``top`` is ln S."""
    while place < len(data.capped_cases) and data.capped_cases[place] < stop:
        case, first = data.capped_cases[place], data.capped_starts[place]
        i, count, arrivals = case - start, data.capped_starts[place + 1] - first, int(data.consumed[case])
        for clock in range(count):
            good = data.capped_goods[first + clock]
            race.log_rate[clock], race.follows[clock] = block.z[good, i] - block.top[i], data.follows[good]
        if count == 1:
            log_q, race.slope[0] = clocks.log_q_of_one(race.log_rate[0], arrivals)
        else:
            log_q = clocks.log_q(race, count, arrivals)
        value[case] += log_q
        for clock in range(count):
            block.odds[data.capped_goods[first + clock], i] = race.slope[clock]
            block.pull[i] += race.slope[clock]
        place += 1
    return place


@kernel
def _derivatives(
    alpha: Array, sigma: float, data: Regimes, block: _Block, scores: Scores, start: int, stop: int
) -> None:
    goods, scale, size = len(scores.v), 1 / sigma, stop - start
    pull, spread, d_sigma, consumed = block.pull, block.spread, scores.sigma[start:stop], data.consumed[start:stop]
    for i in range(size):
        pull[i] /= block.total[i]
        d_sigma[i] = (1 - consumed[i]) * scale
    for good in range(goods + 1):
        role, z, odds = data.role[good, start:stop], block.z[good], block.odds[good]
        d_w = scores.v[good, start:stop] if good < goods else block.total
        for i in range(size):
            uncapped = (1.0 if role[i] >= FLAT else 0.0) - pull[i] * odds[i]
            d_w[i] = (odds[i] if role[i] == CAPPED else uncapped) * scale
        for i in range(size):
            d_sigma[i] -= d_w[i] * z[i]
    for good in range(goods):
        bend = 1 - alpha[good]
        role, x, d_w = data.role[good, start:stop], data.above_minimum[good, start:stop], scores.v[good, start:stop]
        price, inverse_gamma = _part(data.price, good, start, stop), block.inverse_gamma[good]
        d_gamma = scores.log_gamma[good, start:stop]
        for i in range(size):
            ratio = x[i] * inverse_gamma[i]
            jacobian = spread[i] * price[i] * (1 + ratio) - bend * inverse_gamma[i] if role[i] == INTERIOR else 0.0
            d_gamma[i] = (d_w[i] * bend * bend * ratio * inverse_gamma[i] + jacobian) / (
                (1 + ratio) * bend * inverse_gamma[i]
            )
        if len(scores.alpha):
            d_alpha, satiation = scores.alpha[good, start:stop], block.satiation[good]
            for i in range(size):
                jacobian = (spread[i] * price[i] * (x[i] + 1 / inverse_gamma[i]) - bend) / (bend * bend)
                d_alpha[i] = d_w[i] * satiation[i] + (jacobian if role[i] == INTERIOR else 0.0)
    if len(scores.alpha):
        bend, role, d_alpha = 1 - alpha[goods], data.role[goods, start:stop], scores.alpha[goods, start:stop]
        outside, log_outside = data.outside[start:stop], data.log_outside[start:stop]
        for i in range(size):
            jacobian = (spread[i] * outside[i] - bend) / (bend * bend)
            d_alpha[i] = block.total[i] * log_outside[i] + (jacobian if role[i] == INTERIOR else 0.0)
