"""The log density of a block of cases' amounts, with each case's gradient.

    w_0 = (alpha_0 - 1) ln t_0,    w_k = v_k - ln p_k + (alpha_k - 1) ln(x_k / gamma_k + 1),    z = w / sigma
    L = |J| (M - 1)! sigma^-(M - 1) prod_C exp(z_k) / S^M * Q,    S = sum of exp(z_k) over goods that are not capped
    |J| = prod_C c_k * sum_C p_k / c_k,    c_k = (1 - alpha_k) / (x_k + gamma_k),    c_0 = (1 - alpha_0) / t_0

``x`` is the amount above the minimum, and ``C`` holds the ``M`` goods strictly between 0 and their cap, the outside
good among them. If one of those is *flat* (c = 0), the others' ``c_k`` times its price is all that is left of |J|.
Each loop runs over the cases for one good, and does little, so that the compiler vectorises it.
"""

import numpy as np

from bayeschoice.families.mdcev.kernels import capped
from bayeschoice.families.mdcev.kernels.arrays import BLOCK, CAPPED, FLAT, INTERIOR, ZERO, Regimes, Scores, Workspace
from bayeschoice.numerics.compiled import Array, pasted, stage, vector_exp, vector_log


@pasted
def _part(prices: Array, good: int, start: int, size: int) -> Array:
    first = start if prices.shape[1] > BLOCK else 0
    return prices[good, first : first + size]


@stage
def marginal_utilities(
    alpha: Array, sigma: float, data: Regimes, block: Workspace, value: Array, start: int, size: int
) -> None:
    """z, and the sums over C of z, of ln c and of p / c."""
    goods, scale, top, spread, stop = len(alpha) - 1, 1 / sigma, block.top, block.spread, start + size
    bend = 1 - alpha[goods]
    log_bend, inverse_bend = np.log(bend), 1 / bend
    role, z = data.role[goods, start:stop], block.z[goods]
    outside, log_outside = data.outside[start:stop], data.log_outside[start:stop]
    for i in range(size):
        z[i] = here = -bend * log_outside[i] * scale
        top[i] = here if role[i] >= ZERO else -np.inf
    for i in range(size):
        log_c, room = log_bend - log_outside[i], outside[i] * inverse_bend
        value[i] = z[i] + log_c if role[i] == INTERIOR else 0.0
        spread[i] = room if role[i] == INTERIOR else 1e-300
    for good in range(goods):
        bend = 1 - alpha[good]
        log_bend, inverse_bend = np.log(bend), 1 / bend
        role, x, v = data.role[good, start:stop], data.above_minimum[good, start:stop], block.v[good]
        price, log_price = _part(data.price, good, start, size), _part(data.log_price, good, start, size)
        gamma, inverse_gamma, log_gamma = block.gamma[good], block.inverse_gamma[good], block.log_gamma[good]
        z, satiation = block.z[good], block.satiation[good]
        for i in range(size):
            satiation[i] = vector_log(1 + x[i] * inverse_gamma[i])
        for i in range(size):
            z[i] = here = (v[i] - log_price[i] - bend * satiation[i]) * scale
            highest = top[i]
            top[i] = here if (role[i] >= ZERO) & (here > highest) else highest
        for i in range(size):
            here, log_c = z[i], log_bend - log_gamma[i] - satiation[i]
            value[i] += (here if role[i] >= FLAT else 0.0) + (log_c if role[i] == INTERIOR else 0.0)
        for i in range(size):
            room = price[i] * (x[i] + gamma[i]) * inverse_bend
            spread[i] += room if role[i] == INTERIOR else 0.0


