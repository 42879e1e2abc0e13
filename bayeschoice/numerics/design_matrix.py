"""A sparse design matrix times a vector, and the transpose of that.

An entry (slot, column, position) adds ``theta[position] * columns[column]`` to the slot's row.
"""

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel, pasted, stage, summing_stage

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
    entry = 0
    while entry < len(entries):
        count, row = _run_of(entries, entry), value[entries[entry, 0], at:]
        x, y, z = _three_columns(entries, columns, entry, count, start)
        a = _factor(entries, theta, entry, True)
        b, c = _factor(entries, theta, entry + 1, count > 1), _factor(entries, theta, entry + 2, count > 2)
        for i in range(size):
            row[i] += a * x[i] + b * y[i] + c * z[i]
        entry += count


@summing_stage
def pull_block(
    entries: Array, columns: Array, start: int, weight: Array, gradient: Array, at: int, total: Array
) -> None:
    entry = 0
    while entry < len(entries):
        count, row = _run_of(entries, entry), gradient[entries[entry, 0], at:]
        x, y, z = _three_columns(entries, columns, entry, count, start)
        a = b = c = 0.0
        for i in range(weight.size):
            weighted = row[i] * weight[i]
            a, b, c = a + weighted * x[i], b + weighted * y[i], c + weighted * z[i]
        for step in range(count):
            if entries[entry + step, 2] != OFFSET:
                total[entries[entry + step, 2]] += (a, b, c)[step]
        entry += count


@pasted
def _run_of(entries: Array, entry: int) -> int:
    """Up to three entries of one slot go through together, so that its row is read a third as often."""
    count = 1
    while count < 3 and entry + count < len(entries) and entries[entry + count, 0] == entries[entry, 0]:
        count += 1
    return count


@pasted
def _three_columns(entries: Array, columns: Array, entry: int, count: int, start: int) -> tuple[Array, Array, Array]:
    """A shorter run repeats its last."""
    first, second, third = entries[entry, 1], entries[entry + min(1, count - 1), 1], entries[entry + count - 1, 1]
    return columns[first, start:], columns[second, start:], columns[third, start:]


@pasted
def _factor(entries: Array, theta: Array, entry: int, in_run: bool) -> float:
    if not in_run:
        return 0.0
    return 1.0 if entries[entry, 2] == OFFSET else theta[entries[entry, 2]]
