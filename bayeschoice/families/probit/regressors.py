"""The columns of an equation, and least squares on them."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design, Utilities

type Terms = list[dict[str, Array]]  # for each slot, the column of each coefficient in it
type Regressors = tuple[Array, list[Array]]  # an equation's cases, and its columns that vary among them


def slot_terms(design: Design, skip: Collection[int] = (), utilities: Utilities | None = None) -> Terms:
    """But for the coefficients at the positions in ``skip``."""
    label_at = {position: label for label, position in design.positions.items()}
    terms: Terms = [{} for _ in design.forms]
    for slot, position, slope in (utilities or design.generic).slopes():
        if position not in skip:
            terms[slot][label_at[position]] = terms[slot].get(label_at[position], 0.0) + slope
    return terms


def regressors(design: Design, skip: Collection[int] = ()) -> list[Regressors]:
    slots = [(mask, own) for mask, own in zip(design.available, slot_terms(design, skip), strict=True) if mask.any()]
    return [(mask, [x for x in own.values() if np.ptp(x[mask]) > 0]) for mask, own in slots]


def extended(basis: Array, columns: Iterable[Array]) -> Array:
    """Orthonormal rows that span those of ``basis`` and the columns, by Gram and Schmidt's method."""
    for column in columns:
        rest = residual(residual(column, basis), basis)
        if (length := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(column):
            basis = np.vstack([basis, rest / length])
    return basis


def basis_of(columns: Sequence[Array]) -> Array:
    return extended(np.empty((0, len(columns[0]))), columns)


def residual(values: Array, basis: Array) -> Array:
    return values - (values @ basis.T) @ basis


def is_new(column: Array, equations: Sequence[Regressors], known: Array | bool = True) -> bool:
    """Does the column vary, where it is ``known``, in a way that none of these equations' columns could copy?"""
    for mask, own in equations:
        both = mask & known
        if both.sum() > 2 * (len(own) + 1) and np.ptp(column[both]) > 0:
            rest = residual(column[both], basis_of([np.ones(both.sum()), *(x[both] for x in own)]))
            if np.linalg.norm(rest) < 1e-7 * np.linalg.norm(column[both] - column[both].mean()):
                return False
    return bool(np.ptp(column[known]) > 0)
