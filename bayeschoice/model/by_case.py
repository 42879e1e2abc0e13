"""A problem in which some coefficients have a value for each case, such as a spline's or a hierarchy's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import Mixture, States, by_state
from bayeschoice.contract.choices import choice_statistics
from bayeschoice.contract.problem import Problem, Request, VaryingProblem
from bayeschoice.contract.records import Evaluation, Measure
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Params, checked_params
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Block


class ByCaseProblem(Problem, Mixture):
    """``theta`` goes on with the values of ``labels``, each for the same list of cases. Their own places are idle.

    ``places`` finds this table's cases in that list, so that a part or a copy of a table takes the same ``theta``.
    """

    def __init__(self, inner: Problem, labels: Sequence[str], places: Array) -> None:
        super().__init__(inner.model, inner.cases, inner.layout, inner.coding, inner.outcomes)
        self.inner, self.labels, self.places = cast(VaryingProblem, inner), labels, places
        self._in_order = np.array_equal(places, np.arange(places.size))
        self.positions = [inner.layout.position[label] for label in labels]
        self.by_person, self.cost, self.integrated_columns = inner.by_person, inner.cost, inner.integrated_columns
        self.outcome_name, self.outcome_dims = inner.outcome_name, inner.outcome_dims
        self.simulated, self.discrete, self.remainder = inner.simulated, inner.discrete, inner.remainder

    @property
    def within(self) -> Problem:
        return self.inner

    def split(self, theta: Array) -> tuple[Array, Varying]:
        own = len(self.layout)
        values = theta[own:].reshape(len(self.positions), -1)
        if not (self._in_order and values.shape[1] == self.places.size):
            values = values.take(self.places, axis=1)
        return theta[:own], dict(zip(self.positions, values, strict=True))

    def evaluate(self, theta: Array) -> Evaluation:
        """Its gradient is for the table whose cases are the list."""
        return self.inner.evaluate(*self.split(theta))

    def unseen(self, theta: Array, varying: Varying | None = None) -> dict[str, Array]:
        return cast(Mixture, self.inner).unseen(*self.split(theta))

    # The parameters

    @cached_property
    def fixed(self) -> dict[int, float]:
        ends = [(self.layout.parameters[at].lower, self.layout.parameters[at].upper) for at in self.positions]
        return self.inner.fixed | {at: float(np.clip(0, *end)) for at, end in zip(self.positions, ends, strict=True)}

    def default_priors(self) -> dict[str, Prior]:
        return self.inner.default_priors()

    def stated_priors(self) -> dict[str, Prior]:
        return self.inner.stated_priors()

    def blocks(self) -> Sequence[Block]:
        return self.inner.blocks()

    def admissible(self, theta: Array) -> bool:
        own, varying = self.split(theta)
        ends = [own.copy(), own.copy()]
        for position, values in varying.items():
            ends[0][position], ends[1][position] = values.min(), values.max()
        return all(map(self.inner.admissible, ends))

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """Without the values by case."""
        idle: Mapping[str, float] = {self.layout.labels[at]: self.fixed[at] for at in self.positions}
        return self.inner.vector({**checked_params(params), **idle}, base)

    # Outcomes and forecasts

    def coords(self) -> dict[str, Sequence[Any]]:
        return self.inner.coords()

    def observed(self) -> Array:
        return self.inner.observed()

    def replicate(self, theta: Array, stream: Stream) -> Array:
        own, varying = self.split(theta)
        return self.inner.replicate(own, stream, varying)

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        return self.inner.write_outcomes(outcome)

    def describe(self, outcome: Array) -> dict[str, Array]:
        return self.inner.describe(outcome)

    def measures(self, request: Request) -> dict[str, Measure]:
        return self.inner.measures(_for_inner(request))

    def predict(self, theta: Array, stream: Stream, request: Request) -> dict[str, Array]:
        own, varying = self.split(theta)
        return self.inner.predict(own, stream, _for_inner(request), varying)

    def by_state(self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None) -> States:
        own, varying = self.split(theta)
        return by_state(self.inner, own, stream, _for_inner(request), varying)

    def doubts(self) -> list[str]:
        return self.inner.doubts()

    def statistics(self, theta: Array) -> dict[str, float]:
        return choice_statistics(self, theta)


def _for_inner(request: Request) -> Request:
    return replace(request, baseline=request.baseline and request.baseline.within)
