"""A dynamic logit joined to a panel: its events, and their likelihood."""

from functools import cached_property
from typing import Any

import numpy as np

from bayeschoice.contract.choices import ChoiceProblem, Choices
from bayeschoice.contract.records import Evaluation
from bayeschoice.data.cases import Cases
from bayeschoice.data.labels import positions
from bayeschoice.families.dynamic.counts import CountedMoves
from bayeschoice.families.dynamic.discount import Discount
from bayeschoice.families.dynamic.kernels.bellman import Programme
from bayeschoice.families.dynamic.keywords import DynamicKeywords
from bayeschoice.families.dynamic.likelihood import Likelihood, NoFixedPoint, value_and_gradient
from bayeschoice.families.dynamic.matrices import given_transitions
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.families.dynamic.renewal import Increments, Renewal, read_increments
from bayeschoice.families.dynamic.transitions import NO_MOVE, Transitions
from bayeschoice.families.dynamic.utilities import FlowUtilities
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Coding


class PanelEvents(ChoiceProblem):
    """Every row's choice counts, a unit's first too, and so does each move whose probability is estimated."""

    by_person = True
    model: DynamicKeywords

    def __init__(self, model: DynamicKeywords, cases: Cases, coding: Coding, outcomes: bool) -> None:
        dated = outcomes or (model.period is not None and cases.header(model.period) is not None)
        self.panel = panel = Panel(cases, model.grid, model.period if dated else None)
        panel.state  # noqa: B018 (read now, so that its faults are reported with the rest)
        if outcomes:
            panel.previous  # noqa: B018
            with cases.faults.gathering():
                cases.codes(model.choice, [model.codes[name] if model.codes else name for name in model.actions])
            if isinstance(model.transitions, Renewal):
                with cases.faults.gathering():
                    read_increments(panel, model.transitions.increment)
        self.utilities = utilities = FlowUtilities(model, panel, coding)
        super().__init__(model, cases, utilities.layout, coding, outcomes)
        self.choices = Choices(cases, model.choice, model.codes, self.by_row(utilities.is_open), outcomes)
        self.action = self.choices.chosen.argmax(axis=0)
        self.ends = self._ends()
        if outcomes:
            panel.check_endings(self.ends)
        cases.faults.raise_any()
        finite = model.horizon is not None
        self.discount = Discount(model.discount, finite, self.layout)
        self.transitions = self._transitions()
        if outcomes:
            self.transitions.check_moves(self.action, self.ends, model.impossible_moves == "refuse")
        programme = Programme(self.transitions.pattern, model.grid.size, finite, bool(model.ending.any()))
        self.likelihood = Likelihood(utilities, self.transitions, self.discount, programme)

    def by_row(self, arranged: Array) -> Array:
        """From the solver's arrays to actions by rows."""
        return arranged[self.utilities.type_of, self.panel.stage, :, self.panel.state].T

    @property
    def estimates_discount(self) -> bool:
        return self.discount.position is not None and self.discount.position not in self.fixed

    @cached_property
    def incidence(self) -> Any:
        """A sparse matrix of units by events: how often each unit had each."""
        from scipy.sparse import csr_array

        panel, moved = self.panel, self.transitions.observed != NO_MOVE
        cells = (self.utilities.type_of, panel.stage, self.action, panel.state)
        choices = np.ravel_multi_index(cells, self.utilities.shape)
        events = np.concatenate([choices, self.likelihood.choice_events + self.transitions.observed[moved]])
        units = np.concatenate([panel.unit, panel.unit[moved]])
        return csr_array((np.ones(len(events)), (units, events)), (len(self.units), self.likelihood.events))

    @cached_property
    def event_counts(self) -> Array:
        """The weighted count of each event: all that the likelihood needs of the panel."""
        return self.weights @ self.incidence

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        return value_and_gradient(self.likelihood.at, theta, self.event_counts)

    def log_likelihoods(self, theta: Array) -> Array:
        return self.incidence @ self.likelihood.at(theta).log_probabilities

    def evaluate(self, theta: Array) -> Evaluation:
        try:
            solved = self.likelihood.at(theta)
        except NoFixedPoint:
            return Evaluation(np.full(len(self.units), -np.inf), lambda weights: np.zeros(theta.size))

        def pullback(weights: Array) -> Array:
            return solved.gradient(
                self.event_counts if np.array_equal(weights, self.weights) else weights @ self.incidence
            )

        return Evaluation(self.incidence @ solved.log_probabilities, pullback)

    def _ends(self) -> Array:
        """The rows whose action is terminal. A forecast reads them too, where its data holds the actions."""
        model, cases = self.model, self.cases
        if not model.ending.any() or cases.header(model.choice) is None:
            return np.zeros(len(cases), dtype=bool)
        return np.isin(positions(cases.column(model.choice), self.choices.values), np.flatnonzero(model.ending))

    def _transitions(self) -> Transitions:
        model = self.model
        needed = self.utilities.is_open.any(axis=(0, 1)) & ~model.ending[:, None]
        if isinstance(model.transitions, Renewal):
            stated = [*(self.coding.labels or ()), *(model.fixed or ())]
            return Increments(
                model.transitions, self.panel, self.layout, self.coding, stated, model.ending, self.outcomes
            )
        if model.transitions == "counts":
            return CountedMoves(self.panel, self.layout, self.coding, needed, self.action if self.outcomes else None)
        return given_transitions(model.given_moves, self.panel, needed)
