"""The Geweke-Hajivassiliou-Keane simulator of a normal orthant probability, and its gradient.

With ``L`` a Cholesky factor and ``x`` standard normal, the event ``L x < bounds`` is built a row at a time:

    limit[k] = (bounds[k] - sum(L[k, j] x[j] for j < k)) / L[k, k]
    x[k] = Phi^-1(uniform[k] Phi(limit[k]))

One such pass is a *path*. Its weight, the product of the ``Phi(limit[k])``, is an unbiased estimate of the
probability. The first ``observed`` rows are equalities: there ``x`` is the limit itself, and the density takes
the place of ``Phi``. Cases come in groups that share a factor, ``observed``, and a ``depth``: the rows that count.
"""

from functools import cache

import numpy as np

from bayeschoice.families.probit.kernels.matrices import add_scaled, dot
from bayeschoice.families.probit.kernels.normal import LOG_ROOT_TWO_PI, add_log_cdf, draw_below, pull_back_limit
from bayeschoice.numerics.compiled import Array, kernel, stage, vector_exp, vector_log

LIMIT, UNIFORM, CDF, DRAW, SLOPE = range(5)  # the layers of a trace, each rows by paths
_PATHS = 256  # at a time, so that a trace stays in the processor's nearest cache
_LEAST_CASES = 8


@stage
def _walk(trace: Array, factor: Array, observed: int, paths: int, log_weight: Array) -> None:
    """Fill the trace, whose ``LIMIT`` comes in holding the bounds, and each path's log weight."""
    depth = factor.shape[0]
    for i in range(paths):
        log_weight[i] = 0.0
    for k in range(depth):
        limit, cdf, draw = trace[LIMIT, k, :paths], trace[CDF, k], trace[DRAW, k]
        for j in range(k):
            add_scaled(limit, trace[DRAW, j], -factor[k, j], paths)
        scale = 1.0 / factor[k, k]
        for i in range(paths):
            limit[i] *= scale
        if k < observed:
            constant = np.log(scale) - LOG_ROOT_TWO_PI
            for i in range(paths):
                draw[i] = limit[i]
                log_weight[i] += constant - 0.5 * limit[i] * limit[i]
            continue
        add_log_cdf(limit, cdf, log_weight)
        if k < depth - 1:  # nothing depends on the last row's draw
            draw_below(limit, trace[UNIFORM, k], cdf, draw)
        else:
            for i in range(paths):
                draw[i] = limit[i]


@stage
def _walk_back(trace: Array, factor: Array, observed: int, paths: int, weight: Array, by_factor: Array) -> None:
    """Differentiate ``sum(weight * log weight)``: by the bounds into ``SLOPE``, and add to ``by_factor``."""
    for k in range(factor.shape[0]):
        slope = trace[SLOPE, k]
        for i in range(paths):
            slope[i] = 0.0
    for k in range(factor.shape[0] - 1, -1, -1):
        limit, slope, scale = trace[LIMIT, k, :paths], trace[SLOPE, k], 1.0 / factor[k, k]
        if k < observed:
            for i in range(paths):
                slope[i] -= weight[i] * limit[i]
                by_factor[k, k] -= weight[i] * scale
        else:
            pull_back_limit(limit, trace[UNIFORM, k], trace[CDF, k], trace[DRAW, k], weight, slope)
        for i in range(paths):
            slope[i] *= scale
        by_factor[k, k] -= dot(slope, limit, paths)
        for j in range(k):
            by_factor[k, j] -= dot(slope, trace[DRAW, j], paths)
            add_scaled(trace[SLOPE, j], slope, -factor[k, j], paths)


@stage
def _lay_out(trace: Array, bounds: Array, uniforms: Array, depth: int, start: int, cases: int, copies: int) -> None:
    """Some cases' bounds and uniforms side by side: every case's first path, then every second path, ..."""
    for k in range(depth):
        bound = bounds[k, start:]
        for r in range(copies):
            limit, uniform = trace[LIMIT, k, r * cases :], trace[UNIFORM, k, r * cases :]
            for i in range(cases):
                limit[i] = bound[i]
            if uniforms.shape[2] == 1:
                for i in range(cases):
                    uniform[i] = uniforms[r, k, 0]
            else:
                own = uniforms[r, k, start:]
                for i in range(cases):
                    uniform[i] = own[i]


@stage
def _average(weight: Array, cases: int, copies: int, log_mean: Array, total: Array) -> None:
    """Each case's log mean weight. ``weight`` comes in as logarithms, and leaves as shares of the ``total``."""
    for i in range(cases):
        log_mean[i], total[i] = weight[i], 0.0
    for r in range(1, copies):
        row = weight[r * cases :]
        for i in range(cases):
            log_mean[i] = max(log_mean[i], row[i])
    for r in range(copies):
        row = weight[r * cases :]
        for i in range(cases):
            row[i] = vector_exp(row[i] - log_mean[i])
            total[i] += row[i]
    for r in range(copies):
        row = weight[r * cases :]
        for i in range(cases):
            row[i] /= total[i]
    for i in range(cases):
        log_mean[i] += vector_log(total[i] / copies)


@kernel
def integrate(
    bounds: Array, factors: Array, starts: Array, depth: Array, observed: Array, uniforms: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """Each case's log probability, and its first path's share of that probability.

    ``uniforms`` is paths by rows by cases, or by 1 if all cases share them. Unless ``weights`` is empty, the
    last two results are the derivatives of the weighted sum by the bounds and by the factors.
    """
    size, count = bounds.shape
    log_probability, first_share = np.empty(count), np.empty(count)
    by_bounds, by_factor = np.zeros((size, weights.size)), np.zeros(factors.shape)
    width = max(_PATHS, _LEAST_CASES * uniforms.shape[0])
    trace, weight, total = np.zeros((5, size, width)), np.empty(width), np.empty(width)
    for p in range(depth.size):
        factor = factors[p, : depth[p]]
        copies = uniforms.shape[0] if depth[p] > observed[p] + 1 else 1  # with one inequality, one path is exact
        for start in range(starts[p], starts[p + 1], width // copies):
            cases = min(width // copies, starts[p + 1] - start)
            _lay_out(trace, bounds, uniforms, depth[p], start, cases, copies)
            _walk(trace, factor, observed[p], cases * copies, weight)
            _average(weight, cases, copies, log_probability[start:], total)
            for i in range(cases):
                first_share[start + i] = weight[i]
            if weights.size:
                for r in range(copies):
                    row, by_case = weight[r * cases :], weights[start:]
                    for i in range(cases):
                        row[i] *= by_case[i]
                _walk_back(trace, factor, observed[p], cases * copies, weight, by_factor[p])
                for k in range(depth[p]):
                    for r in range(copies):
                        add_scaled(by_bounds[k, start:], trace[SLOPE, k, r * cases :], 1.0, cases)
    return log_probability, first_share, by_bounds, by_factor


@cache
def sobol_points(size: int, observed: int, count: int) -> Array:
    """Paths by rows by 1. The points are the same for every case, so the order of the data cannot matter."""
    from scipy.stats import qmc

    points = np.full((count, size, 1), 0.5)
    if size > observed + 1:
        # Centred in their cells, the points are a midpoint rule along every axis.
        cells = np.floor(qmc.Sobol(size - observed, rng=0).random(count) * count)
        # The axes go round, for the cases whose inequalities begin earlier because less is observed.
        points[:, :, 0] = (cells[:, (np.arange(size) - observed) % (size - observed)] + 0.5) / count
    return points
