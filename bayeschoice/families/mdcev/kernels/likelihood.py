"""The likelihood of all cases, a block at a time: each case's own scores, or only their weighted sums."""

import numpy as np

from bayeschoice.families.mdcev.kernels import capped, density, ordering
from bayeschoice.families.mdcev.kernels.arrays import BLOCK, Regimes, Scores, Workspace
from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array, aligned_rows, kernel, pasted, stage, summing_stage, vector_exp

_NONE, _NO_ROWS, _NO_ENTRIES = np.empty(0), np.empty((0, 0)), np.empty((0, 3), dtype=np.int64)
_NO_PLACES = np.empty((0, 0), dtype=np.int64)


def scores_by_case(v: Array, log_gamma: Array, alpha: Array, sigma: float, data: Regimes, alpha_rows: int) -> Scores:
    """``log_gamma`` has one column, or one for each case. ``alpha_rows`` is 0 if no alpha is estimated."""
    return Scores(*_run(v, _NO_ENTRIES, _NO_ROWS, _NONE, log_gamma, alpha, sigma, data, alpha_rows, _NONE, _NO_PLACES))


def value_and_gradient(
    entries: Array,
    columns: Array,
    theta: Array,
    places: Array,
    known_alpha: Array,
    data: Regimes,
    alpha_rows: int,
    weights: Array,
) -> tuple[float, Array]:
    """For a linear design: the weighted sum, in one call and with no array over all the cases."""
    value, _, _, _, gradient = _run(
        _NO_ROWS, entries, columns, theta, _NO_ROWS, known_alpha, 0.0, data, alpha_rows, weights, places
    )
    return value[0], gradient


@kernel
def gather(theta: Array, places: Array, known_alpha: Array) -> tuple[Array, Array]:
    """ln gamma and alpha by good. ``places`` has rows of positions in ``theta`` (or -1): gammas, alphas, sigma."""
    log_gamma, alpha = np.empty((known_alpha.size - 1, 1)), np.empty(known_alpha.size)
    for good in range(alpha.size):
        alpha[good] = known_alpha[good] if places[1, good] < 0 else theta[places[1, good]]
    for good in range(len(log_gamma)):
        log_gamma[good, 0] = 0.0 if places[0, good] < 0 else np.log(theta[places[0, good]])
    return log_gamma, alpha


@kernel
def scatter(theta: Array, places: Array, log_gamma: Array, alpha: Array, sigma: Array, weights: Array) -> Array:
    """The reverse, for scores: their weighted sums as a gradient in ``theta``."""
    gradient = np.zeros(theta.size)
    gradient[places[2, 0]] = _dot(sigma, weights)
    for good in range(places.shape[1]):
        if places[0, good] >= 0:
            gradient[places[0, good]] += _dot(log_gamma[good], weights) / theta[places[0, good]]
        if places[1, good] >= 0:
            gradient[places[1, good]] += _dot(alpha[good], weights)
    return gradient


@kernel
def _run(
    v: Array,
    entries: Array,
    columns: Array,
    theta: Array,
    log_gamma: Array,
    alpha: Array,
    sigma: float,
    data: Regimes,
    alpha_rows: int,
    weights: Array,
    places: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """The scores; or, given ``weights``, their sums, with the gradient last. One kernel is compiled only once."""
    if weights.size:
        (log_gamma, alpha), sigma = gather(theta, places, alpha), theta[places[2, 0]]
    (goods, cases), summed = data.above_minimum.shape, weights.size > 0
    width = 1 if summed else cases
    result = Scores(
        np.empty(width),
        np.empty((goods, width)),
        np.empty((goods, width)),
        np.empty((alpha_rows, width)),
        np.empty(width),
    )
    rows, gradient = aligned_rows(10 * (goods + 1) + 6, BLOCK), np.zeros(theta.size)
    wide, flat = rows[6:].reshape((10, goods + 1, BLOCK)), rows[:6]
    block = Workspace(wide[0], wide[1], wide[2], wide[3], wide[4], wide[5], wide[6], flat[0], flat[1], flat[2], flat[3])
    scores = Scores(flat[4], wide[7, :goods], wide[8, :goods], wide[9, :alpha_rows], flat[5])
    race = capped.new_race(goods, data.caps)
    first = next_capped = cases - cases  # a literal 0 would have each stage compiled a second time
    for start in range(0, cases, BLOCK):
        size = min(BLOCK, cases - start)
        if summed:
            design_matrix.multiply_block(entries, columns, theta, start, size, block.v, first)
        _load(v, log_gamma, block, start, size)
        density.marginal_utilities(alpha, sigma, data, block, scores.value, start, size)
        density.denominators(sigma, data, block, scores.value, start, size)
        next_capped = density.add_caps(data, block, race, scores.value, next_capped, start)
        density.derivatives(alpha, sigma, data, block, scores, start, size)
        ordering.condition_on_order(sigma, data, block, scores, start, size)
        if summed:
            design_matrix.pull_block(entries, columns, start, weights[start : start + size], scores.v, first, gradient)
        _store(scores, weights, result, start, size)
    if summed:
        rest = scatter(theta, places, result.log_gamma, result.alpha, result.sigma, np.ones(1))
        for position in range(theta.size):
            gradient[position] += rest[position]
    return result.value, result.v, result.log_gamma, result.alpha, gradient if summed else result.sigma


@stage
def _load(v: Array, log_gamma: Array, block: Workspace, start: int, size: int) -> None:
    for good in range(len(v)):
        _copy(v[good, start:], block.v[good], size)
    for good in range(len(log_gamma) if start == 0 or log_gamma.shape[1] > 1 else 0):
        logs, gamma, inverse = block.log_gamma[good], block.gamma[good], block.inverse_gamma[good]
        for i in range(size):
            logs[i] = log_gamma[good, start + i if log_gamma.shape[1] > 1 else 0]
        for i in range(size):
            gamma[i] = here = vector_exp(logs[i])
            inverse[i] = 1 / here


@stage
def _store(scores: Scores, weights: Array, result: Scores, start: int, size: int) -> None:
    _keep(scores.value, weights, result.value, start, size)
    _keep(scores.sigma, weights, result.sigma, start, size)
    for good in range(len(scores.v)):
        _keep(scores.log_gamma[good], weights, result.log_gamma[good], start, size)
        if weights.size == 0:
            _copy(scores.v[good], result.v[good, start:], size)
    for good in range(len(scores.alpha)):
        _keep(scores.alpha[good], weights, result.alpha[good], start, size)


@pasted
def _keep(values: Array, weights: Array, kept: Array, start: int, size: int) -> None:
    if weights.size == 0:
        _copy(values, kept[start:], size)
    else:
        kept[0] = _dot(values, weights[start : start + size]) + (0.0 if start == 0 else kept[0])


@summing_stage
def _dot(values: Array, weights: Array) -> float:
    total = 0.0
    for i in range(weights.size):
        total += values[i] * weights[i]
    return total


@stage
def _copy(source: Array, target: Array, size: int) -> None:
    for i in range(size):
        target[i] = source[i]
