"""A sparse design matrix times a vector, and the transpose of that.

An entry (slot, column, position) adds ``theta[position] * columns[column]`` to the slot's row.
"""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel, stage, summing_stage

OFFSET = -1  # the position of an entry that has no coefficient
_BLOCK = 512  # cases at a time, so that the columns stay in the processor's nearest cache


@kernel
def multiply(entries: Array, columns: Array, theta: Array, slots: int) -> Array:
    cases = columns.shape[1]
    value = np.empty((slots, cases))
    for start in range(0, cases, _BLOCK):
        multiply_block(entries, columns, theta, start, min(_BLOCK, cases - start), value, start)
    return value


@kernel
def pullback(entries: Array, columns: Array, gradient: Array, weights: Array, size: int) -> Array:
    total = np.zeros(size)
    for start in range(0, weights.size, _BLOCK):
        pull_block(entries, columns, start, weights[start : start + _BLOCK], gradient, start, total)
    return total


@stage
def multiply_block(entries: Array, columns: Array, theta: Array, start: int, size: int, value: Array, at: int) -> None:
    """The cases from ``start`` on, into the columns of ``value`` from ``at`` on."""
    for slot in range(len(value)):
        row = value[slot, at : at + size]
        for i in range(size):
            row[i] = 0.0
    for entry in range(len(entries)):
        position = entries[entry, 2]
        coefficient = 1.0 if position == OFFSET else theta[position]
        row, column = value[entries[entry, 0], at : at + size], columns[entries[entry, 1], start : start + size]
        for i in range(size):
            row[i] += coefficient * column[i]


@summing_stage
def pull_block(
    entries: Array, columns: Array, start: int, weight: Array, gradient: Array, at: int, total: Array
) -> None:
    size = weight.size
    for entry in range(len(entries)):
        if entries[entry, 2] != OFFSET:
            row, column = gradient[entries[entry, 0], at : at + size], columns[entries[entry, 1], start : start + size]
            product = 0.0
            for i in range(size):
                product += row[i] * column[i] * weight[i]
            total[entries[entry, 2]] += product
