"""Estimators that maximise a pseudo-likelihood, and so never solve the model.

CCP is from Hotz and Miller (1993), its simulated form from Hotz, Miller, Sanders and Smith (1994), and NPL from
Aguirregabiria and Mira (2002).
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayeschoice.core.density import Density, Mode, Objective, find_mode
from bayeschoice.core.description import check_count
from bayeschoice.core.maximum_likelihood import estimate_at, normal_estimate
from bayeschoice.core.results import Estimate
from bayeschoice.core.settings import Settings
from bayeschoice.errors import MismatchError, ModelError
from bayeschoice.families.dynamic.first_step import Frequencies
from bayeschoice.families.dynamic.likelihood import Solved, value_and_gradient
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.dynamic import paths
from bayeschoice.numerics.dynamic.moves import Moves
from bayeschoice.numerics.dynamic.valuation import Policy

if TYPE_CHECKING:
    from bayeschoice.families.dynamic.problem import DynamicProblem

MOST_NPL_ROUNDS = 100
_SETTLED = 1e-7  # the largest change in a choice probability
_STEP = 1e-3  # of a difference quotient, in standard errors
_BATCHES = 10
_MOST_PATHS, _LEAST_PATHS, _USUAL_STEPS = 2_000, 50, 50_000_000
_LONGEST_PATH = 500
_MOST_VISITS = 200_000_000


def npl(problem: "DynamicProblem", settings: Settings) -> Estimate:
    """Maximise, let ``P <- Psi(P)``, and repeat.

    Estimated transitions are maximised over too, so the fixed point solves the equations of the full likelihood.
    There the first step has no effect on the estimate, and the standard errors are the likelihood's own.
    """
    density, likelihood = Density(problem, problem.flat_space), problem.likelihood
    u, p = density.start(settings.options.get("start")), _frequencies(problem).p

    def solve(theta: Array) -> Solved:
        moves = problem.transitions.moves(problem.transitions.probabilities(theta))
        return likelihood.at(theta, _exact_policies(problem, p, moves))

    rounds, change = 0, np.inf
    while change > _SETTLED and rounds < MOST_NPL_ROUNDS:
        u = find_mode(_objective(problem, solve), u, density.scales, len(problem.cases)).u
        improved = solve(density.space.theta(u)).p
        rounds, change, p = rounds + 1, np.abs(improved - p).max(), improved
    estimate = estimate_at(density, replace(density.mode(u), u=u), settings)
    estimate.details["rounds"] = rounds
    if change > _SETTLED:
        estimate.doubts.append(
            f"NPL did not reach its fixed point in {rounds} rounds: choice probabilities still move by {change:.1g}. "
            'Use method="ml".'
        )
    return estimate


def ccp(problem: "DynamicProblem", settings: Settings) -> Estimate:
    steps = _TwoSteps(problem, settings)
    return steps.estimate(_exact_policies(problem, steps.first.p, steps.moves))


def simulated_ccp(problem: "DynamicProblem", settings: Settings) -> Estimate:
    steps, programme = _TwoSteps(problem, settings), problem.likelihood.programme
    count, length = _paths_and_length(problem, settings)

    def visits(batch: int) -> list:
        uniforms = settings.rng(batch).random((count // _BATCHES, length, 2))
        arguments = (steps.moves, programme.discount, programme.finite, uniforms)
        return [paths.simulated_visits(p, *arguments) for p in steps.first.p]

    means = [matrix / _BATCHES for matrix in visits(0)]
    for batch in range(1, _BATCHES):
        means = [mean + matrix / _BATCHES for mean, matrix in zip(means, visits(batch), strict=True)]

    def policies(matrices: list) -> list[Policy]:
        return [paths.SimulatedPolicy(*pair) for pair in zip(_logs(steps.first.p), matrices, strict=True)]

    # The batches are drawn again, so that only one is in memory at a time.
    estimate = steps.estimate(policies(means), (policies(visits(batch)) for batch in range(_BATCHES)))
    estimate.details |= {"paths": count, "periods": length}
    return estimate


ESTIMATORS = {"ccp": ccp, "ccp-simulated": simulated_ccp, "npl": npl}


class _TwoSteps:
    """First the frequencies of choices and moves; then the coefficients, which are the first coordinates of ``u``."""

    def __init__(self, problem: "DynamicProblem", settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.density = Density(problem, problem.flat_space)
        self.space = self.density.space
        self.size = len(self.space.singles)
        if self.size == 0:
            raise ModelError('Every coefficient is fixed, so there is no second step. Use method="ml".')
        self.first = _frequencies(problem)
        self.start = self.density.start(settings.options.get("start"))[: self.size]
        self.rest = self.density.start()[self.size :]
        self.moves = problem.transitions.moves(problem.transitions.probabilities(self._theta(self.start)))

    def estimate(self, later: Sequence[Policy], batches: Iterable[Sequence[Policy]] = ()) -> Estimate:
        """``batches`` are the independent parts of a simulated ``later``, whose spread adds to the errors."""
        problem, scales = self.problem, self.density.scales[: self.size]
        mode = find_mode(self._second_step(later), self.start, scales, len(problem.cases))
        if (np.linalg.norm(mode.factor, axis=1) > 100 * scales).any():
            raise MismatchError('The pseudo-likelihood has no single finite maximum. method="ml" names the cause.')
        influence = self._influence(mode, later)
        by_unit = problem.weights[:, None] * (problem.incidence @ influence.T)
        classical, robust = (influence * problem.counts) @ influence.T, by_unit.T @ by_unit
        scores = [self._second_step(batch)(mode.u)[1] for batch in batches]
        if scores:
            shifts = np.pad(np.array(scores) @ mode.factor @ mode.factor.T, ((0, 0), (0, len(self.rest))))
            noise = np.cov(shifts, rowvar=False) / len(shifts)
            classical, robust = classical + noise, robust + noise
        u, weighted = np.concatenate([mode.u, self.rest]), problem.model.weight is not None
        estimate = normal_estimate(self.space, u, classical, robust, self.settings, weighted)
        if not mode.converged:
            estimate.doubts.append("The search for the maximum did not converge. Try start= with other values.")
        return estimate

    def _theta(self, coefficients: Array) -> Array:
        return self.space.theta(np.concatenate([coefficients, self.rest]))

    def _second_step(self, later: Sequence[Policy]) -> Objective:
        whole = _objective(self.problem, lambda theta: self.problem.likelihood.at(theta, later))

        def objective(coefficients: Array) -> tuple[float, Array]:
            value, gradient = whole(np.concatenate([coefficients, self.rest]))
            return value, gradient[: self.size]

        return objective

    def _influence(self, mode: Mode, later: Sequence[Policy]) -> Array:
        """Coordinates by events: how far one more of an event would move the estimate, through both steps."""
        through_choices, through_moves = [], []
        for direction in mode.factor.T:
            up, down = (self._sensitivities(mode.u + sign * _STEP * direction, later) for sign in (1, -1))
            through_choices.append((up[0] - down[0]) / (2 * _STEP))
            through_moves.append((up[1] - down[1]) / (2 * _STEP))
        of_moves = self._influence_on_moves()
        coefficients = mode.factor @ np.hstack([through_choices, np.array(through_moves) @ of_moves])
        return np.vstack([coefficients, np.pad(of_moves, ((0, 0), (self.problem.likelihood.choice_events, 0)))])

    def _sensitivities(self, coefficients: Array, later: Sequence[Policy]) -> tuple[Array, Array]:
        """The pseudo-likelihood's gradients in the counts of choices, and in the coordinates of the transitions."""
        likelihood, counts = self.problem.likelihood, self.problem.counts
        u = np.concatenate([coefficients, self.rest])
        theta, slopes = self.space.constrain(u)
        solved = likelihood.at(theta, later)
        log_p = likelihood.split(solved.log_probabilities)[0]
        in_first = solved.adjoints(counts)[2].sum(axis=2, keepdims=True) * (log_p - _logs(self.first.p))
        in_moves = self.space.pullback(u, slopes, solved.gradient(counts))[self.size :]
        return (log_p + self.first.pullback(in_first)).ravel(), in_moves

    def _influence_on_moves(self) -> Array:
        """The coordinates of the transitions are log ratios of counts. Coordinates by moves."""
        problem = self.problem
        counts = problem.likelihood.split(problem.counts)[1]
        influence = np.zeros((len(self.rest), len(counts)))
        for block in problem.transitions.blocks(problem.fixed):
            free = np.isin(problem.transitions.positions, block.positions)
            influence[:, free] = block.contrasts() / np.maximum(counts[free], 1e-9)
        return influence


