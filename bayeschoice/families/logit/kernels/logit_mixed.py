"""The mixed logit with linear utilities, in differences from the chosen alternative.

A *row* is an alternative that was available and rejected. With ``d`` its utility less the chosen one's, a case has
``P = 1 / (1 + sum of exp d)``. Rows are sorted by person and case: ``case_starts`` says where each case's rows begin,
and ``unit_starts`` where each person's cases do. ``x`` is random coefficients by rows, and ``offsets`` is
the rest of ``d``. The starts are unsigned, which spares the loops a test for negative indices.
"""

import numpy as np

from bayeschoice.numerics.compiled import (
    Array,
    inlined,
    kernel,
    stage,
    summing_kernel,
    summing_stage,
    vector_exp,
    vector_log,
)

_LARGEST = 600.0  # of d, so that a sum of exp d is finite


@inlined
def _capped_exp(d: float) -> float:
    return vector_exp(_LARGEST if d > _LARGEST else d)


@stage
def _case_at_points(x: Array, offsets: Array, beta: Array, p: Array, logs: Array, total: Array) -> None:
    """Write each of a case's rows' probabilities by points in ``p``, and add the chosen one's log to ``logs``."""
    points = logs.size
    for r in range(points):
        total[r] = 1.0
    for row in range(offsets.size):
        d, offset = p[row], offsets[row]
        for r in range(points):
            d[r] = offset
        for k in range(len(beta)):
            slope = x[k, row]
            if slope != 0:
                for r in range(points):
                    d[r] += slope * beta[k, r]
        for r in range(points):
            d[r] = _capped_exp(d[r])
            total[r] += d[r]
    for r in range(points):
        logs[r] -= vector_log(total[r])
        total[r] = 1.0 / total[r]
    for row in range(offsets.size):
        for r in range(points):
            p[row, r] *= total[r]


@stage
def _normalise(logs: Array) -> float:
    """Turn ``logs`` into probabilities, and return the log of what they summed to."""
    top, total = logs[0], 0.0
    for r in range(logs.size):
        top = logs[r] if logs[r] > top else top
    for r in range(logs.size):
        logs[r] = vector_exp(logs[r] - top)
    for r in range(logs.size):
        total += logs[r]
    inverse = 1.0 / total
    for r in range(logs.size):
        logs[r] *= inverse
    return top + np.log(total)


@summing_stage
def _pull_back(x: Array, p: Array, posterior: Array, weight: float, in_offsets: Array, in_beta: Array) -> None:
    for row in range(in_offsets.size):
        pull, total = p[row], 0.0
        for r in range(posterior.size):
            pull[r] *= posterior[r]
            total += pull[r]
        in_offsets[row] = -weight * total
        for k in range(len(in_beta)):
            slope = weight * x[k, row]
            if slope != 0:
                for r in range(posterior.size):
                    in_beta[k, r] -= slope * pull[r]


@kernel
def over_points(
    x: Array, offsets: Array, case_starts: Array, unit_starts: Array, beta: Array, log_weights: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Each person's log likelihood and, unless ``weights`` is empty, the weighted gradients in offsets and beta."""
    values, in_offsets, in_beta = np.empty(unit_starts.size - 1), np.zeros(offsets.size), np.zeros_like(beta)
    longest = np.uint64(0)
    for unit in range(values.size):
        longest = max(longest, case_starts[unit_starts[unit + 1]] - case_starts[unit_starts[unit]])
    p, logs, scratch = (
        np.empty((np.int64(longest), log_weights.size)),
        np.empty(log_weights.size),
        np.empty(log_weights.size),
    )
    for unit in range(values.size):
        first, last = case_starts[unit_starts[unit]], case_starts[unit_starts[unit + 1]]
        for r in range(logs.size):
            logs[r] = log_weights[r]
        for case in range(unit_starts[unit], unit_starts[unit + 1]):
            begin, end = case_starts[case], case_starts[case + 1]
            _case_at_points(x[:, begin:end], offsets[begin:end], beta, p[begin - first :], logs, scratch)
        values[unit] = _normalise(logs)
        if weights.size:
            _pull_back(x[:, first:last], p, logs, weights[unit], in_offsets[first:last], in_beta)
    return values, in_offsets, in_beta


@summing_kernel
def _by_person(x: Array, in_offsets: Array, row_starts: Array) -> Array:
    in_beta = np.empty((len(x), row_starts.size - 1))
    for k in range(len(x)):
        for unit in range(row_starts.size - 1):
            total = 0.0
            for row in range(row_starts[unit], row_starts[unit + 1]):
                total += x[k, row] * in_offsets[row]
            in_beta[k, unit] = total
    return in_beta


@kernel
def given_people(
    x: Array, offsets: Array, case_starts: Array, unit_starts: Array, beta: Array
) -> tuple[float, Array, Array]:
    """With each person's own ``beta`` (coefficients by people): the log likelihood, and its two gradients."""
    e, totals, row_starts = offsets.copy(), np.empty(case_starts.size - 1), case_starts[unit_starts]
    for k in range(len(beta)):
        for unit in range(row_starts.size - 1):
            coefficient = beta[k, unit]
            for row in range(row_starts[unit], row_starts[unit + 1]):
                e[row] += x[k, row] * coefficient
    for row in range(e.size):
        e[row] = vector_exp(e[row])
    for case in range(totals.size):
        total = 1.0
        for row in range(case_starts[case], case_starts[case + 1]):
            total += e[row]
        totals[case], inverse = total, -1.0 / total
        for row in range(case_starts[case], case_starts[case + 1]):
            e[row] *= inverse
    for case in range(totals.size):
        totals[case] = vector_log(totals[case])
    return -totals.sum(), e, _by_person(x, e, row_starts)
