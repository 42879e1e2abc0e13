"""Following Hamilton's equations (Neal 2011)."""

import math
from collections.abc import Callable

from bayeschoice.inference.optimiser import Objective
from bayeschoice.numerics.compiled import Array

type Drift = Callable[[Array, Array, float], tuple[Array, Array]]  # position and momentum after a time with no force


def free_flight(z: Array, momentum: Array, time: float) -> tuple[Array, Array]:
    return z + time * momentum, momentum


def leapfrog(
    objective: Objective, z: Array, momentum: Array, force: Array, step: float, steps: int, drift: Drift = free_flight
) -> tuple[Array, Array, float, Array]:
    """The position and the momentum at the end of a path, and there the log density and the force.

    ``objective`` gives those two. A path ends early where the density is not finite.
    """
    for done in range(steps):
        z, momentum = drift(z, momentum + (step if done else step / 2) * force, step)
        value, force = objective(z)
        if not math.isfinite(value):
            break
    return z, momentum + step / 2 * force, value, force
