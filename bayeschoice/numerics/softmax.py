"""Several sets of probabilities from their log ratios."""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel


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
