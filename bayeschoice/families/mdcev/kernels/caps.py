"""Which goods each case has at their caps, and the states through which their clocks can ring."""

from typing import NamedTuple

import numpy as np

from bayeschoice.numerics.compiled import Array

MOST_STATES = 1_024  # beyond which quadrature is cheaper than the recursion


class Caps(NamedTuple):
    """A state is the set of clocks that still wait; 0 is the empty one. A move is one clock ringing."""

    cases: Array  # those that have a capped good
    starts: Array  # where each case's begin in `goods`
    goods: Array
    lattices: Array  # a row for each case: its number of states (0 if too many), its first move, and the end of them
    moves: Array  # a row for each move, by rising state: the state, the state after, the clock
    most_states: int
    most_moves: int


def find_caps(capped: Array, follows: Array, most_states: int = MOST_STATES) -> Caps:
    """``capped`` is a mask of goods by cases. Cases whose chains have the same lengths share their moves."""
    case_of, goods = np.nonzero(capped.T)
    cases, starts = np.unique(case_of, return_index=True)
    by_activity = np.add.reduceat(capped[:, cases].astype(np.int16), np.flatnonzero(~follows))
    packed = np.take_along_axis(by_activity, np.argsort(by_activity == 0, axis=0, kind="stable"), axis=0)
    patterns, pattern_of = np.unique(packed, axis=1, return_inverse=True)
    lattices, moves, end = np.zeros((patterns.shape[1], 3), np.int64), [np.empty((0, 3), int)], 0
    for row, pattern in enumerate(patterns.T):
        lengths = pattern[pattern > 0].astype(int)
        if (states := np.prod(lengths + 1.0)) <= most_states:
            moves.append(_moves(lengths))
            lattices[row] = states, end, (end := end + len(moves[-1]))
    return Caps(
        cases,
        np.append(starts, len(case_of)),
        np.ascontiguousarray(goods),
        lattices[pattern_of.ravel()],
        np.concatenate(moves).astype(np.uint32),
        int(lattices[:, 0].max(initial=1)),
        max(map(len, moves)),
    )


def _moves(lengths: Array) -> Array:
    """States count each chain's waiting clocks in mixed radix. Only a chain's first waiting clock may ring."""
    strides = np.cumprod([1, *(lengths + 1)])
    waiting = np.arange(strides[-1])[:, None] // strides[:-1] % (lengths + 1)
    state, chain = np.nonzero(waiting)
    return np.column_stack([state, state - strides[chain], np.cumsum(lengths)[chain] - waiting[state, chain]])
