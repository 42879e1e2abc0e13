"""A dynamic logit's priors, checks and forecasts."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayeschoice.contract.abilities import LongRun
from bayeschoice.contract.choices import one_hot
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Request
from bayeschoice.contract.records import Measure
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.dynamic import priors, projections
from bayeschoice.families.dynamic.events import PanelEvents
from bayeschoice.families.dynamic.identification import StaticEquivalent
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.design import Design
from bayeschoice.terms.identification import check_design
from bayeschoice.terms.parameters import Params, checked_params
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import starting_values
from bayeschoice.terms.separation import separating
from bayeschoice.terms.space import Block


class DynamicProblem(PanelEvents, LongRun):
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

    def long_run_demand(self, action: str, cost: str, factors: Array, thetas: Array, weights: Array) -> Array:
        if self.model.horizon is not None:
            raise ModelError("A finite horizon has no long run. Use forecast, with a scenario for each price.")
        if self.model.ending.any():
            raise ModelError("A process that ends has no long run. Use forecast, with a scenario for each price.")
        check_option("action", action, self.model.actions)
        check_option("cost", cost, self.utilities.design.positions)
        start, demand = projections.starting_mass(self, weights), np.empty((len(thetas), len(factors)))
        for draw, place in np.ndindex(demand.shape):
            theta = thetas[draw].copy()
            theta[self.layout.position[cost]] *= factors[place]
            settled = projections.long_run(self.likelihood.at(theta), start)
            demand[draw, place] = settled[self.model.actions.index(action)].sum()
        return demand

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
