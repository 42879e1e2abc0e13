"""What a set and a choice say about the latent values: some contrasts of them are negative."""

from typing import NamedTuple

import numpy as np

from bayeschoice.families.probit.kernels.orthants import Boxes, Orthants
from bayeschoice.numerics.compiled import Array

NO_ROW = -1
_LEAST_GROUP = 25  # cases, on average


class Rows(NamedTuple):
    """The rows of the system. The two arrays give each alternative's row, or `NO_ROW`."""

    endogenous: int
    consideration: Array
    utility: Array

    @property
    def size(self) -> int:
        return self.endogenous + int((self.consideration >= 0).sum() + (self.utility >= 0).sum())


def number_rows(endogenous: int, has_index: Array, has_difference: Array) -> Rows:
    present = np.concatenate([has_index, has_difference])
    rows = np.where(present, endogenous + np.cumsum(present) - 1, NO_ROW)
    return Rows(endogenous, rows[: len(has_index)], rows[len(has_index) :])


def group(kinds: Array) -> tuple[Array, Array]:
    """The order that brings equal columns together, and where each run of them starts and ends."""
    order = np.lexsort(kinds) if len(kinds) else np.arange(kinds.shape[1])
    changes = (kinds[:, order[1:]] != kinds[:, order[:-1]]).any(axis=0)
    return order, np.concatenate([[0], np.flatnonzero(changes) + 1, [len(order)]])


def group_cases(rows: Rows, known: Array, available: Array, considered: Array, chosen: Array) -> tuple[Array, Orthants]:
    """The order that groups cases of the same set and choice, and their orthants.

    ``known`` is endogenous variables by cases, and the other masks are alternatives by cases.
    """
    masks = (known, available, considered, chosen)
    order, starts = group(np.vstack(masks))
    first = order[starts[:-1]]
    found = [_contrasts(rows, *(mask[:, i] for mask in masks)) for i in first]
    contrasts, depth = (np.array(part) for part in zip(*found, strict=True))
    return order, Orthants(contrasts, starts, depth, known[:, first].sum(axis=0))


def tightest_first(boxes: Boxes) -> tuple[Array, Orthants]:
    """The same orthants, with the least likely inequalities first, and the order of the cases in them.

    GHK weights vary least that way (Genz 1992). Groups are split by each case's tightest inequality, unless that
    would leave them too small to be worked on fast.
    """
    orthants, row = boxes.orthants, np.arange(len(boxes.bounds))[:, None]
    group_of = np.repeat(np.arange(len(orthants.depth)), np.diff(orthants.starts))
    slack = boxes.bounds / np.linalg.norm(boxes.factors, axis=2)[group_of].T
    slack, observed = np.where(row < orthants.depth[group_of], slack, np.inf), row < orthants.observed[group_of]
    order, starts = group(np.array([np.where(observed, np.inf, slack).argmin(axis=0), group_of]))
    slack = np.where(observed, -np.inf, slack)
    if len(order) < _LEAST_GROUP * len(starts):
        order, starts = group(group_of[None])
    parents = group_of[order[starts[:-1]]]
    rows = np.argsort(np.add.reduceat(slack[:, order], starts[:-1], axis=1), axis=0, kind="stable")
    contrasts = np.ascontiguousarray(orthants.contrasts[parents[:, None], rows.T])
    return order, Orthants(contrasts, starts, orthants.depth[parents], orthants.observed[parents])


def _contrasts(rows: Rows, known: Array, available: Array, considered: Array, chosen: Array) -> tuple[Array, int]:
    """An invertible matrix, and the number of its rows that are observed or negative. The others are free."""
    unit = np.eye(rows.size + 1)[:, :-1]  # at NO_ROW it is all zeros: the reference's utility
    negative: list[Array] = []
    free = list(unit[: rows.endogenous][~known])
    for j in np.flatnonzero(rows.consideration >= 0).tolist():
        index = unit[rows.consideration[j]]
        (negative if available[j] else free).append(-index if considered[j] else index)
    best = chosen.argmax()
    for j in range(len(chosen)) if (rows.utility >= 0).any() else ():
        if j != best:
            (negative if considered[j] else free).append(unit[rows.utility[j]] - unit[rows.utility[best]])
    return np.array([*unit[: rows.endogenous][known], *negative, *free]), int(known.sum()) + len(negative)
