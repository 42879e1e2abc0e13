"""A whole family: a Poisson regression. docs/architecture.md walks through it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeschoice.compose.mixable import MixableModel
from bayeschoice.contract.problem import UtilityProblem
from bayeschoice.contract.records import Evaluation, Measure
from bayeschoice.data.cases import Cases
from bayeschoice.terms.binding import Slot


@dataclass(frozen=True, repr=False)
class Poisson(MixableModel):
    """``count`` is a column, and ``log_rate`` an expression."""

    count: str
    log_rate: str

    def arrange(self, frame, coding):
        return Cases(frame, [self.count], person=self.person)

    def join(self, cases, coding, outcomes):
        return PoissonProblem(self, cases, coding, outcomes)


class PoissonProblem(UtilityProblem):
    discrete = True

    def __init__(self, model, cases, coding, outcomes):
        binder = model.binder(cases, coding)
        super().__init__(model, cases, binder.layout, coding, outcomes)
        self.utilities = binder.design(model.log_rate, [Slot()], np.ones((1, len(cases)), dtype=bool), "log_rate")
        if outcomes:
            self.y = cases.numbers(model.count)[None]
            if (odd := (self.y[0] < 0) | (self.y[0] % 1 > 0)).any():
                cases.fault(f"{model.count!r} is no count in {cases.name_cases(odd)}. Correct those rows.")

    def given(self, v, theta):
        """``ln P(y) = y v - exp(v) - ln y!``, which has no parameters but those in ``v``."""
        values = self.y * v - np.exp(v) - special.gammaln(self.y + 1)
        return Evaluation(values[0], lambda weights: np.zeros(theta.size)), self.y - np.exp(v)

    def observed(self):
        return self.y

    def replicate(self, theta, stream, varying=None):
        """By inversion, so that a case uses one random number in every scenario."""
        v, left = self.utilities.at(theta, varying).value, stream.uniform("count", 1) * (1 - 1e-9)
        y, rate, k = np.zeros(v.shape), np.exp(v), 0
        while ((left := left - np.exp(k * v - rate - special.gammaln(k + 1))) > 0).any():
            y, k = y + (left > 0), k + 1
        return y

    def write_outcomes(self, outcome):
        return self.cases.with_columns({self.model.count: outcome[0]})

    def describe(self, outcome):
        return {"count": outcome, "none": 1.0 * (outcome == 0)}

    def measures(self, request):
        return {
            "count": Measure("Mean count", total=True, kind="amount", subject="mean of {}", responds="by default"),
            "none": Measure("Share with none", kind="rate", subject="share with no {}"),
        }
