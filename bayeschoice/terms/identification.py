"""Which coefficients the data cannot tell apart, or cannot bound. A prior would hide both."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from bayeschoice.errors import MismatchError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design, Utilities

_DEPENDENT = 1e-12  # an eigenvalue of the columns' correlations that counts as 0
_REDUNDANT = 1e-10
POINTS = 4  # at which a curved model must look unidentified before it is called so


def dependent_sets(gram: Array, sizes: Array, tolerance: float) -> list[list[int]]:
    """Sets of columns that are linearly dependent, from their cross products and their lengths."""
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    null = vectors[:, values < tolerance]
    linked = np.abs(null @ null.T) > 1e-5
    sets: list[set[int]] = []
    for column in np.flatnonzero(linked.diagonal()):
        members = set(np.flatnonzero(linked[column]).tolist())
        touching = [other for other in sets if other & members]
        sets = [other for other in sets if not other & members] + [members.union(*touching)]
    return sorted(sorted(members) for members in sets)


def unidentified(sets: Sequence[Sequence[str]], differences: bool, idle: Collection[str] = ()) -> MismatchError:
    lines = []
    for labels in sets:
        if len(labels) > 1:
            lines.append(
                f"{listing(labels, 20)} are not identified: a change in one can be undone by the others, as with "
                "collinear columns or a full set of constants. Remove one, or give it a value in fixed=."
            )
        elif differences and labels[0] not in idle:
            lines.append(
                f"{labels[0]} is not identified: its term is equal across the alternatives, and only differences "
                "count. Write it with [alt], or leave it out of one utility."
            )
        else:
            lines.append(
                f"{labels[0]} is not identified: it moves nothing in this data, as when its column is always 0 or its "
                "alternative is never available. Remove it, or give it a value in fixed=."
            )
    return MismatchError("\n".join(lines))


def check_design(design: Design, skip: Collection[str] = ()) -> None:
    """Refuse coefficients that the design cannot tell apart. Those in ``skip`` are known some other way.

    Under a curve, that must hold at several unrelated points.
    """
    labels, refusal = [label for label in design.positions if label not in skip], None
    for point in itertools.islice(design.generic_points(), POINTS if labels else 0):
        gram, sizes = _gram(design, labels, design.available, point)
        if not np.isfinite(gram).all() or not (sets := dependent_sets(gram, sizes, _DEPENDENT)):
            return
        idle = [label for label, size in zip(labels, sizes, strict=True) if size == 0]
        refusal = refusal or unidentified([[labels[row] for row in rows] for rows in sets], design.differences, idle)
    if refusal:
        raise refusal


def redundant(design: Design, kept: Sequence[str], candidates: Sequence[str]) -> list[str]:
    """Those levels that add nothing to the ``kept`` coefficients and the candidates before them."""
    if not candidates:
        return []
    labels = [*kept, *candidates]
    gram, sizes = _gram(design, labels, design.available)
    if not np.isfinite(gram).all():
        return list(candidates)
    sizes = np.where(sizes > 0, sizes, 1.0)
    gram = gram / np.outer(sizes, sizes)
    left, found = _left_over(gram, np.arange(len(labels)) < len(kept))[len(kept) :, len(kept) :], []
    for i, label in enumerate(candidates):
        if left[i, i] > _REDUNDANT:
            left = left - np.outer(left[i], left[i]) / left[i, i]
            continue
        if design.positions[label] in design.curved_positions:
            # 0 can be the base only where the levels are offsets. A set of factors would need a base of 1.
            own = np.array([design.name_of(other) == design.name_of(label) for other in labels])
            together = own * sizes / np.linalg.norm(own * sizes)
            if together @ _left_over(gram, ~own) @ together > _REDUNDANT:
                continue
        found.append(label)
    return found


def _left_over(gram: Array, explaining: Array) -> Array:
    """The cross products of what a regression on some of the columns leaves of each."""
    values, vectors = np.linalg.eigh(gram[np.ix_(explaining, explaining)])
    explained = gram[:, explaining] @ (vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT]))
    return gram - explained @ explained.T


def _slopes(design: Design, labels: Sequence[str], point: Utilities | None = None) -> dict[int, dict[int, Array]]:
    """By slot, and by place in ``labels``: each case's slope."""
    row_of = {design.positions[label]: row for row, label in enumerate(labels)}
    by_slot: dict[int, dict[int, Array]] = defaultdict(dict)
    for slot, position, slope in (point or design.generic).slopes():
        if position in row_of:
            by_slot[slot][row_of[position]] = by_slot[slot].get(row_of[position], 0.0) + slope
    return by_slot


def _gram(design: Design, labels: Sequence[str], cells: Array, point: Utilities | None = None) -> tuple[Array, Array]:
    """The cross products of the labels' columns over some cells, and each column's length.

    Where only differences count, the products are those of deviations from each case's mean.
    """
    gram = np.zeros((len(labels), len(labels)))
    squares = np.zeros(len(labels))
    over_slots = np.zeros((len(labels), cells.shape[1] if design.differences else 0))
    for slot, slopes in _slopes(design, labels, point).items():
        rows, block = list(slopes), np.array(list(slopes.values()))
        squares[rows] += np.einsum("ij,ij->i", block, block)
        if cells is not design.available:  # elsewhere the slopes are 0 already
            block *= cells[slot]
        gram[np.ix_(rows, rows)] += block @ block.T
        if design.differences:
            over_slots[rows] += block
    if design.differences and np.isfinite(gram).all():
        gram -= (over_slots / np.maximum(cells.sum(axis=0), 1)) @ over_slots.T
    return gram, np.sqrt(squares)
