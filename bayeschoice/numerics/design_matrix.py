"""A sparse design matrix times a vector, and the transpose of that.

An entry (slot, column, position) adds ``theta[position] * columns[column]`` to the slot's row.
"""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel, summing_kernel

OFFSET = -1  # the position of an entry that has no coefficient
_BLOCK = 512  # cases at a time, so that the columns stay in the processor's nearest cache


@kernel
def multiply(entries: Array, columns: Array, theta: Array, slots: int) -> Array:
    cases = columns.shape[1]
    value = np.empty((slots, cases))
    for start in range(0, cases, _BLOCK):
        stop = min(start + _BLOCK, cases)
        for slot in range(slots):
            value[slot, start:stop] = 0.0
        for entry in range(len(entries)):
            position = entries[entry, 2]
            coefficient = 1.0 if position == OFFSET else theta[position]
            row, column = value[entries[entry, 0], start:stop], columns[entries[entry, 1], start:stop]
            for i in range(row.size):
                row[i] += coefficient * column[i]
    return value


@summing_kernel
def pullback(entries: Array, columns: Array, gradient: Array, weights: Array, size: int) -> Array:
    total = np.zeros(size)
    for start in range(0, weights.size, _BLOCK):
        stop = min(start + _BLOCK, weights.size)
        weight = weights[start:stop]
        for entry in range(len(entries)):
            if entries[entry, 2] != OFFSET:
                row, column = gradient[entries[entry, 0], start:stop], columns[entries[entry, 1], start:stop]
                product = 0.0
                for i in range(row.size):
                    product += row[i] * column[i] * weight[i]
                total[entries[entry, 2]] += product
    return total
