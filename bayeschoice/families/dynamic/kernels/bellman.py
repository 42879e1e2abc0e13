"""Solving the Bellman equation, and differentiating the solution by one adjoint solve.

v(a, x) = u(a, x) + discount (F_a V)(x),    V = ln sum_a exp v(a, .),    P(a | x) = exp(v(a, x) - V(x))
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayeschoice.families.dynamic.kernels import skyline
from bayeschoice.families.dynamic.kernels.moves import Moves, carry, outer
from bayeschoice.families.dynamic.kernels.valuation import (
    Backwards,
    ExactPolicy,
    Factored,
    Iterated,
    NotSolved,
    Policy,
    Valuation,
)
from bayeschoice.numerics.compiled import Array, kernel

MOST_NEWTON_STEPS = 200
_TOLERANCE = 1e-13  # of the residual's range, relative to the size of the values
_NEARLY_ONE = 1 - 1e-8


@kernel
def _choose(
    u: Array,
    is_open: Array,
    future: Array,
    backwards: bool,
    discount: float,
    starts: Array,
    targets: Array,
    chances: Array,
) -> tuple[Array, Array, Array]:
    """``P``, ``ln P`` (0 where closed) and ``V``. Going ``backwards``, each period's ``V`` fills in ``future``."""
    periods, actions, states = u.shape
    p, log_p, value = np.zeros(u.shape), np.zeros(u.shape), np.empty((periods, states))
    for t in range(periods - 1, -1, -1):
        for x in range(states):
            best = -np.inf
            for a in range(actions):
                if is_open[t, a, x]:
                    expected = 0.0
                    for entry in range(starts[a * states + x], starts[a * states + x + 1]):
                        expected += chances[entry] * future[t, targets[entry]]
                    log_p[t, a, x] = u[t, a, x] + discount * expected
                    best = max(best, log_p[t, a, x])
            total = 0.0
            for a in range(actions):
                if is_open[t, a, x]:
                    log_p[t, a, x] -= best
                    p[t, a, x] = 1.0 if log_p[t, a, x] == 0 else np.exp(log_p[t, a, x])
                    total += p[t, a, x]
            log_total = np.log(total)
            for a in range(actions):
                if is_open[t, a, x]:
                    p[t, a, x] /= total
                    log_p[t, a, x] -= log_total
            value[t, x] = best + log_total
            if backwards and t > 0:
                future[t - 1, x] = value[t, x]
    return p, log_p, value


@kernel
def _residual(value: Array, future: Array, relative: bool) -> tuple[Array, float]:
    """The Bellman residual, if ``relative`` less that of the first state, and its size beside the values."""
    residual, first = np.empty(value.shape), value[0, 0] - future[0, 0] if relative else 0.0
    largest, scale = 0.0, 1.0
    for x in range(value.shape[1]):
        residual[0, x] = (value[0, x] - future[0, x]) - first
        largest, scale = max(largest, abs(residual[0, x])), max(scale, abs(value[0, x]))
        if not np.isfinite(residual[0, x]):
            return residual, np.nan
    return residual, largest / scale


@dataclass(slots=True)
class Solution:
    """The best response, ``p``, to the ``future`` that following ``later`` brings. At a fixed point they agree."""

    p: Array
    log_p: Array
    value: Array
    future: Array
    later: Policy
    moves: Moves
    discount: float


class Adjoint(NamedTuple):
    """A gradient in the utilities, in the entries of ``F`` and in the discount."""

    u: Array
    chances: Array
    discount: float


class Programme:
    """What stays the same from one solution to the next: the horizon, and where moves can lead.

    Values matter only ``relative`` to one another, unless an action ``ends`` the process. Its rows of ``F`` are empty.
    """

    def __init__(self, pattern: Moves, states: int, finite: bool, ends: bool) -> None:
        self._pattern, self._states = pattern, states
        self.finite, self.relative = finite, not ends

    def solve(self, u: Array, is_open: Array, moves: Moves, discount: float) -> Solution:
        """Backward induction, or Newton's steps on ``V``, less its value in the first state if that is enough."""
        future = np.zeros((len(u), self._states))
        for _ in range(MOST_NEWTON_STEPS):
            p, log_p, value = _choose(u, is_open, future, self.finite, discount, *moves)
            policy = self.policy(p, log_p, moves, discount)
            if self.finite:
                return Solution(p, log_p, value, future, policy, moves, discount)
            residual, size = _residual(value, future, self.relative)
            if size < _TOLERANCE:
                level = discount * value[0, 0] / (1 - discount) if self.relative else 0.0
                return Solution(p, log_p, value + level, future, policy, moves, discount)
            if size != size:
                raise NotSolved("the utilities are not finite")
            future = self._levelled(future + policy.valuation.future(residual))
        raise NotSolved(f"the relative residual is still {size:.1g} after {MOST_NEWTON_STEPS} Newton steps")

    def respond(self, u: Array, is_open: Array, moves: Moves, discount: float, later: Policy) -> Solution:
        """``Psi(P)``: the logit of ``v`` at ``V = Phi(P)``."""
        future = self._levelled(later.future(u))
        return Solution(*_choose(u, is_open, future, False, discount, *moves), future, later, moves, discount)

    def policy(self, p: Array, log_p: Array, moves: Moves, discount: float) -> ExactPolicy:
        valuation = Backwards(p, moves, discount) if self.finite else self._infinite(p, moves, discount)
        return ExactPolicy(p, log_p, valuation)

    def pullback(self, solution: Solution, counts: Array) -> Adjoint:
        """The gradients of ``sum(counts * ln p)``."""
        moves = solution.moves
        in_v = counts - counts.sum(axis=1, keepdims=True) * solution.p
        in_u = in_v + solution.later.pullback(solution.discount * carry(in_v, *moves))
        # The discount and F enter only as their product.
        in_product = outer(in_u, solution.future, moves.starts, moves.targets)
        return Adjoint(in_u, solution.discount * in_product, float(in_product @ moves.chances))

    def stationary(self, solution: Solution, start: Array) -> Array:
        """The long-run distribution from ``start``, as the limit of ``(1 - d) start (I - d F_P)^-1``.

        That limit exists for chains that cycle or have several closed classes too. Each pass squares the error.
        """
        valuation, mass = self._infinite(solution.p, solution.moves, _NEARLY_ONE), start[None]
        for _ in range(2):
            drift = carry(solution.p * mass[:, None], *solution.moves) - mass
            mass = np.maximum(mass + _NEARLY_ONE * valuation.transposed(drift - drift.mean()), 0)
            mass /= mass.sum()
        return mass[0]

    def _levelled(self, future: Array) -> Array:
        return future - future[:, :1] if self.relative else future

    def _infinite(self, p: Array, moves: Moves, discount: float) -> Valuation:
        if self._envelope is None:
            return Iterated(p, moves, discount, self.relative)
        return Factored(p, moves, discount, self._envelope)

    @cached_property
    def _envelope(self) -> skyline.Envelope | None:
        return skyline.envelope_of(self._pattern, self._states)
