"""LU factors of ``I - discount * F_P`` within its envelope.

The matrix is diagonally dominant, so no pivoting is needed, and one layout serves every policy. ``L`` is stored by
rows and ``U`` by columns, each from its first nonzero to the diagonal.
"""

from typing import NamedTuple

import numpy as np

from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.numerics.compiled import Array, kernel, summing_kernel

# Beyond these multiples of the transitions' own size, iterating is cheaper than factoring.
_MOST_WORK, _MOST_CELLS = 3_000, 100


class Envelope(NamedTuple):
    """``L[i, j]`` is at ``lower[i] + j`` from ``j = left[i]``, and ``U[i, j]`` at ``upper[j] + i`` from ``top[j]``."""

    order: Array  # the state in each place
    left: Array
    top: Array
    lower: Array
    upper: Array
    slots: Array  # where each entry of F goes


def envelope_of(moves: Moves, states: int) -> Envelope | None:
    """The cheapest of a few orderings, or None if the factors would fill in too far."""
    origins, targets = moves.rows % states, moves.targets
    envelope = min((_envelope(order, origins, targets) for order in _orders(origins, targets, states)), key=_work)
    size = len(targets) + states
    small = _work(envelope) <= _MOST_WORK * size and envelope.upper[-1] + states <= _MOST_CELLS * size
    return envelope if small else None


def _orders(origins: Array, targets: Array, states: int) -> list[Array]:
    """States that many lead to, as after a renewal, go last: there they widen only their own columns."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    arrivals = np.bincount(targets, minlength=states)
    hub = arrivals > 4 * np.median(arrivals)
    local = ~hub[targets] & ~hub[origins]
    links = csr_array((np.ones(local.sum()), (origins[local], targets[local])), (states, states))
    orders = [np.arange(states), reverse_cuthill_mckee(links).astype(np.int64)]
    return [orders[0], *(order[np.argsort(hub[order], kind="stable")] for order in orders)]


def _envelope(order: Array, origins: Array, targets: Array) -> Envelope:
    place, diagonal = np.argsort(order), np.arange(len(order))
    rows, columns = place[origins], place[targets]
    left, top = diagonal.copy(), diagonal.copy()
    np.minimum.at(left, rows, columns)
    np.minimum.at(top, columns, rows)
    lower = np.cumsum(diagonal - left) - diagonal
    upper = (diagonal - left).sum() + np.cumsum(diagonal + 1 - top) - diagonal - 1
    return Envelope(
        order, left, top, lower, upper, np.where(columns < rows, lower[rows] + columns, upper[columns] + rows)
    )


def _work(envelope: Envelope) -> float:
    """Each pivot updates the rows and the columns that reach back to it."""
    size = len(envelope.order)
    rows, columns = (np.cumsum(np.bincount(first, minlength=size) - 1.0) for first in (envelope.left, envelope.top))
    return float((rows + 1) @ (columns + 1))


@summing_kernel
def _dot(first: Array, start: int, second: Array, other_start: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += first[np.uint64(start + k)] * second[np.uint64(other_start + k)]
    return total


@kernel
def factor(
    policy: Array,
    discount: float,
    starts: Array,
    chances: Array,
    left: Array,
    top: Array,
    lower: Array,
    upper: Array,
    slots: Array,
) -> Array:
    """Doolittle's factors. ``policy`` has a probability for each row of the stacked matrices."""
    size = len(left)
    lu = np.zeros(upper[-1] + size)
    for row in range(len(policy)):
        for entry in range(starts[row], starts[row + 1]):
            lu[slots[entry]] -= discount * policy[row] * chances[entry]
    for i in range(size):
        lu[upper[i] + i] += 1.0
        for j in range(left[i], i):
            k = max(left[i], top[j])
            lu[lower[i] + j] = (lu[lower[i] + j] - _dot(lu, lower[i] + k, lu, upper[j] + k, j - k)) / lu[upper[j] + j]
        for j in range(top[i], i + 1):
            k = max(left[j], top[i])
            lu[upper[i] + j] -= _dot(lu, lower[j] + k, lu, upper[i] + k, j - k)
    return lu


@kernel
def solve(
    lu: Array, right: Array, transposed: bool, order: Array, left: Array, top: Array, lower: Array, upper: Array
) -> Array:
    """Substitute forwards and back. In the transposed system ``L`` and ``U`` change places."""
    size = len(order)
    first, offset, back_first, back_offset = (top, upper, left, lower) if transposed else (left, lower, top, upper)
    work, solution = np.empty(size), np.empty(size)
    for i in range(size):
        work[i] = right[order[i]] - _dot(lu, offset[i] + first[i], work, first[i], i - first[i])
        if transposed:
            work[i] /= lu[upper[i] + i]
    for i in range(size - 1, -1, -1):
        known = work[i] if transposed else work[i] / lu[upper[i] + i]
        solution[order[i]] = known
        for k in range(back_first[i], i):
            work[np.uint64(k)] -= known * lu[np.uint64(back_offset[i] + k)]
    return solution
