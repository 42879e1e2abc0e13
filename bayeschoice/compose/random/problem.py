"""Coefficients that vary between people: ``L_n = integral of prod_t P(y_nt | beta) f(beta)`` (Train 2009, ch. 6)."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeschoice.compose.random.keywords import RandomKeywords
from bayeschoice.compose.random.points import default_count, normal_points
from bayeschoice.compose.random.tastes import Tastes
from bayeschoice.compose.wrapper import Wrapper, for_base, side_by_side
from bayeschoice.contract import labelled
from bayeschoice.contract.abilities import PersonalCoefficients, States
from bayeschoice.contract.problem import Request, UtilityProblem
from bayeschoice.contract.records import Evaluation
from bayeschoice.errors import ModelError, listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.blocks import free_blocks
from bayeschoice.terms.design import Varying
from bayeschoice.terms.parameters import Params, checked_params, squeezed
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Block

_COARSE = 8  # a first search uses this many times fewer points
_LEAST_POINTS = 50


class RandomProblem(Wrapper, PersonalCoefficients):
    """The likelihood sums over fixed ``points``. The posterior draws each person's coefficients instead."""

    model: RandomKeywords
    base: UtilityProblem

    def __init__(self, model: RandomKeywords, base: UtilityProblem, count: int | None = None) -> None:
        super().__init__(model, base.cases, base.layout.copy(), base)
        self.tastes = Tastes(model.random or {}, model.correlated, base.utilities, self.layout)
        self.count = count or model.points or default_count(len(self.tastes))
        self.cost = self.count
        self.fewer = max(self.count // _COARSE, min(self.count, _LEAST_POINTS))
        self._own = len(base.layout)

    def with_points(self, count: int) -> Self:
        return type(self)(self.model, self.base, count)

    # The likelihood

    def integrate(self, theta: Array, beta: Array, log_weights: Array, varying: Varying | None = None) -> Array:
        """Each unit's log likelihood, where ``beta`` holds the coefficients by points."""
        total = np.full(len(self.units), -np.inf)
        for log_weight, values in zip(log_weights, self._at_points(theta, beta, varying), strict=True):
            top = np.maximum(np.maximum(total, values + log_weight), -1e300)
            total = top + np.log(np.exp(total - top) + np.exp(values + log_weight - top))
        return total

    def differentiate(
        self, theta: Array, beta: Array, log_weights: Array, weights: Array, varying: Varying | None = None
    ) -> tuple[Array, Array, Array]:
        """The same, and the gradients of their weighted sum: the base's own, and that in ``beta``."""
        base, means, totals = self.base, self.tastes.means, self.integrate(theta, beta, log_weights, varying)
        in_base, in_beta = np.zeros(self._own + len(varying or ()) * len(self.cases)), np.empty_like(beta)
        for point, at in enumerate(self._thetas(theta, beta)):
            given = base.evaluate(at, varying)
            posterior = np.exp(log_weights[point] + base.by_unit(given.values) - totals)
            gradient = given.pullback(base.for_terms(weights * posterior))
            in_beta[:, point], gradient[means] = gradient[means], 0.0
            in_base += gradient
        return totals, in_base, in_beta

    def given_people(self, theta: Array, beta: Array) -> tuple[float, Array, Array]:
        """Where ``beta`` holds each unit's own coefficients: the log likelihood, and its gradients as above."""
        base, means = self.base, self.tastes.means
        utilities = base.utilities.at(theta[: self._own], self._varying(beta))
        rest, in_v = base.given(utilities.value, theta[: self._own])
        in_theta = utilities.pullback(in_v, base.weights)
        in_theta[means] = 0.0
        in_beta = np.array([base.by_unit(row) for row in utilities.by_case(in_v, means.tolist())])
        return float(rest.values.sum()), in_theta + rest.pullback(base.weights), in_beta

    def evaluate(self, theta: Array, varying: Varying | None = None) -> Evaluation:
        z, log_weights = normal_points(len(self.tastes), self.count)
        values = self.integrate(theta, self.tastes.coefficients(theta, z)[0], log_weights, varying)
        return Evaluation(values, lambda weights: self._weighted(theta, weights, varying)[1])

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        return self._weighted(theta, self.weights)

    def unseen(self, theta: Array, varying: Varying | None = None) -> dict[str, Array]:
        """The first two moments of each unit's own coefficients (Revelt and Train 2000)."""
        z, log_weights = normal_points(len(self.tastes), self.count)
        beta = self.tastes.coefficients(theta, z)[0]
        totals, moments = self.integrate(theta, beta, log_weights, varying), np.zeros((2, len(beta), len(self.units)))
        for point, values in enumerate(self._at_points(theta, beta, varying)):
            moments += np.array([beta[:, point], beta[:, point] ** 2])[..., None] * np.exp(
                values + log_weights[point] - totals
            )
        return {"coefficients": moments[0], "squares": moments[1]}

    def individual(self, unseen: Mapping[str, Array]) -> xr.Dataset:
        means, dims = unseen["coefficients"], ("unit", "coefficient")
        return xr.Dataset(
            {"mean": (dims, means.T), "sd": (dims, np.sqrt(np.maximum(unseen["squares"] - means**2, 0)).T)},
            {"unit": labelled.coordinate(self.units), "coefficient": self.tastes.labels},
        )

    # The parameters

    def may_vary(self) -> set[int]:
        return super().may_vary() - set(self.tastes.means.tolist())

    def default_priors(self) -> dict[str, Prior]:
        plain = self.base.default_priors()
        return plain | self.tastes.priors(plain)

    def blocks(self) -> Sequence[Block]:
        self.base.kept_priors = self.kept_priors
        own = [self.tastes.correlations] if self.tastes.correlations else []
        return [*self.base.blocks(), *free_blocks(own, self.layout, self.fixed)]

    def start(self) -> dict[str, float]:
        return self.base.start() | self.tastes.start(self.base.default_priors())

    def check(self) -> None:
        self.base.check()

    def unsupported(self) -> dict[str, list[str]]:
        return self.base.unsupported()

    def admissible(self, theta: Array) -> bool:
        block = self.tastes.correlations
        return super().admissible(theta) and not (block and np.isnan(block.factor(theta[block.positions])).any())

    def vector(self, params: Params, base: Array | None = None) -> Array:
        """A standard deviation may be given as 0, which the open bound of an estimate excludes."""
        sds = {squeezed(self.layout.labels[position]) for position in self.tastes.sds}
        given = {k: 1e-300 if v == 0 and squeezed(k) in sds else v for k, v in checked_params(params).items()}
        theta = super().vector(given, base)
        if self.tastes.correlations and not self.admissible(theta):
            raise ModelError(f"No {listing(self.tastes.labels)} can have these correlations together. Correct them.")
        return theta

    # Outcomes and forecasts

    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array:
        return self.base.replicate(theta[: self._own], stream, self._drawn(theta, stream, varying))

    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]:
        """Probabilities are integrated over points. What is simulated anyway draws each person's tastes."""
        if request.options.conditional:
            raise ModelError("conditional=True is not available with random coefficients. Forecast without it.")
        if self.simulated:
            return self.base.predict(theta[: self._own], stream, for_base(request), self._drawn(theta, stream, varying))
        total: dict[str, Any] = {}
        for weight, found in self._predictions(theta, stream, request, varying):
            total = {name: total.get(name, 0.0) + weight * values for name, values in found.items()}
        return total

    def by_state(self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None) -> States:
        cases = np.arange(len(self.cases))
        if self.simulated:
            return cases, np.ones(len(cases)), self.predict(theta, stream, request, varying)
        each = self._predictions(theta, stream, request, varying)
        return side_by_side([(cases, np.full(len(cases), weight), found) for weight, found in each])

    def _weighted(self, theta: Array, weights: Array, varying: Varying | None = None) -> tuple[float, Array]:
        z, log_weights = normal_points(len(self.tastes), self.count)
        beta, pullback = self.tastes.coefficients(theta, z)
        values, in_base, in_beta = self.differentiate(theta, beta, log_weights, weights, varying)
        gradient = pullback(in_beta)[0]
        gradient[: self._own] += in_base[: self._own]
        return float(values @ weights), np.append(gradient, in_base[self._own :])

    def _thetas(self, theta: Array, beta: Array) -> Array:
        """The base's ``theta`` at each point."""
        thetas = np.tile(theta[: self._own], (beta.shape[1], 1))
        thetas[:, self.tastes.means] = beta.T
        return thetas

    def _at_points(self, theta: Array, beta: Array, varying: Varying | None) -> Iterator[Array]:
        for at in self._thetas(theta, beta):
            yield self.base.by_unit(self.base.evaluate(at, varying).values)

    def _predictions(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None
    ) -> Iterator[tuple[float, dict[str, Array]]]:
        """At each point. One choice's probability is far smoother than a panel's, so fewer points do."""
        z, log_weights = normal_points(len(self.tastes), self.fewer)
        thetas, within = self._thetas(theta, self.tastes.coefficients(theta, z)[0]), for_base(request)
        for weight, at in zip(np.exp(log_weights), thetas, strict=True):
            yield weight, self.base.predict(at, stream, within, varying)

    def _varying(self, by_unit: Array) -> Varying:
        return dict(zip(self.tastes.means.tolist(), by_unit.take(self.unit_of, axis=1), strict=True))

    def _drawn(self, theta: Array, stream: Stream, varying: Varying | None) -> Varying:
        z = self.unit_stream(stream).normal("random coefficients", len(self.tastes))
        return {**self._varying(self.tastes.coefficients(theta, z)[0]), **(varying or {})}
