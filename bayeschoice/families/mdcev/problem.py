"""An MDCEV or OMDCEV joined to data: its likelihood, its priors and its allocations."""

import copy
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayeschoice.core.description import check_option
from bayeschoice.core.problem import UtilityProblem
from bayeschoice.core.results import OUTSIDE, Evaluation, Measure, Request, Section
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.families.mdcev import regimes, welfare
from bayeschoice.families.mdcev.market import read_market
from bayeschoice.families.mdcev.model import BOUNDS, AllocationModel
from bayeschoice.families.mdcev.outside import relative_utilities
from bayeschoice.families.mdcev.priors import default_priors
from bayeschoice.families.mdcev.satiation import Satiation
from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.mdcev import allocation, conditional, likelihood, ordering
from bayeschoice.numerics.mdcev.arrays import CAPPED, Regimes
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec import identification
from bayeschoice.spec.binding import Slot, by_alternative
from bayeschoice.spec.design import Varying
from bayeschoice.spec.parameters import Coding
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.scaling import starting_values

if TYPE_CHECKING:
    from bayeschoice.core.fit import Fit


class AllocationProblem(UtilityProblem):
    """*Amounts* have a row for each slot and a last one for the outside good. *Outcomes* are those by ``alt``."""

    model: AllocationModel
    outcome_name = "quantity"

    def __init__(self, model: AllocationModel, cases: Cases, coding: Coding, outcomes: bool, slots: list[Slot]) -> None:
        binder = model.binder(cases, coding)
        super().__init__(model, cases, binder.layout, coding, outcomes)
        model.check_names(cases.alternatives)
        self.slots = slots
        self._imposed: tuple[Mapping[str, Any], Self] | None = None
        self.follows = np.array([(slot.episode or 1) > 1 for slot in slots])
        self.has_outside = model.outside is not None and model.budget is not None
        self._offered = binder.availability(model.available, slots)
        utilities = relative_utilities(model, binder)
        self.utilities = binder.design(utilities, slots, self._offered, reference=self._reference())
        self.satiation = Satiation(model, binder, slots, self._offered)
        self.market = read_market(model, binder, slots, self._offered, self._amounts_for)
        if outcomes:
            self._recorded = regimes.with_outside(self._inside, self.market)
            regimes.check_amounts(model, cases, slots, self._inside, self.market, self.column_of)
            self.amounts = self._cut(self._recorded)
            if not cases.faults:  # or else stand-in values would raise faults that are none
                self.regimes = regimes.classify(model, cases, self.amounts, self.market, self.follows)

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

    def censoring(self) -> Array | None:
        capped = self.regimes.role[:-1] == CAPPED
        return self.at_cap(self.observed()) if capped.any() else None

    # The parameters

    def default_priors(self) -> dict[str, Prior]:
        return default_priors(self, self._reference())

    def start(self) -> dict[str, float]:
        return self.satiation.start() | starting_values(self.utilities)

    def check(self) -> None:
        faults = self.cases.faults
        with faults.gathering():
            super().check()
        if self.satiation.design is not None:
            with faults.gathering():
                identification.check_design(self.satiation.design, self.held_labels | set(self.utilities.positions))
        if self._scale_is_free():
            alphas = listing(dict.fromkeys(self.layout.labels[position] for position in self.satiation.alpha_at))
            faults.add(
                MismatchError(
                    f"{alphas} and sigma are not identified: unless prices vary, only (1 - alpha) / sigma counts. "
                    "Set fixed={'sigma': 1}, or use profile='gamma'."
                )
            )
        faults.raise_any()

    def unsupported(self) -> dict[str, list[str]]:
        return self._unsupported

    @cached_property
    def _unsupported(self) -> dict[str, list[str]]:
        consumed = (self.amounts[:-1] > 0) & (self.case_weights > 0)
        loose = identification.unbounded(self.utilities, consumed, self.fixed)
        found = {}
        for alt in self.cases.alternatives:
            rows = [row for row, slot in enumerate(self.slots) if slot.alt == alt]
            own = [label for label in self.utilities.positions if f"[{alt}]" in label or f"[{alt}, " in label]
            gamma = f"gamma[{alt}]"
            if not consumed[rows].any():
                found[f"Nobody consumes {alt!r}"] = own + self.satiation.labels_of(alt)
            elif (consumed == self.market.available)[rows][
                :, self.case_weights > 0
            ].all() and gamma in self.free_labels:
                constants = [label for label in own if label.startswith("asc")]
                found[f"Everybody consumes {alt!r}, which leaves its constant and gamma to trade off"] = [
                    *constants,
                    gamma,
                ]
        named = {label for labels in found.values() for label in labels}
        reason = "Some terms pick out cases in which a good is never consumed (separation)"
        return found | {reason: [label for label in loose if label not in named]}

    def _scale_is_free(self) -> bool:
        """Can sigma, every 1 - alpha and every coefficient be stretched together?"""
        stretched = [*self.satiation.alpha_at, self.satiation.sigma_at]
        anchored = (
            self.model.outside == "log"
            or self.model.profile == "gamma"
            or not self._constants_absorb_prices()
            or np.any(self.utilities.entries[:, 2] == design_matrix.OFFSET)
            or any(self.fixed.get(position) for position in self.utilities.positions.values())
        )
        return not anchored and not any(position in self.fixed for position in stretched)

    def _constants_absorb_prices(self) -> bool:
        if self.market.price.shape[1] > 1:
            return False
        loadings = np.zeros((len(self.slots), len(self.layout) + 1))
        loadings[:, -1] = self.model.outside is None
        for slot, position, slope in self.utilities.generic.slopes():
            if position not in self.fixed and np.ptp(slope) == 0:
                loadings[slot, position] += slope[0]
        log_price = np.log(self.market.price[:, 0])
        return np.allclose(loadings @ np.linalg.lstsq(loadings, log_price)[0], log_price)

    # Outcomes

    def coords(self) -> dict[str, Sequence[Any]]:
        return {"alt": [*self.cases.alternatives, *[OUTSIDE] * self.has_outside]}

    def observed(self) -> Array:
        return self.to_outcome(self.amounts)

    def recorded(self) -> Array:
        return self.to_outcome(self._recorded)

    def recode(self, outcome: Array) -> Array:
        return self.to_outcome(self._cut(regimes.with_outside(self.to_amounts(outcome), self.market)))

    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array:
        tastes = self._tastes(theta, stream.gumbel("tastes", len(self.slots) + 1), varying)
        return self.to_outcome(allocation.allocate(self.market, tastes, False)[0])

    def at_cap(self, outcome: Array) -> Array:
        """Like ``outcome``: 1 where an amount is at its cap, or above."""
        return 1.0 * (outcome >= self._cap_edges)

    def sections(self, fit: "Fit") -> list[Section]:
        from bayeschoice.families.mdcev.sections import amount_sections

        return amount_sections(self, fit)

    # Forecasts

    def measures(self, request: Request) -> dict[str, Measure]:
        measures = {
            "quantity": Measure("Mean amount", total=True),
            "participation": Measure("Share who take part", total=True),
        }
        if self._bounded_by(request).model.maximum is not None:
            measures["at_cap"] = Measure("Share at the cap", individual=False)
        if self._honours_minimums(request):
            measures["moved"] = Measure("Share of allocations moved to honour a minimum", ())
        return measures | (welfare.MEASURES if request.options.get("welfare") else {})

    def predict(
        self, theta: Array, stream: Stream, request: Request, varying: Varying | None = None
    ) -> dict[str, Array]:
        honour, bounded = self._honours_minimums(request), self._bounded_by(request)
        market, gumbel = bounded.market, stream.gumbel("tastes", len(self.slots) + 1)
        if request.options.get("conditional"):  # under the model's own bounds, which are those that people faced
            gumbel = _baseline(request, "conditional")._conditional(theta, stream, gumbel, varying)
        if self.model.budget is None and isinstance(request.baseline, AllocationProblem):
            market = market._replace(budget=request.baseline.market.budget)  # new prices do not change it
        tastes = self._tastes(theta, gumbel, varying)
        amounts, moved = allocation.allocate(market, tastes, honour)
        found = bounded.describe(self.to_outcome(amounts)) | ({"moved": moved} if honour else {})
        if request.options.get("welfare"):
            baseline = _baseline(request, "welfare")
            before = baseline._bounded_by(request).market, baseline._tastes(theta, gumbel, varying)
            found |= welfare.variations(before, (market, tastes), honour)
        return found

    def _bounded_by(self, request: Request) -> Self:
        """The problem with the bounds that the forecast alone imposes, in place of those goods' own."""
        given = {keyword: request.options[keyword] for keyword in BOUNDS if request.options.get(keyword) is not None}
        if not given:
            return self
        if self._imposed is None or self._imposed[0] is not request.options:
            bounded = copy.copy(self)
            bounded.__dict__.pop("_cap_edges", None)
            bounded.model = model = self.model.with_bounds(given, self.cases.alternatives)
            binder = model.binder(self.cases, self.coding)
            bounded.market = read_market(model, binder, self.slots, self._offered, self._amounts_for)
            self.cases.faults.raise_any()
            self._imposed = request.options, bounded
        return self._imposed[1]

    def _honours_minimums(self, request: Request) -> bool:
        """Conditional draws keep the model's minimums soft by default, to give back even an amount below one."""
        replay = request.options.get("conditional") and request.options.get("minimum") is None
        rule = request.options.get("minimums") or ("soft" if replay else "honour")
        check_option("minimums", rule, ("honour", "soft"))
        return rule == "honour" and self._bounded_by(request).model.minimum is not None

    def _tastes(self, theta: Array, gumbel: Array, varying: Varying | None) -> allocation.Tastes:
        shape = self.satiation.at(theta)
        log_psi = ordering.log_psi(self.utilities.at(theta, varying).value, shape.sigma, self.follows, gumbel)
        return allocation.Tastes(log_psi, np.exp(shape.log_gamma), shape.alpha)

    def _conditional(self, theta: Array, stream: Stream, gumbel: Array, varying: Varying | None) -> Array:
        if varying:
            raise ModelError("conditional=True is not available with random coefficients. Forecast without it.")
        shape, uniform = self.satiation.at(theta), stream.uniform("clocks", 2 * len(gumbel))
        v = self.utilities.at(theta).value
        return conditional.conditional_gumbel(
            v, shape.log_gamma, shape.alpha, shape.sigma, self._all_states, gumbel, uniform
        )

    @cached_property
    def _cap_edges(self) -> Array:
        edges = np.maximum(self.market.maximum * (1 - regimes.BOUND_ROUNDING), 1e-300)
        edges = self.to_outcome(np.vstack([edges, np.zeros(edges.shape[1])]))
        return np.where(edges > 0, edges, np.inf)

    @cached_property
    def _all_states(self) -> Regimes:
        return conditional.with_all_states(self.regimes)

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
        cut = regimes.with_outside(regimes.cut_at_caps(amounts[:-1], self.market), self.market)
        cut[-1] = np.maximum(cut[-1], 0.0)
        return cut

    def _reference(self) -> str | None:
        if self.model.outside is not None:
            return None
        given = self.model.reference or self.coding.learnt.get("reference", self.cases.alternatives[0])
        return next(iter(by_alternative({given: 0}, self.cases.alternatives, "reference")))


def _baseline(request: Request, option: str) -> AllocationProblem:
    if not isinstance(request.baseline, AllocationProblem):
        raise ModelError(f"{option}=True compares each case with itself, so every scenario needs the baseline's cases.")
    return request.baseline
