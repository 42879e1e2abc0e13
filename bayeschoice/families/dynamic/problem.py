"""A dynamic logit joined to a panel."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeschoice.core.choices import ChoiceProblem, Choices, one_hot
from bayeschoice.core.problem import Params, checked_params
from bayeschoice.core.results import Estimate, Evaluation, Measure, Request, Section
from bayeschoice.core.settings import Settings
from bayeschoice.data.cases import Cases
from bayeschoice.data.labels import positions
from bayeschoice.errors import listing
from bayeschoice.families.dynamic import estimators, figures, priors, projections, ridge
from bayeschoice.families.dynamic.counts import CountedMoves
from bayeschoice.families.dynamic.discount import Discount
from bayeschoice.families.dynamic.identification import StaticEquivalent
from bayeschoice.families.dynamic.likelihood import Likelihood, NoFixedPoint, value_and_gradient
from bayeschoice.families.dynamic.matrices import given_transitions
from bayeschoice.families.dynamic.panel import Panel
from bayeschoice.families.dynamic.renewal import Increments, Renewal, read_increments
from bayeschoice.families.dynamic.transitions import NO_MOVE, Transitions
from bayeschoice.families.dynamic.utilities import FlowUtilities
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.dynamic.bellman import Programme
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec.design import Design
from bayeschoice.spec.identification import check_design
from bayeschoice.spec.parameters import Coding
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.scaling import starting_values
from bayeschoice.spec.separation import separating
from bayeschoice.spec.space import Block

if TYPE_CHECKING:
    from bayeschoice.core.fit import Fit
    from bayeschoice.families.dynamic.model import DynamicLogit


class DynamicProblem(ChoiceProblem):
    """Every row's choice counts, a unit's first too, and so does each move whose probability is estimated."""

    by_person = True
    # Once a state that cannot be left pays more than the best cycle, a patient unit changes its whole policy.
    cliffs = True
    model: "DynamicLogit"

    def __init__(self, model: "DynamicLogit", cases: Cases, coding: Coding, outcomes: bool) -> None:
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

    def default_priors(self) -> dict[str, Prior]:
        return (
            priors.flow_priors(self._weighted_design, self._static if self.outcomes else None) | self.discount.priors()
        )

    def blocks(self) -> Sequence[Block]:
        return self.transitions.blocks(self.fixed)

    def start(self) -> dict[str, float]:
        frequencies = self.transitions.frequencies(self.likelihood.split(self.event_counts)[1])
        names = [self.layout.parameters[position].label for position in self.transitions.positions]
        moves = dict(zip(names, frequencies.tolist(), strict=True))
        return starting_values(self._weighted_design) | self.discount.start() | moves

    def vector(self, params: Params, base: Array | None = None) -> Array:
        held = {self.layout.parameters[position].label: value for position, value in self.fixed.items()}
        return super().vector(self.transitions.completed(held | checked_params(params)), base)

    def check(self) -> None:
        check_design(self._static.design, self.held_labels)
        if self.estimates_discount:
            self._static.check_discount()

    def doubts(self) -> list[str]:
        return self._static.discount_doubts() if self.estimates_discount else []

    def unsupported(self) -> dict[str, list[str]]:
        return self._unsupported

    def estimate(self, method: str, settings: Settings) -> Estimate:
        self._solve_at_start(settings.options.get("start"))
        if method in estimators.ESTIMATORS:
            return estimators.ESTIMATORS[method](self, settings)
        if method == "posterior" and (along := self._ridge()) is not None:
            return ridge.sample_along(self, along, settings)
        return super().estimate(method, settings)

    def replicate(self, theta: Array, stream: Stream) -> Array:
        """Choices in the states observed. Whole paths come from `DynamicLogit.simulate`."""
        below = np.cumsum(self.by_row(self.likelihood.at(theta).p), axis=0)
        return one_hot((below < below[-1] * stream.uniform("action", 1)).sum(axis=0), len(below))

    def coords(self) -> dict[str, Sequence[Any]]:
        grid = self.model.grid
        periods = {} if grid.horizon is None else {"period": grid.horizon.levels.tolist()}
        return {"alt": self.cases.alternatives, "state": grid.labels, **periods}

    def measures(self, request: Request) -> dict[str, Measure]:
        return projections.measures(self, request)

    def predict(self, theta: Array, stream: Stream, request: Request) -> dict[str, Array]:
        return projections.predict(self, theta, request)

    def statistics(self, theta: Array) -> dict[str, float]:
        solved = self.likelihood.at(theta)
        found = self.choices.statistics(self.by_row(solved.p), self.weights[self.panel.unit])
        moves = self.likelihood.split(self.event_counts)[1]
        if moves.size:
            of_moves = float(moves[moves > 0] @ np.log(solved.probabilities[moves > 0]))
            found["null_log_likelihood"] += float(moves @ np.log(self.transitions.frequencies(np.ones(moves.size))))
            found["choice_log_likelihood"] = solved.total(self.event_counts) - of_moves
            found["transition_log_likelihood"] = of_moves
        return found

    def sections(self, fit: "Fit") -> list[Section]:
        return [*figures.sections(fit, self), *super().sections(fit)]

    def _solve_at_start(self, given: Params | None) -> None:
        """An optimiser would see only a likelihood of 0. This gives the cause."""
        free = set(self.free_labels)
        own = {label: value for label, value in self.start().items() if label in free}
        self.likelihood.at(self.vector({} if given is None else given, self.vector(own, self.flat_space.centre())))

    def _ridge(self) -> int | None:
        """The position of the parameter on which the sizes of the others depend most, if there is one."""
        shapes = [self.discount.position, *sorted(priors.exponents(self.utilities.design))]
        free = [position for position in shapes if position is not None and position not in self.fixed]
        return free[0] if free and 1 < self.space.size <= ridge.MOST_SIZE else None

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

    @cached_property
    def _static(self) -> StaticEquivalent:
        return StaticEquivalent(self)

    @cached_property
    def _weighted_design(self) -> Design:
        return priors.weighted_by_rows(self)

    @cached_property
    def _unsupported(self) -> dict[str, list[str]]:
        design, rows = self._static.design, self._static.rows
        labels, _ = separating(design, self.choices.chosen[:, rows], np.ones(len(rows), dtype=bool), self.fixed)
        if never := self.choices.never_chosen():
            return {f"Nobody chose {listing(map(repr, never))}": labels} if labels else {}
        return {"The state predicts an action perfectly (separation)": labels} if labels else {}
