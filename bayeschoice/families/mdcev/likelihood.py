"""An MDCEV or OMDCEV joined to data: its amounts, and their likelihood."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from bayeschoice.contract.problem import UtilityProblem
from bayeschoice.contract.records import Evaluation
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError
from bayeschoice.families.mdcev import regimes
from bayeschoice.families.mdcev.constraints import read_constraints
from bayeschoice.families.mdcev.kernels import likelihood
from bayeschoice.families.mdcev.keywords import OUTSIDE, AllocationModel
from bayeschoice.families.mdcev.outside import relative_utilities
from bayeschoice.families.mdcev.satiation import Satiation
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot, by_alternative
from bayeschoice.terms.parameters import Coding


class AllocationLikelihood(UtilityProblem):
    """*Amounts* have a row for each slot and a last one for the outside good. *Outcomes* are those by ``alt``."""

    model: AllocationModel
    outcome_name = "quantity"

    def __init__(self, model: AllocationModel, cases: Cases, coding: Coding, outcomes: bool, slots: list[Slot]) -> None:
        binder = model.binder(cases, coding)
        super().__init__(model, cases, binder.layout, coding, outcomes)
        model.check_names(cases.alternatives)
        self.slots = slots
        self.follows = np.array([slot.numbers.get("episode", 1) > 1 for slot in slots])
        self.has_outside = model.outside is not None and model.budget is not None
        self.remainder = OUTSIDE if self.has_outside else None
        self._offered = binder.availability(model.available, slots)
        utilities = relative_utilities(model, binder)
        self.utilities = binder.design(utilities, slots, self._offered, reference=self._reference())
        self.satiation = Satiation(model, binder, slots, self._offered)
        self.constraints = read_constraints(model, binder, slots, self._offered, self._amounts_for)
        if outcomes:
            self._recorded = regimes.with_outside(self._inside, self.constraints)
            regimes.check_amounts(model, cases, slots, self._inside, self.constraints, self.column_of)
            self.amounts = self._cut(self._recorded)
            if not cases.faults:  # or else stand-in values would raise faults that are none
                self.regimes = regimes.classify(model, cases, self.amounts, self.constraints, self.follows)

    # How a family lays out its table

    @abstractmethod
    def read_amounts(self, available: Array) -> Array:
        """Slots by cases, as recorded."""

    @abstractmethod
    def column_of(self, alt: str) -> str:
        """Where a good's amounts are, in the words of a message."""

    @abstractmethod
    def to_outcome(self, amounts: Array) -> Array: ...

    @abstractmethod
    def to_amounts(self, outcome: Array) -> Array:
        """The slots' rows alone."""

    # The likelihood

    def given(self, v: Array, theta: Array) -> tuple[Evaluation, Array]:
        shape = self.satiation.at(theta)
        scores = likelihood.scores_by_case(v, *shape[:3], self.regimes, self.satiation.estimated_alphas)

        def pullback(weights: Array) -> Array:
            gradient = self.satiation.pullback(theta, scores, weights)
            return (
                gradient + shape.varying_gamma.pullback(scores.log_gamma, weights) if shape.varying_gamma else gradient
            )

        return Evaluation(scores.value, pullback), scores.v

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        design, satiation = self.utilities, self.satiation
        if design.curved or satiation.design:
            return super().value_and_gradient(theta)
        return likelihood.value_and_gradient(
            design.entries,
            design.columns,
            theta,
            satiation.places,
            satiation.known_alpha,
            self.regimes,
            satiation.estimated_alphas,
            self.weights,
        )

    # Reading

    @cached_property
    def _inside(self) -> Array:
        return self.read_amounts(self._offered)

    def _amounts_for(self, reason: str) -> Array:
        try:
            return self._inside
        except MismatchError as error:
            if self.outcomes:
                raise
            raise MismatchError(f"{reason}, and this data has no amounts. Give a number instead. {error}") from None

    def _cut(self, amounts: Array) -> Array:
        cut = regimes.with_outside(regimes.cut_at_caps(amounts[:-1], self.constraints), self.constraints)
        cut[-1] = np.maximum(cut[-1], 0.0)
        return cut

    def _reference(self) -> str | None:
        if self.model.outside is not None:
            return None
        given = self.model.reference or self.coding.learnt.get("reference", self.cases.alternatives[0])
        return next(iter(by_alternative({given: 0}, self.cases.alternatives, "reference")))
