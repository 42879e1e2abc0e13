"""Probabilities from their logarithms."""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel, vector_exp, vector_log


@kernel
def softmaxes(log_ratios: Array, sizes: Array) -> Array:
    """Each set's first probability is the base of its ratios, and so has no entry in ``log_ratios``."""
    p, first = np.zeros(len(log_ratios) + len(sizes)), 0
    for done, size in enumerate(sizes):
        largest, total = 0.0, 0.0
        for i in range(first + 1, first + size):
            p[i] = log_ratios[i - done - 1]
            largest = max(largest, p[i])
        for i in range(first, first + size):
            p[i] = np.exp(p[i] - largest)
            total += p[i]
        for i in range(first, first + size):
            p[i] /= total
        first += size
    return p


@kernel
def softmax(x: Array, p: Array, log_total: Array, total: Array) -> None:
    """Down each column of ``x``: write the logit probabilities in ``p``, and ``ln sum exp x``. ``total`` is scratch."""
    size = log_total.size
    for i in range(size):
        log_total[i], total[i] = x[0, i], 0.0
    for j in range(1, len(x)):
        for i in range(size):
            log_total[i] = x[j, i] if x[j, i] > log_total[i] else log_total[i]
    for j in range(len(x)):
        for i in range(size):
            p[j, i] = vector_exp(x[j, i] - log_total[i])
            total[i] += p[j, i]
    for i in range(size):
        log_total[i] += vector_log(total[i])
        total[i] = 1.0 / total[i]
    for j in range(len(x)):
        for i in range(size):
            p[j, i] *= total[i]
