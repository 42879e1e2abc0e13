"""Hamiltonian Monte Carlo for a posterior that is nearly normal (Shahbaba, Lan, Johnson and Neal 2014).

In coordinates where the posterior is close to a standard normal, that normal's own motion is a rotation, which is
exact and free. Only the remainder is integrated numerically, so two or three gradients cross the whole posterior. A
Metropolis step makes the draws exact for any posterior. For one that is far from normal they would mix slowly, so a
pilot run comes first, and the chains are checked afterwards.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeschoice.inference.chains import Tick
from bayeschoice.inference.estimate import Chain
from bayeschoice.inference.leapfrog import leapfrog
from bayeschoice.inference.optimiser import Objective
from bayeschoice.numerics.compiled import Array

TUNE = 50
_ANGLES = (0.5 * np.pi, 0.7 * np.pi)  # a quarter turn gives an independent draw; a little more, an antithetic one
_STEPS = (2, 3, 4, 6)
_PILOT_DRAWS, _PILOT_ACCEPTANCE = 60, 0.88
_LEAST_ACCEPTANCE, _MOST_REJECTIONS, _MOST_CORRELATION, _DIVERGENCE = 0.75, 12, 0.4, 1_000.0


@dataclass(frozen=True)
class Tuning:
    centre: Array  # of the rotation: the posterior mean, which skewness moves away from the mode
    steps: int


def tune(objective: Objective, size: int, rng: np.random.Generator) -> Tuning | None:
    """The fewest steps at which a pilot run does well; None if the posterior is too far from normal."""
    centre = np.zeros(size)
    for steps in (_STEPS[-1], *_STEPS):
        pilot = sample(objective, Tuning(centre, steps), rng, 10, _PILOT_DRAWS)
        if pilot.statistics["diverging"].any() or not (pilot.draws.var(axis=0) < 4).all():
            return None
        if centre.any() and pilot.statistics["acceptance_rate"].mean() >= _PILOT_ACCEPTANCE:
            return Tuning(centre, steps)
        if not centre.any():
            # The gradient has mean 0, and cancels nearly all of a draw's noise.
            centre = np.mean([z + objective(z)[1] for z in pilot.draws], axis=0)
    return None


def sample(
    objective: Objective,
    tuning: Tuning,
    rng: np.random.Generator,
    burn: int,
    draws: int,
    tick: Tick = lambda done: True,
) -> Chain:
    """One chain, from a random start, with each draw's statistics."""
    centre, steps = tuning.centre, tuning.steps
    z = rng.standard_normal(centre.size)
    kept, records = [], []

    def remainder(z: Array) -> tuple[float, Array]:
        """With only the force that the rotation leaves out."""
        value, gradient = objective(centre + z)
        return value, gradient + z

    with np.errstate(all="ignore"):
        value, force = remainder(z)
        for done in range(burn + draws):
            angle, momentum = rng.uniform(*_ANGLES) / steps, rng.standard_normal(z.size)
            energy = 0.5 * momentum @ momentum - value
            moved, momentum, new_value, new_force = leapfrog(remainder, z, momentum, force, angle, steps, _rotation)
            error = 0.5 * momentum @ momentum - new_value - energy
            acceptance = np.exp(-max(float(error), 0.0)) if np.isfinite(error) else 0.0
            if rng.random() < acceptance:
                z, value, force, energy = moved, new_value, new_force, energy + error
            if done >= burn:
                kept.append(centre + z)
                records.append((energy, value, acceptance, angle, error))
            if done % 16 == 0 and not tick(done):
                break
        else:
            tick(burn + draws)
    columns = np.array(records).reshape(-1, 5).T
    statistics = dict(zip(("energy", "lp", "acceptance_rate", "step_size", "energy_error"), columns, strict=True))
    statistics |= {"diverging": ~(np.abs(columns[-1]) < _DIVERGENCE), "n_steps": np.full(len(kept), steps)}
    return Chain(np.reshape(kept, (-1, z.size)), statistics)


def mixed_well(chain: Chain) -> bool:
    """No divergence, no long stay in one place, and little memory from draw to draw in any coordinate."""
    z, statistics = chain.draws, chain.statistics
    if len(z) < _PILOT_DRAWS:
        return not statistics["diverging"].any()
    moves = np.flatnonzero(np.diff(z[:, 0], prepend=np.inf, append=np.inf))
    if statistics["diverging"].any() or np.diff(moves).max() > _MOST_REJECTIONS:
        return False
    centred = z - z.mean(axis=0)
    memory = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    return bool(statistics["acceptance_rate"].mean() >= _LEAST_ACCEPTANCE and memory.max() < _MOST_CORRELATION)


def _rotation(z: Array, momentum: Array, angle: float) -> tuple[Array, Array]:
    turned = (z + 1j * momentum) * complex(math.cos(angle), -math.sin(angle))
    return turned.real, turned.imag
