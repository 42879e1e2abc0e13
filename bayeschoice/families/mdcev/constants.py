"""Which coefficients act as the goods' constants, and so take up a change of unit."""

from collections.abc import Mapping

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design
from bayeschoice.terms.parameters import Layout

type Slopes = Mapping[int, Mapping[int, Array]]  # by position and slot: each case's slope


def linear_slopes(design: Design) -> dict[int, dict[int, Array]]:
    """Those of the coefficients that stand under no curve."""
    slopes: dict[int, dict[int, Array]] = {}
    for slot, position, slope in design.generic.slopes():
        if position not in design.curved_positions and slope.any():
            by_slot = slopes.setdefault(position, {})
            by_slot[slot] = by_slot.get(slot, 0.0) + slope
    return slopes


def raising_all(design: Design, slopes: Slopes, layout: Layout) -> dict[int, float]:
    """The change in coefficients that raises every utility by 1. If there is none, that in the goods' own constants."""
    constant = {at: by_slot for at, by_slot in slopes.items() if is_constant(design, by_slot)}
    for among in (constant, slopes):  # dummies may stand in for a constant
        row_of = {position: row for row, position in enumerate(among)}
        gram, sums = np.zeros((len(among), len(among))), np.zeros(len(among))
        for slot in range(len(design.forms)):
            here = [position for position in among if slot in among[position]]
            rows, x = (
                [row_of[at] for at in here],
                np.reshape([among[at][slot] for at in here], (len(here), -1 if here else 1)),
            )
            gram[np.ix_(rows, rows)] += x @ x.T
            sums[rows] += x.sum(axis=1)
        sizes = np.sqrt(gram.diagonal())
        change = np.linalg.lstsq(gram / np.outer(sizes, sizes), sums / sizes)[0] / sizes
        if change @ sums > (1 - 1e-9) * design.available.sum():
            needed = np.abs(change) * sizes > 1e-6 * np.sqrt(design.available.sum())
            return {at: float(change[row]) for at, row in row_of.items() if needed[row]}
    return {
        at: 1.0
        for at, by_slot in constant.items()
        if "alt" in layout.parameters[at].dim.split("_") and all(np.isin(x, (0, 1)).all() for x in by_slot.values())
    }


def is_constant(design: Design, by_slot: Mapping[int, Array]) -> bool:
    return all(np.ptp(x[design.available[slot]]) == 0 for slot, x in by_slot.items())
