"""Which coefficients the data cannot tell apart, or cannot bound. A prior would hide both."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from bayeschoice.errors import MismatchError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.design import Design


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


def unidentified(sets: Sequence[Sequence[str]], differences: bool) -> MismatchError:
    lines = []
    for labels in sets:
        if len(labels) > 1:
            lines.append(
                f"{listing(labels, 20)} are not identified: a change in one can be undone by the others, as with "
                "collinear columns or a full set of constants. Remove one, or give it a value in fixed=."
            )
        elif differences:
            lines.append(
                f"{labels[0]} is not identified: its term is equal across the alternatives, and only differences "
                "count. Write it with [alt], or leave it out of one utility."
            )
        else:
            lines.append(
                f"{labels[0]} is not identified: it moves nothing in this data, as when its column is always 0. "
                "Remove it, or give it a value in fixed=."
            )
    return MismatchError("\n".join(lines))


def check_design(design: Design, skip: Collection[str] = ()) -> None:
    """Refuse coefficients that the design cannot tell apart. Those in ``skip`` are known some other way."""
    labels = [label for label in design.positions if label not in skip]
    row_of = {design.positions[label]: row for row, label in enumerate(labels)}
    by_slot: dict[int, dict[int, Array]] = defaultdict(dict)
    for slot, position, slope in design.generic.slopes():
        if position in row_of:
            by_slot[slot][row_of[position]] = by_slot[slot].get(row_of[position], 0.0) + slope
    gram = np.zeros((len(labels), len(labels)))
    over_slots = np.zeros((len(labels), design.available.shape[1] if design.differences else 0))
    for slopes in by_slot.values():
        rows, block = list(slopes), np.array(list(slopes.values()))
        gram[np.ix_(rows, rows)] += block @ block.T
        if design.differences:
            over_slots[rows] += block
    if not labels or not np.isfinite(gram).all():
        return
    sizes = np.sqrt(gram.diagonal())
    if design.differences:
        gram = gram - (over_slots / np.maximum(design.available.sum(axis=0), 1)) @ over_slots.T
    if sets := dependent_sets(gram, sizes, 1e-12):
        raise unidentified([[labels[row] for row in rows] for rows in sets], design.differences)


def unbounded(design: Design, chosen: Array) -> list[str]:
    """Coefficients whose term is of one sign and never touches a ``chosen`` cell: the best fit is infinite."""
    signs: dict[int, set[float]] = defaultdict(set)
    for slot, position, slope in design.generic.slopes():
        signs[position] |= {1.0, -1.0} if slope[chosen[slot]].any() else {np.sign(slope.min()), np.sign(slope.max())}
    return [label for label, position in design.positions.items() if len(signs[position] - {0.0}) == 1]