@stage
def denominators(sigma: float, data: Regimes, block: Workspace, value: Array, start: int, size: int) -> None:
    """S, and with it all of ln L but ln Q."""
    top, total, pull, spread, stop = block.top, block.total, block.pull, block.spread, start + size
    for i in range(size):
        total[i] = 0.0
    for good in range(len(block.z)):
        role, z, odds = data.role[good, start:stop], block.z[good], block.odds[good]
        for i in range(size):
            here = vector_exp(z[i] - top[i])
            odds[i] = here = here if role[i] >= ZERO else 0.0
            total[i] += here
    consumed, curved, constant = data.consumed[start:stop], data.curved[start:stop], data.constant[start:stop]
    log_sigma = np.log(sigma)
    for i in range(size):
        top[i] += vector_log(total[i])
    for i in range(size):
        value[i] += constant[i] + curved[i] * vector_log(spread[i]) - (consumed[i] - 1) * log_sigma
    for i in range(size):
        value[i] -= consumed[i] * top[i]
        pull[i] = consumed[i]
    for i in range(size):
        spread[i] = curved[i] / spread[i]


@stage
def add_caps(data: Regimes, block: Workspace, race: capped.Race, value: Array, place: int, start: int) -> int:
    """Add ln Q for the block's capped cases, of which ``place`` is the first. Gives the next block's first."""
    caps = data.caps
    while place < len(caps.cases) and caps.cases[place] < start + BLOCK:
        case, goods = caps.cases[place], caps.goods[caps.starts[place] : caps.starts[place + 1]]
        i, moves = case - start, caps.moves[caps.lattices[place, 1] : caps.lattices[place, 2]]
        for clock in range(goods.size):
            race.log_rate[clock] = block.z[goods[clock], i] - block.top[i]
            race.follows[clock] = data.follows[goods[clock]]
        value[i] += capped.log_q(race, goods.size, int(data.consumed[case]), caps.lattices[place, 0], moves)
        for clock in range(goods.size):
            block.odds[goods[clock], i] = race.slope[clock]
            block.pull[i] += race.slope[clock]
        place += 1
    return place


@stage
def derivatives(
    alpha: Array, sigma: float, data: Regimes, block: Workspace, scores: Scores, start: int, size: int
) -> None:
    goods, scale, stop = len(scores.v), 1 / sigma, start + size
    pull, spread, total, d_sigma, consumed = (
        block.pull,
        block.spread,
        block.total,
        scores.sigma,
        data.consumed[start:stop],
    )
    for i in range(size):
        pull[i] /= total[i]
        d_sigma[i] = (1 - consumed[i]) * scale
    for good in range(goods + 1):
        role, z, odds = data.role[good, start:stop], block.z[good], block.odds[good]
        d_w = scores.v[good] if good < goods else total
        for i in range(size):
            here = odds[i]
            uncapped = (1.0 if role[i] >= FLAT else 0.0) - pull[i] * here
            d_w[i] = here = (here if role[i] == CAPPED else uncapped) * scale
            d_sigma[i] -= here * z[i]
    for good in range(goods):
        bend = 1 - alpha[good]
        role, x, d_w = data.role[good, start:stop], data.above_minimum[good, start:stop], scores.v[good]
        price, gamma, d_gamma, inverse_bend = (
            _part(data.price, good, start, size),
            block.gamma[good],
            scores.log_gamma[good],
            1 / bend,
        )
        for i in range(size):
            shifted = x[i] + gamma[i]
            jacobian = gamma[i] * (spread[i] * price[i] * shifted * inverse_bend - 1)
            d_gamma[i] = (d_w[i] * bend * x[i] + (jacobian if role[i] == INTERIOR else 0.0)) / shifted
        if len(scores.alpha):
            d_alpha, satiation = scores.alpha[good], block.satiation[good]
            for i in range(size):
                jacobian = (spread[i] * price[i] * (x[i] + gamma[i]) * inverse_bend - 1) * inverse_bend
                d_alpha[i] = d_w[i] * satiation[i] + (jacobian if role[i] == INTERIOR else 0.0)
    if len(scores.alpha):
        inverse_bend, role, d_alpha = 1 / (1 - alpha[goods]), data.role[goods, start:stop], scores.alpha[goods]
        outside, log_outside = data.outside[start:stop], data.log_outside[start:stop]
        for i in range(size):
            jacobian = (spread[i] * outside[i] * inverse_bend - 1) * inverse_bend
            d_alpha[i] = total[i] * log_outside[i] + (jacobian if role[i] == INTERIOR else 0.0)
