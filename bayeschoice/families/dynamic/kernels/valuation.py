"""Ways to value a fixed policy: to multiply by ``(I - discount * F_P)^-1``, and by its transpose."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayeschoice.families.dynamic.kernels import skyline
from bayeschoice.families.dynamic.kernels.moves import Moves, accumulate
from bayeschoice.numerics.compiled import Array


class NotSolved(ArithmeticError):
    """An iteration stopped short of its tolerance."""


class Valuation(Protocol):
    """Both methods take and give periods by states."""

    def future(self, flows: Array) -> Array:
        """The discounted sum of ``flows`` from the next period on, give or take a constant if no action ends it."""

    def transposed(self, weights: Array) -> Array:
        """The gradient in ``flows`` of ``weights @ future``. If no action ends it, each period's weights sum to 0."""


class Policy(Protocol):
    """Choice probabilities that will be followed from the next period on."""

    def future(self, u: Array) -> Array:
        """``Phi(P)`` in the next period, give or take a constant if no action ends the process."""

    def pullback(self, weights: Array) -> Array:
        """The gradient in ``u`` of ``weights @ future``."""


@dataclass(slots=True)
class ExactPolicy:
    """``Phi(P) = (I - discount F_P)^-1 sum_a P_a (u_a - ln P_a)``."""

    p: Array
    log_p: Array
    valuation: Valuation

    def future(self, u: Array) -> Array:
        return self.valuation.future((self.p * (u - self.log_p)).sum(axis=1))

    def pullback(self, weights: Array) -> Array:
        return self.p * self.valuation.transposed(weights)[:, None]


class Factored:
    """An infinite horizon, by sparse LU factors."""

    def __init__(self, policy: Array, moves: Moves, discount: float, envelope: skyline.Envelope) -> None:
        self._layout = envelope[:-1]
        self._lu = skyline.factor(policy.ravel(), discount, moves.starts, moves.chances, *envelope[1:])

    def future(self, flows: Array) -> Array:
        return skyline.solve(self._lu, flows[0], False, *self._layout)[None]

    def transposed(self, weights: Array) -> Array:
        return skyline.solve(self._lu, weights[0], True, *self._layout)[None]


class Iterated:
    """An infinite horizon, by GMRES, where factors would be nearly dense.

    Where values are ``relative``, adding ``discount * mean`` moves the eigenvalue ``1 - discount`` to 1, and the
    solution only by a constant.
    """

    def __init__(self, policy: Array, moves: Moves, discount: float, relative: bool) -> None:
        from scipy.sparse import csr_array

        states, rows = policy.shape[2], moves.rows
        self._discount, self._relative = discount, relative
        self._chain = csr_array(
            (policy.ravel()[rows] * moves.chances, (rows % states, moves.targets)), (states, states)
        )

    def future(self, flows: Array) -> Array:
        return self._solve(flows[0], False)

    def transposed(self, weights: Array) -> Array:
        return self._solve(weights[0], True)

    def _solve(self, right: Array, transposed: bool) -> Array:
        from scipy.sparse.linalg import LinearOperator, gmres

        chain = self._chain.T if transposed else self._chain
        system = LinearOperator(
            chain.shape, lambda x: x - self._discount * (chain @ x - self._relative * x.mean()), dtype=float
        )
        solution, unfinished = gmres(system, right, rtol=1e-10, restart=60, maxiter=50)
        if unfinished:
            raise NotSolved("the linear system of a policy's value did not converge")
        return solution[None]


class Backwards:
    """A finite horizon, after which nothing counts."""

    def __init__(self, policy: Array, moves: Moves, discount: float) -> None:
        self._policy, self._moves, self._discount = policy, moves, discount

    def future(self, flows: Array) -> Array:
        periods, actions, states = self._policy.shape
        matrix, future = self._moves.matrix(states), np.zeros((periods, states))
        for t in range(periods - 1, 0, -1):
            later = (matrix @ future[t]).reshape(actions, states)
            future[t - 1] = flows[t] + self._discount * (self._policy[t] * later).sum(axis=0)
        return future

    def transposed(self, weights: Array) -> Array:
        return accumulate(weights, self._policy, self._discount, *self._moves)
