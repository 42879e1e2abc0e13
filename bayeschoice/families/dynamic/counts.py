"""Transitions of no set form, estimated from the moves that the panel makes."""

import numpy as np

from bayeschoice.errors import DataError, ModelError
from bayeschoice.families.dynamic.kernels.moves import Moves
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.families.dynamic.transitions import NO_MOVE, EstimatedTransitions
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Coding, Layout, Parameter

MOST_MOVES = 1_500


class CountedMoves(EstimatedTransitions):
    """The moves that can occur are those seen in fitting. One is coded ``(action * states + from) * states + to``.

    ``needed`` marks the actions by states that lead somewhere, and ``action`` is None for data without outcomes.
    """

    def __init__(self, panel: Panel, layout: Layout, coding: Coding, needed: Array, action: Array | None) -> None:
        states = panel.grid.size
        made = np.full(len(panel.unit), NO_MOVE) if action is None else _made(panel, action)
        if "moves" not in coding.learnt and action is None:
            raise ModelError('transitions="counts" learns its moves from a panel. Fit the model, or give matrices.')
        known = np.array(coding.learnt.setdefault("moves", np.unique(made[made != NO_MOVE]).tolist()), dtype=int)
        rows, targets = np.divmod(known, states)
        # A row with one destination has nothing to estimate.
        uncertain = np.bincount(rows, minlength=needed.size)[rows] > 1
        if uncertain.sum() > MOST_MOVES:
            raise DataError(
                f"The panel makes {uncertain.sum():,} different moves, and the limit is {MOST_MOVES:,}. Use a coarser "
                "grid or a Renewal, or give the matrices."
            )
        source = np.where(uncertain, np.cumsum(uncertain) - 1, NO_MOVE)
        lenders = _lenders(panel, needed, rows, announce=action is not None)
        first, last = np.searchsorted(rows, lenders), np.searchsorted(rows, lenders, side="right")
        starts = np.concatenate([[0], np.cumsum(last - first)])
        entries = np.arange(starts[-1]) + np.repeat(first - starts[:-1], last - first)
        pattern = Moves(starts, targets[entries], 1 / np.repeat(last - first, last - first))
        parameters = [_parameter(panel, move) for move in known[uncertain].tolist()]
        super().__init__(pattern, panel, source[entries], rows[uncertain], parameters, layout)
        scored = np.isin(made, known)
        self.observed[scored] = source[np.searchsorted(known, made[scored])]


def _made(panel: Panel, action: Array) -> Array:
    states, before = panel.grid.size, panel.previous
    moves = (action[before] * states + panel.state[before]) * states + panel.state
    return np.where((before >= 0) & panel.counted, moves, NO_MOVE)


def _parameter(panel: Panel, move: int) -> Parameter:
    grid, actions = panel.grid, panel.cases.alternatives
    action, origin, target = np.unravel_index(move, (len(actions), grid.size, grid.size))
    names = [str(grid.labels[state]).replace(", ", " & ") for state in (origin, target)]
    return Parameter("p_move", (actions[action], *names), "move", 0.0, 1.0)


def _lenders(panel: Panel, needed: Array, seen_rows: Array, announce: bool) -> Array:
    """The row whose destinations each row takes: its own if seen, or the nearest state's under the same action."""
    from scipy.spatial import KDTree

    grid, cases = panel.grid, panel.cases
    places = np.transpose(np.unravel_index(np.arange(grid.size), grid.shape))
    lenders = np.full(needed.shape, NO_MOVE)
    for action, name in enumerate(cases.alternatives):
        seen = np.unique(seen_rows[seen_rows // grid.size == action]) % grid.size
        if seen.size == 0 and needed[action].any():
            raise DataError(
                f"No row follows {name!r} one period later, so where it leads cannot be counted. Check that period= "
                "rises in steps of 1, or give the matrices in transitions=."
            )
        wanted = np.flatnonzero(needed[action])
        if wanted.size:
            lenders[action, wanted] = action * grid.size + seen[KDTree(places[seen]).query(places[wanted], p=1)[1]]
        if announce and (unseen := np.setdiff1d(wanted, seen)).size:
            cases.notes.append(
                f"No move is seen after {name!r} in {grid.name_states(unseen)}. There it is taken to lead where it "
                "does from the nearest state that has one."
            )
    return lenders.ravel()
