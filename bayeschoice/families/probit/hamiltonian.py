"""One Hamiltonian move on a density that changes from move to move, and the tuning of its metric and step."""

import numpy as np

from bayeschoice.families.probit.coordinates import Chart
from bayeschoice.inference.leapfrog import leapfrog
from bayeschoice.inference.optimiser import Objective, in_coordinates
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import one_sided

# A normal goes half way round its orbit in a time of pi. Passing a quarter of the way overshoots the mean, which
# speeds the directions that the latents hold back.
_DURATION = (0.5 * np.pi, 0.85 * np.pi)
_MOST_STEPS = 20


class Hamiltonian:
    """Moves in the coordinates of a ``chart``. There ``factor @ factor.T`` is the inverse of the metric."""

    def __init__(self, chart: Chart, target_accept: float) -> None:
        self.chart = chart
        self.factor = np.eye(chart.origin.size)
        self.step = chart.origin.size**-0.25
        self.target_accept = target_accept
        self._curvatures: list[Array] = []
        self._tuned = 0

    def move(self, objective: Objective, u: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """The next point, and the probability with which the proposal was accepted."""
        duration = rng.uniform(*_DURATION)
        step = self.step * rng.uniform(0.7, 1.3)
        steps = int(np.ceil(duration / step))
        step, steps = duration / steps, min(steps, _MOST_STEPS)
        momentum = rng.standard_normal(u.size)
        z = self.chart.coordinates(u)
        objective = in_coordinates(self.chart.density(objective), z, self.factor)
        value, force = objective(np.zeros(u.size))
        before = value - 0.5 * momentum @ momentum
        moved, momentum, value, _ = leapfrog(objective, np.zeros(u.size), momentum, force, step, steps)
        if not np.isfinite(value + momentum.sum()):
            return u, 0.0
        acceptance = float(np.exp(np.minimum(value - 0.5 * momentum @ momentum - before, 0.0)))
        return (self.chart.point(z + self.factor @ moved) if rng.random() < acceptance else u), acceptance

    def tune_step(self, acceptance: float) -> None:
        """Robbins and Monro's rule."""
        self._tuned += 1
        self.step = min(self.step * np.exp((acceptance - self.target_accept) / (self._tuned + 3) ** 0.6), np.pi)

    def tune_metric(self, objective: Objective, u: Array, memory: int) -> None:
        """Measure the curvature at ``u``, and take as the metric the mean of the last ``memory`` such measures."""
        charted, z = self.chart.density(objective), self.chart.coordinates(u)
        curvature = -one_sided(lambda at: charted(at)[1], z, np.eye(z.size), 1e-4, charted(z)[1])
        if not np.isfinite(curvature).all():
            return
        self._curvatures.append((curvature + curvature.T) / 2)
        sizes, directions = np.linalg.eigh(np.mean(self._curvatures[-memory:], axis=0))
        self.factor = directions / np.sqrt(np.maximum(np.abs(sizes), 0.1))
