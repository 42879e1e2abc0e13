"""The EM algorithm (Dempster, Laird and Rubin 1977), hastened by SQUAREM (Varadhan and Roland 2008)."""

import numpy as np

from bayeschoice.compose.wrapper import FiniteMixture
from bayeschoice.inference.optimiser import Objective, climb, find_mode
from bayeschoice.numerics.compiled import Array

_MOST_CYCLES = 300
_LEAST_GAIN = 1e-8
_M_STEP_ITERATIONS = 8


def expectation_maximisation(problem: FiniteMixture, start: Array, scales: Array) -> tuple[Array, list[float]]:
    """From ``start``, in the coordinates of ``flat_space``: the end, and the log likelihood after each cycle."""
    with np.errstate(all="ignore"):
        steps = _Steps(problem, scales)
        u, trace = start, [steps.expectation(start)[0]]
        for cycle in range(_MOST_CYCLES):
            if cycle in (0, 2, 8, 32, 128):
                u = steps.measure(u)
            u, value = steps.cycle(u)
            trace.append(value)
            if not trace[-1] - trace[-2] > _LEAST_GAIN:
                break
    return u, trace


class _Steps:
    def __init__(self, problem: FiniteMixture, scales: Array) -> None:
        self.problem = problem
        self.scales = scales
        self.factor = np.diag(scales)

    def expectation(self, u: Array) -> tuple[float, Objective]:
        """The E-step: the log likelihood at ``u``, and ``Q = sum_n w_n sum_s h_ns ln(f_n(s) P(y_n | s))``."""
        problem, space = self.problem, self.problem.flat_space
        values, posterior = problem.marginalise(problem.joint(space.theta(u)).values)
        weights = posterior * problem.for_states(problem.weights)

        def expected(at: Array) -> tuple[float, Array]:
            theta, slopes = space.constrain(at)
            joint = problem.joint(theta)
            value = np.vdot(weights, np.where(weights > 0, joint.values, 0.0))
            return float(value), space.pullback(at, slopes, joint.pullback(weights))

        return float(values @ problem.weights), expected

    def measure(self, u: Array) -> Array:
        """One step, which also measures the curvature of Q so that later steps are short."""
        mode = find_mode(self.expectation(u)[1], u, self.scales, len(self.problem.weights))
        self.factor = mode.factor
        return mode.u

    def step(self, u: Array) -> Array:
        """An E-step and an M-step. Whatever raises Q raises the likelihood."""
        return climb(self.expectation(u)[1], u, self.factor, steps=_M_STEP_ITERATIONS)

    def cycle(self, u: Array) -> tuple[Array, float]:
        """Two steps, and a leap along them that is kept only if it ends higher."""
        once = self.step(u)
        twice = self.step(once)
        value = self.expectation(twice)[0]
        first, bend = once - u, twice - 2 * once + u
        length = np.linalg.norm(first / self.scales) / np.linalg.norm(bend / self.scales)
        for leap in (length, length / 4) if np.isfinite(length) else ():
            if leap > 1:
                further = self.step(u + 2 * leap * first + leap**2 * bend)
                if (further_value := self.expectation(further)[0]) > value:
                    return further, further_value
        return twice, value
