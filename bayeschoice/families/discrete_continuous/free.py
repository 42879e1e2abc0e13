"""The free form: the user writes both the utilities and the demand."""

from bayeschoice.families.discrete_continuous.equations import ChoiceAndDemand
from bayeschoice.families.discrete_continuous.keywords import FreeKeywords
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Binder, Slot
from bayeschoice.terms.design import Design


class FreeProblem(JointProblem):
    model: FreeKeywords

    def bind_demand(self, binder: Binder, slots: list[Slot]) -> Design:
        demand = binder.design(self.model.demand, slots, self.choices.available, "demand")
        # The reference's share of a b[alt] is 0 only as long as nothing but differences count.
        if revived := {label: at for label, at in demand.positions.items() if label in self.layout.zeros}:
            self.layout.zeros.difference_update(revived)
            utilities = self.logit.utilities
            positions = {**utilities.positions, **revived}
            self.logit.utilities = Design(utilities.forms, positions, demand.available, True, utilities.known)
        return demand

    def equations(self, theta: Array) -> ChoiceAndDemand:
        v, x = self.logit.utilities.at(theta), self.demand.at(theta)
        return ChoiceAndDemand(
            v.value, x.value, lambda in_v, in_x, weights: v.pullback(in_v, weights) + x.pullback(in_x, weights)
        )

    def demand_columns(self) -> set[str]:
        return self.columns_in(self.model.demand)

    def choice_designs(self) -> list[Design]:
        return [self.logit.utilities]