def _frequencies(problem: "DynamicProblem") -> Frequencies:
    return Frequencies(problem.likelihood.split(problem.counts)[0], problem.utilities.is_open, problem.model.grid)


def _logs(p: Array) -> Array:
    return np.log(np.where(p > 0, p, 1.0))


def _exact_policies(problem: "DynamicProblem", p: Array, moves: Moves) -> list[Policy]:
    return [problem.likelihood.programme.policy(each, _logs(each), moves) for each in p]


def _objective(problem: "DynamicProblem", solve: Callable[[Array], Solved]) -> Objective:
    space = problem.flat_space

    def objective(u: Array) -> tuple[float, Array]:
        theta, slopes = space.constrain(u)
        value, gradient = value_and_gradient(solve, theta, problem.counts)
        return value, space.pullback(u, slopes, gradient)

    return objective


def _paths_and_length(problem: "DynamicProblem", settings: Settings) -> tuple[int, int]:
    """By default a path ends when the discount has fallen to 1e-4, and paths are fewer on a large grid."""
    types, periods, _, states = problem.utilities.shape
    discount = problem.model.discount
    fading = _LONGEST_PATH if discount > 0.99 else math.ceil(math.log(1e-4) / math.log(max(discount, 1e-4)))
    length = settings.options.get("periods", periods if problem.model.horizon else min(fading, _LONGEST_PATH))
    check_count("periods", length)
    affordable = _USUAL_STEPS // (types * periods * states * length)
    count = settings.options.get("paths", min(max(affordable, _LEAST_PATHS), _MOST_PATHS))
    check_count("paths", count, _BATCHES)
    count -= count % _BATCHES
    if max(types * paths.most_visited(problem.utilities.shape[1:], count * length), count * length) > _MOST_VISITS:
        raise ModelError(
            f"{count:,} paths of {length:,} periods from every state would not fit in memory. Lower paths= or "
            'periods=, or use method="ccp".'
        )
    return count, length
