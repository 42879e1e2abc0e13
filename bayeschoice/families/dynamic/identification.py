"""A static logit that stands in for the dynamic one, so that the usual checks of a design apply to it.

A term that is equal across actions can be identified by the states that they lead to, and terms that differ can
cancel once the future is counted. So what is checked is the slope of ``v``, not that of ``u``.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.algebra import Linear
from bayeschoice.spec.design import Design

if TYPE_CHECKING:
    from bayeschoice.families.dynamic.problem import DynamicProblem

_MOST_SWEEPS = 300


def static_equivalent(problem: "DynamicProblem", rows: Array) -> Design:
    """The slopes of ``v`` in some rows of the data, if units later followed an arbitrary policy."""
    utilities, panel = problem.utilities, problem.panel
    positions = utilities.design.positions
    slopes = {position: np.zeros(utilities.design.available.shape) for position in positions.values()}
    for slot, position, slope in utilities.design.generic.slopes():
        slopes[position][slot] += slope
    policy = utilities.is_open * np.random.default_rng(0).uniform(0.5, 1.5, utilities.shape)
    policy[:, :, ~problem.choices.chosen[:, rows].any(axis=1)] *= 1e-100  # as at the likelihood's maximum
    policy /= policy.sum(axis=2, keepdims=True)
    cells = (utilities.type_of[rows], panel.stage[rows], slice(None), panel.state[rows])
    seen = {
        label: _with_future(problem, utilities.arranged(slopes[at]), policy)[cells].T for label, at in positions.items()
    }
    forms = [Linear(0.0, {label: x[a] for label, x in seen.items()}) for a in range(utilities.shape[2])]
    return Design(forms, positions, utilities.is_open[cells].T, differences=True)


def _with_future(problem: "DynamicProblem", flows: Array, policy: Array) -> Array:
    """By plain sweeps, since a check compiles nothing."""
    types, periods, actions, states = flows.shape
    matrix = problem.model.discount * problem.transitions.pattern.matrix(states)
    finite = problem.model.horizon is not None
    total, future = np.empty(flows.shape), np.zeros((types, states))
    for t in range(periods - 1, -1, -1) if finite else [0] * _MOST_SWEEPS:
        total[:, t] = flows[:, t] + (matrix @ future.T).T.reshape(types, actions, states)
        value = (policy[:, t] * total[:, t]).sum(axis=1)
        before, future = future, value - value[:, :1]
        if not finite and np.abs(future - before).max() <= 1e-13 * np.abs(value).max():
            break
    return total
