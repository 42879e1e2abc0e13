"""The transition matrices ``F_a``, and products with them."""

from typing import Any, NamedTuple

import numpy as np

from bayeschoice.numerics.compiled import Array, kernel


class Moves(NamedTuple):
    """Every action's matrix, stacked, in compressed rows: row ``a * states + x`` holds ``F_a(x, .)``.

    The rows of an action that ends the process are empty.
    """

    starts: Array
    targets: Array
    chances: Array

    @property
    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def matrix(self, states: int) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.chances, self.targets, self.starts), (len(self.starts) - 1, states), copy=True)


@kernel
def carry(mass: Array, starts: Array, targets: Array, chances: Array) -> Array:
    """``sum_a F_a' mass_a`` in each period: where mass on actions and states goes next."""
    periods, actions, states = mass.shape
    carried = np.zeros((periods, states))
    for t in range(periods):
        for a in range(actions):
            for x in range(states):
                for entry in range(starts[a * states + x], starts[a * states + x + 1]):
                    carried[t, targets[entry]] += mass[t, a, x] * chances[entry]
    return carried


@kernel
def outer(mass: Array, future: Array, starts: Array, targets: Array) -> Array:
    """The gradient of ``sum_a mass_a' F_a future`` in each entry of ``F``."""
    periods, actions, states = mass.shape
    gradient = np.zeros(len(targets))
    for t in range(periods):
        for a in range(actions):
            for x in range(states):
                for entry in range(starts[a * states + x], starts[a * states + x + 1]):
                    gradient[entry] += mass[t, a, x] * future[t, targets[entry]]
    return gradient


@kernel
def accumulate(arrivals: Array, policy: Array, discount: float, starts: Array, targets: Array, chances: Array) -> Array:
    """``mass[t + 1] = arrivals[t] + discount * F_P[t]' mass[t]``, from no mass at first."""
    periods, actions, states = policy.shape
    mass = np.zeros((periods, states))
    for t in range(periods - 1):
        for x in range(states):
            mass[t + 1, x] += arrivals[t, x]
            for a in range(actions):
                leaving = discount * mass[t, x] * policy[t, a, x]
                for entry in range(starts[a * states + x], starts[a * states + x + 1]):
                    mass[t + 1, targets[entry]] += leaving * chances[entry]
    return mass
