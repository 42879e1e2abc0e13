"""The terms of a flexible logit over the cells of a dynamic model: types by periods by states."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.numerics.compiled import Array

_MOST_TERMS, _LEAST_TERMS, _MOST_COEFFICIENTS, _MOST_ENTRIES = 100, 6, 600, 10_000_000
_MOST_WAVES = 20


class _Basis(NamedTuple):
    """One variable's functions by its levels, the constant first; their smoothness; and each cell's level."""

    functions: Array
    smoothness: Array
    places: Array


def sieve(problem: DynamicProblem, seen: Array) -> tuple[Array, Array]:
    """Cells by terms, and each term's smoothness: its prior sd beside the others, infinite for one left unsmoothed.

    The terms are the smoothest products of functions of single variables, and the columns of the utilities, which
    bring any steps and kinks with them. Only the order of a variable's values is used, so its units do not matter.
    """
    bases = _bases(problem, seen)
    affordable = min(_MOST_TERMS, _MOST_COEFFICIENTS // problem.utilities.shape[2], _MOST_ENTRIES // len(seen))
    products, smoothness = _smoothest(bases, max(affordable, _LEAST_TERMS))
    own = [column for column in problem.utilities.design.columns if np.ptp(column[seen]) > 0] if seen.any() else []
    x = np.ones((len(products) + len(own), len(seen)))
    for row, product in enumerate(products):
        for basis, function in zip(bases, product, strict=True):
            if function:
                x[row] *= basis.functions[function, basis.places]
    for row, column in enumerate(own, len(products)):
        x[row] = (column - column[seen].mean()) / np.ptp(column[seen])
    smoothness[np.count_nonzero(products, axis=1) == 0] = np.inf
    return x.T, np.concatenate([smoothness, np.full(len(own), np.inf)])


def _bases(problem: DynamicProblem, seen: Array) -> list[_Basis]:
    grid, types = problem.model.grid, problem.utilities.types
    kinds, *places = np.indices((len(types), *map(len, grid.axes))).reshape(len(grid.axes) + 1, -1)
    bases = []
    for axis, at in zip(grid.axes, places, strict=True):
        if axis is grid.horizon:
            # Choices change fastest just before the end, so time is counted back from it, on a scale that slows.
            bases.append(_waves(np.sqrt(np.arange(len(axis))[::-1]), at, seen))
        else:
            bases.append(_basis(axis.levels, at, seen))
    if seen.any():  # a type with no rows has no say in the others' ranks
        present, kinds = np.unique(np.where(np.isin(kinds, kinds[seen]), kinds, kinds[seen][0]), return_inverse=True)
        types = types.iloc[present]
    return bases + [_basis(pd.Index(types[name]), kinds, seen) for name in types]


def _basis(values: pd.Index, places: Array, seen: Array) -> _Basis:
    ranks, levels = pd.factorize(values, sort=values.dtype.kind in "biuf", use_na_sentinel=False)
    if values.dtype.kind in "biuf":
        return _waves(np.arange(len(levels)), ranks[places], seen)
    dummies = np.vstack([np.ones(len(levels)), np.eye(len(levels)) - 1 / len(levels)])
    return _Basis(dummies, np.concatenate([[1.0], np.full(len(levels), 0.7)]), ranks[places])


def _waves(x: Array, places: Array, seen: Array) -> _Basis:
    """A line, and sines over the range of the data. With sds that fall as 1 / k^3, they act as a smoothing spline."""
    used = x[np.unique(places[seen])]
    if len(used) < 2:
        return _Basis(np.ones((1, len(x))), np.ones(1), places)
    scaled, k = (x - used.min()) / np.ptp(used), np.arange(1, min(len(used) - 1, _MOST_WAVES))
    waves = np.sin(np.pi * k[:, None] * np.clip(scaled, 0, 1))
    return _Basis(np.vstack([np.ones(len(x)), 2 * scaled - 1, waves]), np.concatenate([[1, 0.9], 0.5 / k**3]), places)


def _smoothest(bases: list[_Basis], count: int) -> tuple[Array, Array]:
    """Products by variables: which function of each. Every further variable in a product halves its smoothness."""
    products, smoothness = np.zeros((1, 0), dtype=int), np.ones(1)
    for basis in bases:
        factors = np.concatenate([[1.0], basis.smoothness[1:] / 2])
        both = np.outer(smoothness, factors)
        earlier, function = np.unravel_index(np.argsort(-both, axis=None, kind="stable")[:count], both.shape)
        products, smoothness = np.column_stack([products[earlier], function]), both[earlier, function]
    return products, 2 * smoothness
