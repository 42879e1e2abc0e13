"""Estimators that maximise a pseudo-likelihood, and so never solve the model.

CCP is from Hotz and Miller (1993), its simulated form from Hotz, Miller, Sanders and Smith (1994), and NPL from
Aguirregabiria and Mira (2002).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeschoice.contract.description import check_count
from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.families.dynamic.first_step import Beliefs, first_step
from bayeschoice.families.dynamic.kernels import paths
from bayeschoice.families.dynamic.kernels.valuation import Policy
from bayeschoice.families.dynamic.likelihood import Solved, value_and_gradient
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Estimate
from bayeschoice.inference.maximum_likelihood import estimate_at, normal_estimate, without
from bayeschoice.inference.optimiser import Mode, Objective, find_mode, holding
from bayeschoice.inference.sandwich import draws_robustly
from bayeschoice.inference.search import highest_mode, search_doubts
from bayeschoice.inference.settings import Settings
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.differences import central

type Later = Callable[[Array], Sequence[Policy]]  # at each theta, what each type will do from the next period on

MOST_NPL_ROUNDS = 100
_SETTLED = 1e-7  # the largest change in a choice probability
_STEP = 1e-3  # of a difference quotient, in standard errors
_FEWEST_PATHS = 10
_MOST_PATHS, _LEAST_PATHS, _USUAL_STEPS = 2_000, 50, 50_000_000
_LONGEST_PATH = 500
_MOST_VISITS = 200_000_000


@dataclass(frozen=True, kw_only=True)
class PathSettings(Settings):
    paths: int | None = None
    periods: int | None = None


@dataclass(frozen=True)
class _Pseudo(Density):
    """The pseudo-likelihood in every parameter, if units ``later`` follow some probabilities."""

    problem: DynamicProblem
    later: Beliefs

    def __call__(self, u: Array) -> tuple[float, Array]:
        return _objective(self.problem, self.solved)(u)

    def solved(self, theta: Array) -> Solved:
        return self.problem.likelihood.at(theta, _exact_policies(self.problem, self.later, theta))


def npl(problem: DynamicProblem, settings: Settings) -> Estimate:
    """Maximise, let ``P <- Psi(P)``, and repeat.

    Estimated transitions are maximised over too, so the fixed point solves the equations of the full likelihood.
    There the first step has no effect on the estimate, and the standard errors are the likelihood's own.
    """
    density, pseudo = Density(problem, problem.flat_space), _Pseudo(problem, problem.flat_space, first_step(problem))
    first = mode = highest_mode(pseudo, settings.start)
    for rounds in range(1, MOST_NPL_ROUNDS + 1):
        improved = pseudo.solved(pseudo.space.theta(mode.u)).p
        change, pseudo = np.abs(improved - pseudo.later.p).max(), replace(pseudo, later=Beliefs(improved))
        if change <= _SETTLED or rounds == MOST_NPL_ROUNDS:
            break
        mode = pseudo.mode(mode.u)
    estimate = estimate_at(density, replace(density.mode(mode.u), u=mode.u), settings)
    estimate.doubts += search_doubts(density, first)
    estimate.details["rounds"] = rounds
    if change > _SETTLED:
        estimate.doubts.append(
            f"NPL did not reach its fixed point in {rounds} rounds: choice probabilities still move by {change:.1g}. "
            'Use method="ml".'
        )
    return estimate


def ccp(problem: DynamicProblem, settings: Settings) -> Estimate:
    steps = _TwoSteps(problem, settings)
    return steps.estimate(steps.following(steps.first))


def simulated_ccp(problem: DynamicProblem, settings: PathSettings) -> Estimate:
    if problem.estimates_discount:
        raise ModelError(
            'method="ccp-simulated" adds up its paths once, at one discount, and so cannot estimate it. Use "ccp", '
            '"npl" or "ml", or give discount= a number.'
        )
    steps, discount = _TwoSteps(problem, settings), problem.discount.nominal(problem.fixed)
    finite = problem.likelihood.programme.finite
    count, length = _paths_and_length(problem, settings)
    uniforms = settings.rng(0).random((count, length, 2))
    policies = [
        paths.SimulatedPolicy(log_p, paths.simulated_visits(p, steps.moves, discount, finite, uniforms))
        for p, log_p in zip(steps.first.p, steps.first.log_p, strict=True)
    ]
    estimate = steps.estimate(lambda theta: policies)
    estimate.details |= {"paths": count, "periods": length}
    return estimate


class _TwoSteps:
    """First the probabilities of choices and moves; then the rest, which are the first coordinates of ``u``."""

    def __init__(self, problem: DynamicProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.density = Density(problem, problem.flat_space)
        self.space = self.density.space
        self.size = len(self.space.singles)
        if self.size == 0:
            raise ModelError('Every coefficient is fixed, so there is no second step. Use method="ml".')
        self.first = first_step(problem)
        self.doubts: list[str] = []
        given = settings.start
        if self.density.curved.any():
            mode = highest_mode(_Pseudo(problem, self.space, self.first), given)
            self.start, self.doubts = mode.u[: self.size], search_doubts(self.density, mode)
        else:
            self.start = self.density.start(given)[: self.size]
        self.rest = self.density.start()[self.size :]
        self.moves = problem.transitions.moves(problem.transitions.probabilities(self._theta(self.start)))

    def following(self, beliefs: Beliefs) -> Later:
        """Choice probabilities, valued exactly. At a known discount, once is enough."""
        if self.problem.estimates_discount:
            return lambda theta: _exact_policies(self.problem, beliefs, theta)
        policies = _exact_policies(self.problem, beliefs, self._theta(self.start))
        return lambda theta: policies

    def estimate(self, later: Later) -> Estimate:
        """The first step has no effect of the first order (Aguirregabiria and Mira 2002), but one of the second.

        A step of NPL removes that, and any error of simulation. So the covariance is that of the estimate after such
        a step, plus the square of the step.
        """
        problem = self.problem
        mode, pressed = self._maximum(later, self.start)
        u = np.concatenate([mode.u, self.rest])
        theta, slopes = self.space.constrain(u)
        improved = self.following(Beliefs(problem.likelihood.at(theta, later(theta)).p))
        moved, pressed_after = self._maximum(improved, mode.u)
        # On a bound there is no curvature to go by.
        judged = (mode, later) if (pressed_after & ~pressed).any() else (moved, improved)
        classical, robust = self._covariances(*judged, pressed)
        change = (self._theta(moved.u) - theta)[self.space.singles]
        step = np.divide(change, slopes, out=np.zeros(self.size), where=~pressed)
        error, robustly = np.pad(np.outer(step, step), (0, len(self.rest))), draws_robustly(problem, self.settings)
        estimate = normal_estimate(self.space, u, classical + error, robust + error, self.settings, robustly)
        estimate.doubts += self.doubts
        if pressed.any():
            estimate.doubts.append(
                f"{self._named(pressed)} ended pressed against a bound, and is held there with no standard error. Fix "
                'it, or see whether method="ml" agrees.'
            )
        if not (mode.converged and moved.converged):
            estimate.doubts.append("The search for the maximum did not converge. Try start= with other values.")
        variances = (robust if robustly else classical).diagonal()[: self.size]
        self._judge(estimate, np.abs(step) / np.sqrt(np.where(pressed, 1.0, variances)))
        return estimate

    def _maximum(self, later: Later, start: Array) -> tuple[Mode, Array]:
        """And a mask of the coordinates that are pressed against a bound there."""
        scales = self.density.scales[: self.size]
        mode = find_mode(self._second_step(later), start, scales, self.problem.case_counts.sum())
        flat = np.linalg.norm(mode.factor, axis=1) > 100 * scales
        pressed = flat & self.space.near_bound(np.concatenate([mode.u, self.rest]), self.space.sizes)[: self.size]
        if (flat & ~pressed).any():
            raise MismatchError(
                f'The pseudo-likelihood has no single finite maximum in {self._named(flat)}. method="ml" names the '
                "cause."
            )
        return mode, pressed

    def _named(self, coordinates: Array) -> str:
        return listing(self.problem.layout.labels[position] for position in self.space.singles[coordinates])

    def _judge(self, estimate: Estimate, shifts: Array) -> None:
        """``shifts`` is the step of NPL, in standard errors."""
        estimate.details["npl_shift"] = float(shifts.max())
        if shifts.max() > 1:
            estimate.doubts.append(
                f"One step of NPL would move {self._named(shifts > 1)} by more than a standard error (by up to "
                f"{shifts.max():.1f}), and the intervals are widened for that. The states have too few rows for a "
                "two-step estimator, the model does not fit their choice rates, or simulated paths are too few or too "
                'short. Use method="npl" or "ml".'
            )

    def _theta(self, coefficients: Array) -> Array:
        return self.space.theta(np.concatenate([coefficients, self.rest]))

    def _second_step(self, later: Later) -> Objective:
        whole = _objective(self.problem, lambda theta: self.problem.likelihood.at(theta, later(theta)))
        return holding(whole, np.concatenate([self.start, self.rest]), np.arange(self.size))

    def _covariances(self, mode: Mode, later: Later, held: Array) -> tuple[Array, Array]:
        """The classical and the robust, from how far one more of each event would move the estimate."""
        problem, directions = self.problem, without(mode.factor, held)
        slopes = central(partial(self._sensitivities, later), mode.u, directions.T, _STEP)
        through_choices, through_moves = np.hsplit(slopes, [problem.likelihood.choice_events])
        factor = np.pad(directions, ((0, len(self.rest)), (0, 0)))
        of_moves = np.vstack([directions @ through_moves, np.eye(len(self.rest))]) @ self._influence_on_moves()
        by_unit = problem.incidence @ np.hstack([factor @ through_choices, of_moves]).T
        classical = factor @ factor.T + (of_moves * problem.likelihood.split(problem.event_counts)[1]) @ of_moves.T
        return classical, (by_unit.T * problem.counts * problem.survey_weights**2) @ by_unit

    def _sensitivities(self, later: Later, coefficients: Array) -> Array:
        """The pseudo-likelihood's gradients in the counts of choices, and in the coordinates of the transitions."""
        likelihood, u = self.problem.likelihood, np.concatenate([coefficients, self.rest])
        theta, slopes = self.space.constrain(u)
        solved = likelihood.at(theta, later(theta))
        in_moves = self.space.pullback(u, slopes, solved.gradient(self.problem.event_counts))[self.size :]
        return np.concatenate([solved.log_probabilities[: likelihood.choice_events], in_moves])

    def _influence_on_moves(self) -> Array:
        """The coordinates of the transitions are log ratios of counts. Coordinates by moves."""
        problem = self.problem
        counts = problem.likelihood.split(problem.event_counts)[1]
        influence = np.zeros((len(self.rest), len(counts)))
        for block in problem.transitions.blocks(problem.fixed):
            free = np.isin(problem.transitions.positions, block.positions)
            influence[:, free] = block.contrasts() / np.maximum(counts[free], 1e-9)
        return influence


