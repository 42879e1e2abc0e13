"""The two-step estimator: the logit, then least squares with its selectivity terms.

Each step solves estimating equations that hold earlier estimates as known. Its errors are corrected by carrying
every unit's influence on those estimates through it (Murphy and Topel 1985, in the sandwich form).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.contract.records import Evaluation
from bayeschoice.errors import MismatchError, listing
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import normal_estimate
from bayeschoice.inference.optimiser import find_mode
from bayeschoice.inference.settings import Settings
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central
from bayeschoice.terms.parameters import Params

type Criterion = Callable[[Array, Array], Evaluation]  # of theta and the selectivity terms

_STEP = 1e-4
_FLAT = 100.0  # a standard error of this many scales is no standard error


@dataclass(frozen=True)
class Stage:
    """The coordinates ``u`` after a step, those that it ``moved``, and each unit's ``influence`` on all of them."""

    u: Array
    moved: Array
    influence: Array
    converged: bool = True


def two_step(problem: JointProblem, settings: Settings) -> Estimate:
    return TwoStep(problem, settings.start).estimate(settings)


class TwoStep:
    def __init__(self, problem: JointProblem, start: Params | None = None) -> None:
        self.problem = problem
        self.space = problem.flat_space
        density = Density(problem, self.space)
        self.scales, u = density.scales, density.start(start)
        self._start = Stage(u, np.zeros(u.size, dtype=bool), np.zeros((u.size, len(problem.units))))
        self._in_r = self._coordinates(problem.selection.positions.tolist())
        self._in_demand = self._coordinates(list(problem.demand.positions.values()))
        self._in_sigma = self._coordinates(problem.sigmas.tolist())
        self._in_choice = ~(self._in_r | self._in_sigma | self._in_demand) | self._coordinates(
            [position for design in problem.choice_designs() for position in design.positions.values()]
        )

    @cached_property
    def choice_step(self) -> Stage:
        """Choices alone hardly tell the structural ``mu`` from what it multiplies, so default priors steady them."""
        if self.problem.shared_from_demand:
            return self._solve(self._choices, self._in_choice, self.uncorrected, steadied=True)
        return self._solve(self._choices, self._in_choice, self._start)

    @cached_property
    def demand_step(self) -> Stage:
        return self._solve(self._squares, self._in_demand | self._in_r, self.choice_step, self.choice_step)

    @cached_property
    def uncorrected(self) -> Stage:
        """Least squares with no selectivity terms."""
        return self._solve(self._squares, self._in_demand, self._start)

    def estimate(self, settings: Settings) -> Estimate:
        """One value for each shared coefficient, with the other equation's own coefficients fitted again round it."""
        first, stage = self.choice_step, self.demand_step
        if (shared := self._in_choice & self._in_demand).any():
            if self.problem.shared_from_demand:
                stage = self._solve(self._choices, self._in_choice & ~shared, stage)
            else:
                stage = self._solve(self._squares, stage.moved & ~shared, first, first)
        stage = self._solve(self._densities, self._in_sigma, stage, first)
        covariance = stage.influence @ stage.influence.T
        estimate = normal_estimate(self.space, stage.u, covariance, covariance, settings)
        if not stage.converged:
            estimate.doubts.append(
                "A step's search did not converge, so estimates and standard errors may be wrong. Try start= with "
                "other values, or method='ml'."
            )
        return estimate

    def shown(self, stage: Stage) -> tuple[Array, Array]:
        """Estimates and standard errors in the order of the free labels; NaN for what the step did not estimate."""
        jacobian = self.space.jacobian(stage.u)
        estimated = (jacobian[:, stage.moved] != 0).any(axis=1)
        estimated[np.isin(self.space.free, self.space.singles)] = stage.moved[: self.space.singles.size]
        moved = np.where(estimated, 1.0, np.nan)
        errors = np.linalg.norm(jacobian @ stage.influence, axis=1)
        return moved * self.space.theta(stage.u)[self.space.free], moved * errors

    def _choices(self, theta: Array, m: Array) -> Evaluation:
        equations = self.problem.equations(theta)
        choice, in_v = self.problem.logit.given(equations.v, theta)
        return Evaluation(choice.values, lambda w: equations.pullback(in_v, 0 * in_v, w) + choice.pullback(w))

    def _squares(self, theta: Array, m: Array) -> Evaluation:
        problem, x = self.problem, self.problem.demand.at(theta)
        z = problem.residuals(x.value, m, theta) / problem.spread

        def pullback(weights: Array) -> Array:
            slope = weights * z / problem.spread
            total = x.pullback(problem.choices.chosen, slope)
            total[problem.selection.positions] += problem.selection.pullback(m, problem.choices.chosen, slope)
            return total

        return Evaluation(-0.5 * z * z, pullback)

    def _densities(self, theta: Array, m: Array) -> Evaluation:
        problem = self.problem
        values, _, in_sigma = problem.densities(problem.residuals(problem.demand.at(theta).value, m, theta), theta)
        return Evaluation(
            values, lambda w: np.bincount(problem.sigmas, problem.choices.chosen @ (in_sigma * w), theta.size)
        )

    def _terms(self, u: Array | None) -> Array:
        problem = self.problem
        if u is None:
            return np.zeros(problem.choices.chosen.shape)
        theta = self.space.theta(u)
        return problem.selection.terms(problem.equations(theta).v, theta, problem.choices.chosen)[0]

    def _solve(
        self, criterion: Criterion, moved: Array, before: Stage, logit: Stage | None = None, steadied: bool = False
    ) -> Stage:
        """Maximise in the coordinates ``moved``, with the others as ``before`` and the terms of the ``logit``."""
        if not moved.any():
            return Stage(before.u, moved, before.influence, before.converged)
        problem, space, u, m = self.problem, self.space, before.u.copy(), self._terms(logit.u if logit else None)

        def objective(u: Array, m: Array) -> tuple[float, Array]:
            theta, slopes = space.constrain(u)
            evaluation = criterion(theta, m)
            prior, in_prior = space.log_prior(u) if steadied else (0.0, 0.0)
            pull = -theta * problem.steadying() * steadied
            gradient = space.pullback(u, slopes, evaluation.pullback(problem.weights) + pull) + in_prior
            return float(evaluation.values @ problem.weights) + prior + pull @ theta / 2, gradient[moved]

        def placed(part: Array) -> Array:
            whole = before.u.copy()
            whole[moved] = part
            return whole

        def by_unit(part: Array) -> Array:
            values = problem.by_unit(problem.weights * criterion(space.theta(placed(part)), m).values)
            return values / np.sqrt(np.maximum(problem.unit_counts, 1))  # so that squares count each copy once

        mode = find_mode(lambda part: objective(placed(part), m), u[moved], self.scales[moved], len(problem.cases))
        u = placed(mode.u)
        self._check_curved(u, moved, mode.factor)
        scores = central(by_unit, mode.u, mode.factor.T, _STEP)
        passed_on = _passed_on(lambda held: objective(held, m)[1], u, before.influence * ~moved[:, None])
        if logit:
            passed_on = passed_on + _passed_on(lambda at: objective(u, self._terms(at))[1], logit.u, logit.influence)
        influence = before.influence.copy()
        influence[moved] = mode.factor @ (scores + mode.factor.T @ (passed_on + np.zeros(scores.shape)))
        return Stage(u, moved, influence, before.converged and mode.converged)

    def _coordinates(self, positions: list[int]) -> Array:
        """A mask of the coordinates that move some positions of ``theta``."""
        return (self.space.jacobian(np.zeros(self.space.size))[np.isin(self.space.free, positions)] != 0).any(axis=0)

    def _check_curved(self, u: Array, moved: Array, factor: Array) -> None:
        flat = moved & ~self._coordinates(self.problem.logit.tree.positions.tolist())  # a lambda may rest on 1
        flat[moved] &= np.linalg.norm(factor, axis=1) > _FLAT * self.scales[moved]
        if flat.any():
            labels = np.array(self.space.labels)[(self.space.jacobian(u)[:, flat] != 0).any(axis=1)]
            raise MismatchError(
                f"The two-step estimator needs each equation to be identified alone, and {listing(labels, 20)} are "
                "not. Fit the equations jointly, or give the demand coefficients of its own."
            )


def _passed_on(gradient: Callable[[Array], Array], at: Array, influence: Array) -> Array | float:
    """Each unit's effect on a step's ``gradient`` by way of its ``influence`` on earlier estimates, ``at``."""
    sizes = np.linalg.norm(influence, axis=1)
    if not sizes.any():
        return 0.0
    return (central(gradient, at, np.diag(sizes)[sizes > 0], _STEP).T / sizes[sizes > 0]) @ influence[sizes > 0]
