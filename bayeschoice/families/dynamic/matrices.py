"""Transition matrices that the user gives, kept in a form that JSON and TOML can hold."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayeschoice.errors import Faults, ModelError, listing
from bayeschoice.families.dynamic.grid import Grid
from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.families.dynamic.transitions import Transitions
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import by_alternative

_ENTRIES = ("from", "to", "probability")
_TOLERANCE = 1e-6


def plain_matrices(given: Any) -> Any:
    """Arrays as lists of rows, and sparse matrices as lists of their entries, wherever they stand."""
    if hasattr(given, "tocoo"):
        entries = given.tocoo()
        lists = (entries.row.tolist(), entries.col.tolist(), entries.data.tolist())
        return dict(zip(_ENTRIES, lists, strict=True)) | {"shape": list(entries.shape)}
    if hasattr(given, "__array__"):
        return np.asarray(given).tolist()
    if isinstance(given, Mapping):
        return {key: plain_matrices(item) for key, item in given.items()}
    if isinstance(given, list | tuple) and not all(isinstance(item, int | float) for item in given):
        return [plain_matrices(item) for item in given]
    return given


def stacked(given: Any, actions: Sequence[str], ending: Array, grid: Grid) -> Moves:
    """The matrices of all actions, checked. A row may be empty, if its action proves to be closed there.

    An action that is ``ending`` leads nowhere, whatever is given for it.
    """
    from scipy.sparse import csr_array, vstack

    lasting = [action for action, ends in zip(actions, ending, strict=True) if not ends]
    if isinstance(given, tuple) and len(given) in (len(actions), len(lasting)):
        given = dict(zip(actions if len(given) == len(actions) else lasting, given, strict=True))
    if not isinstance(given, Mapping):
        raise ModelError(
            f'transitions= takes a Renewal, "counts", or a matrix for each of {listing(map(repr, lasting))}.'
        )
    found, matrices, faults = by_alternative(given, actions, "transitions"), [], Faults()
    for action in actions:
        if action not in lasting:
            matrices.append(csr_array((grid.size, grid.size)))
            continue
        with faults.gathering():
            if action not in found:
                raise ModelError(f"transitions= has no matrix for {action!r}. Add one, or name it in terminal=.")
            matrices.append(_of_action(found[action], action, grid))
    faults.raise_any()
    matrix = vstack(matrices, format="csr")
    matrix.eliminate_zeros()
    return Moves(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def given_transitions(pattern: Moves, panel: Panel, needed: Array) -> Transitions:
    """``needed`` marks the actions by states that lead somewhere."""
    empty = needed & (np.diff(pattern.starts) == 0).reshape(needed.shape)
    for action, states in zip(panel.cases.alternatives, empty, strict=True):
        if states.any():
            raise ModelError(
                f"The rows of the transition matrix of {action!r} must sum to 1, but are all 0 for "
                f"{panel.grid.name_states(np.flatnonzero(states))}. Fill them in, or close it there with available=."
            )
    return Transitions(pattern, panel)


def _of_action(given: Any, action: str, grid: Grid) -> Any:
    """One matrix over all states, or one for each variable that moves, independently of the others."""
    from scipy.sparse import eye_array, kron

    if not isinstance(given, Mapping) or set(given) >= set(_ENTRIES):
        return _matrix(given, repr(action), grid.labels)
    columns = [axis.column for axis in grid.variables]
    if unknown := set(given) - set(columns):
        raise ModelError(
            f"The transitions of {action!r} name {listing(map(repr, sorted(unknown)))}. Give a matrix, a dict of "
            f"matrices for some of {listing(map(repr, columns))}, or the lists {listing(map(repr, _ENTRIES))}."
        )
    factors = [
        _matrix(given[axis.column], f"{axis.column!r} under {action!r}", axis.levels.tolist())
        if axis.column in given
        else eye_array(len(axis), format="csr")
        for axis in grid.variables
    ]
    return reduce(lambda left, right: kron(left, right, format="csr"), factors)


def _matrix(given: Any, name: str, states: Sequence[Any]) -> Any:
    from scipy.sparse import csr_array

    shape = (len(states), len(states))
    try:
        if isinstance(given, Mapping):
            origins, targets, chances = (np.array(given[key], dtype=float) for key in _ENTRIES)
            if (origins % 1).any() or (targets % 1).any():
                raise ValueError
            matrix = csr_array((chances, (origins.astype(int), targets.astype(int))), given.get("shape", shape))
        else:
            matrix = csr_array(np.array(given, dtype=float))
    except (ValueError, TypeError, OverflowError):
        matrix = None
    if matrix is None or matrix.shape != shape:
        found = "" if matrix is None else f", not {' by '.join(map(str, matrix.shape))}"
        raise ModelError(
            f"The transition matrix of {name} must be {shape[0]} by {shape[1]} numbers, a row and a column for each "
            f"state{found}."
        )
    if not (matrix.data >= 0).all():
        raise ModelError(f"The transition matrix of {name} has negative or missing entries. Give probabilities.")
    sums = matrix.sum(axis=1)
    if (wrong := np.flatnonzero((sums != 0) & ~(np.abs(sums - 1) <= _TOLERANCE))).size:
        rows = listing(f"{sums[row]:.7g} for state {states[row]!r}" for row in wrong.tolist())
        raise ModelError(
            f"The rows of the transition matrix of {name} must sum to 1, but sum to {rows}. A row holds the "
            "probabilities of the moves out of its state: correct them, or transpose the matrix."
        )
    matrix.eliminate_zeros()
    matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
    return matrix
