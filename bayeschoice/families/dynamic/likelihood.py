"""The log likelihood as a function of counts, so that its cost does not depend on the size of the panel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayeschoice.errors import ModelError
from bayeschoice.families.dynamic.discount import Discount
from bayeschoice.families.dynamic.kernels.bellman import Adjoint, Programme, Solution
from bayeschoice.families.dynamic.kernels.valuation import NotSolved, Policy
from bayeschoice.families.dynamic.transitions import Transitions
from bayeschoice.families.dynamic.utilities import FlowUtilities
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Utilities


class NoFixedPoint(ModelError):
    """An error to a user who gave the parameters, and a step to reject for a sampler or an optimiser."""

    def __init__(self, cause: NotSolved) -> None:
        super().__init__(
            f"The fixed point of the Bellman equation was not reached: {cause}. Check the parameters and the scale "
            "of the utilities, or lower the discount."
        )


class Likelihood:
    """It scores *events*: first each action in each cell, in the solver's order, and then each estimated move."""

    def __init__(
        self, utilities: FlowUtilities, transitions: Transitions, discount: Discount, programme: Programme
    ) -> None:
        self.utilities, self.transitions, self.discount, self.programme = utilities, transitions, discount, programme
        self.choice_events = utilities.is_open.size
        self.events = self.choice_events + len(transitions.positions)
        self.every_cell = np.ones(utilities.design.available.shape[1])

    def split(self, by_event: Array) -> tuple[Array, Array]:
        """The part for choices, in the solver's shape, and the part for moves."""
        return by_event[: self.choice_events].reshape(self.utilities.shape), by_event[self.choice_events :]

    def at(self, theta: Array, later: Sequence[Policy] | None = None) -> "Solved":
        """Solve each type's programme; or, for a pseudo-likelihood, respond to a policy followed ``later``."""
        flows = self.utilities.design.at(theta)
        probabilities = self.transitions.probabilities(theta)
        ahead = self.transitions.moves(probabilities), self.discount.at(theta)
        types = zip(self.utilities.arranged(flows.value), self.utilities.is_open, strict=True)
        try:
            if later is None:
                solutions = [self.programme.solve(u, is_open, *ahead) for u, is_open in types]
            else:
                solutions = [self.programme.respond(*pair, *ahead, p) for pair, p in zip(types, later, strict=True)]
        except NotSolved as cause:
            raise NoFixedPoint(cause) from None
        return Solved(self, theta, flows, probabilities, solutions)


@dataclass(slots=True)
class Solved:
    """The model at one ``theta``, with a solution for each type."""

    likelihood: Likelihood
    theta: Array
    flows: Utilities
    probabilities: Array
    solutions: list[Solution]

    @property
    def p(self) -> Array:
        return np.array([solution.p for solution in self.solutions])

    @property
    def log_probabilities(self) -> Array:
        """Of every event."""
        with np.errstate(divide="ignore"):
            return np.concatenate([*(s.log_p.ravel() for s in self.solutions), np.log(self.probabilities)])

    def _adjoints(self, counts: Array) -> list[Adjoint]:
        """The gradients of `total`, for each type."""
        by_type = zip(self.solutions, self.likelihood.split(counts)[0], strict=True)
        try:
            return [self.likelihood.programme.pullback(*pair) for pair in by_type]
        except NotSolved as cause:
            raise NoFixedPoint(cause) from None

    def total(self, counts: Array) -> float:
        return float(counts @ np.maximum(self.log_probabilities, -1e300))

    def gradient(self, counts: Array) -> Array:
        """Of `total`, in ``theta``."""
        likelihood, transitions = self.likelihood, self.likelihood.transitions
        in_u, in_chances, in_discount = zip(*self._adjoints(counts), strict=True)
        gradient = self.flows.pullback(likelihood.utilities.by_cell(np.array(in_u)), likelihood.every_cell)
        of_moves = likelihood.split(counts)[1]
        gradient[transitions.positions] = transitions.pullback(self.theta, np.add.reduce(in_chances), of_moves)
        if likelihood.discount.position is not None:
            gradient[likelihood.discount.position] = sum(in_discount)
        return gradient


def value_and_gradient(solve: Callable[[Array], Solved], theta: Array, counts: Array) -> tuple[float, Array]:
    """For samplers and optimisers, which try wild values: where there is no solution, the likelihood is 0."""
    try:
        solved = solve(theta)
        return solved.total(counts), solved.gradient(counts)
    except NoFixedPoint:
        return -np.inf, np.zeros(theta.size)