def _exact_policies(problem: DynamicProblem, beliefs: Beliefs, theta: Array) -> list[Policy]:
    ahead = problem.transitions.moves(problem.transitions.probabilities(theta)), problem.discount.at(theta)
    return [problem.likelihood.programme.policy(*pair, *ahead) for pair in zip(beliefs.p, beliefs.log_p, strict=True)]


def _objective(problem: DynamicProblem, solve: Callable[[Array], Solved]) -> Objective:
    space = problem.flat_space

    def objective(u: Array) -> tuple[float, Array]:
        theta, slopes = space.constrain(u)
        value, gradient = value_and_gradient(solve, theta, problem.event_counts)
        return value, space.pullback(u, slopes, gradient)

    return objective


def _paths_and_length(problem: DynamicProblem, settings: PathSettings) -> tuple[int, int]:
    """By default a path ends when the discount has fallen to 1e-4, and paths are fewer on a large grid."""
    types, periods, _, states = problem.utilities.shape
    discount = problem.discount.nominal(problem.fixed)
    fading = _LONGEST_PATH if discount > 0.99 else math.ceil(math.log(1e-4) / math.log(max(discount, 1e-4)))
    length = periods if problem.model.horizon else min(fading, _LONGEST_PATH)
    length = length if settings.periods is None else settings.periods
    check_count("periods", length)
    affordable = _USUAL_STEPS // (types * periods * states * length)
    count = min(max(affordable, _LEAST_PATHS), _MOST_PATHS) if settings.paths is None else settings.paths
    check_count("paths", count, _FEWEST_PATHS)
    if max(types * paths.most_visited(problem.utilities.shape[1:], count * length), count * length) > _MOST_VISITS:
        raise ModelError(
            f"{count:,} paths of {length:,} periods from every state would not fit in memory. Lower paths= or "
            'periods=, or use method="ccp".'
        )
    return count, length
