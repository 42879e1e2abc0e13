"""Paths simulated forward: panels, and the value of a policy without a linear solve (Hotz et al. 1994)."""

from typing import Any

import numpy as np

from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.numerics.compiled import Array, inlined, kernel

ENDED = -1


@inlined
def _step(policy: Array, t: int, x: int, first: float, second: float, starts: Array, chances: Array) -> tuple[int, int]:
    """The action, and the entry of ``F``, that two uniform numbers pick. After a terminal action it is `ENDED`."""
    action = 0
    for a in range(policy.shape[1]):
        if policy[t, a, x] > 0:
            action = a
            first -= policy[t, a, x]
            if first < 0:
                break
    row = action * policy.shape[2] + x
    entry = starts[row]
    if entry == starts[row + 1]:
        return action, ENDED
    while entry < starts[row + 1] - 1 and second >= chances[entry]:
        second -= chances[entry]
        entry += 1
    return action, entry


@kernel
def walk(
    policy: Array,
    periods: Array,
    states: Array,
    is_first: Array,
    uniforms: Array,
    starts: Array,
    targets: Array,
    chances: Array,
) -> tuple[Array, Array]:
    """For rows in order of time: each action, and the entry of ``F`` taken. Fills in all but the first ``states``.

    Both are `ENDED` in the rows that follow a terminal action.
    """
    actions, entries = np.full(len(states), ENDED), np.full(len(states), ENDED)
    for i in range(len(states)):
        if not is_first[i]:
            if entries[i - 1] == ENDED:
                continue
            states[i] = targets[entries[i - 1]]
        actions[i], entries[i] = _step(policy, periods[i], states[i], uniforms[0, i], uniforms[1, i], starts, chances)
    return actions, entries


@kernel
def _visits(
    policy: Array,
    finite: bool,
    discount: float,
    uniforms: Array,
    room: int,
    starts: Array,
    targets: Array,
    chances: Array,
) -> tuple[Array, Array, Array]:
    """Compressed rows, one for each period and state: mean discounted actions on paths from a period later."""
    periods, actions, states = policy.shape
    paths, length, _ = uniforms.shape
    row_starts, cells, values = np.zeros(periods * states + 1, np.int64), np.empty(room, np.int64), np.empty(room)
    tally, filled = np.zeros(policy.size), 0
    for row in range(periods * states):
        for path in range(paths):
            t, x, weight = row // states + finite, row % states, 1.0 / paths
            for step in range(length):
                if t == periods or weight == 0:
                    break
                a, entry = _step(policy, t, x, uniforms[path, step, 0], uniforms[path, step, 1], starts, chances)
                cell = (t * actions + a) * states + x
                if tally[cell] == 0:
                    cells[filled] = cell
                    filled += 1
                tally[cell] += weight
                if entry == ENDED:
                    break
                t, x, weight = t + finite, targets[entry], weight * discount
        for k in range(row_starts[row], filled):
            values[k], tally[cells[k]] = tally[cells[k]], 0.0
        row_starts[row + 1] = filled
    return values[:filled], cells[:filled], row_starts


def most_visited(shape: tuple[int, ...], steps: int) -> int:
    """The most entries that `simulated_visits` can have, with so many ``steps`` from each start."""
    periods, actions, states = shape
    return periods * states * min(periods * actions * states, steps)


def simulated_visits(policy: Array, moves: Moves, discount: float, finite: bool, uniforms: Array) -> Any:
    """A sparse matrix from utilities to the future's. ``uniforms`` is paths by steps by 2, the same for every start."""
    from scipy.sparse import csr_array

    room = most_visited(policy.shape, uniforms[:, :, 0].size)
    shape = (policy[:, 0].size, policy.size)
    return csr_array(_visits(policy, finite, discount, uniforms, room, *moves), shape, copy=True)


class SimulatedPolicy:
    """``Phi(P)`` from `simulated_visits`.

    A path collects ``u - ln P`` of the actions drawn, not its mean over actions: a costly action then cancels the
    gain that it brings, and little noise is left.
    """

    def __init__(self, log_p: Array, visits: Any) -> None:
        self._log_p, self._visits, self._reversed = log_p, visits, visits.T

    def future(self, u: Array) -> Array:
        return (self._visits @ (u - self._log_p).ravel()).reshape(len(u), -1)

    def pullback(self, weights: Array) -> Array:
        return (self._reversed @ weights.ravel()).reshape(self._log_p.shape)
