"""An MDCEV's or OMDCEV's priors, checks and allocations."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeschoice.contract.abilities import Censored
from bayeschoice.contract.description import check_option
from bayeschoice.contract.problem import Request
from bayeschoice.contract.records import Measure
from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.families.mdcev import regimes, welfare
from bayeschoice.families.mdcev.constraints import read_constraints
from bayeschoice.families.mdcev.kernels import allocation, conditional, ordering
from bayeschoice.families.mdcev.kernels.arrays import Regimes
from bayeschoice.families.mdcev.keywords import BOUNDS, OUTSIDE, AllocationOptions
from bayeschoice.families.mdcev.likelihood import AllocationLikelihood
from bayeschoice.families.mdcev.priors import default_priors
from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms import identification
from bayeschoice.terms.design import Varying
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import starting_values
from bayeschoice.terms.separation import separating


class AllocationProblem(AllocationLikelihood, Censored):
    _imposed: tuple[AllocationOptions, Self] | None = None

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
        loose = separating(self.utilities, consumed, self.case_weights > 0, self.fixed, self.utilities.differences)[0]
        found, coefficients = {}, [self.layout.parameters[at] for at in self.utilities.positions.values()]
        for alt in self.cases.alternatives:
            rows = [row for row, slot in enumerate(self.slots) if slot.alt == alt]
            own = [p.label for p in coefficients if p.index[:1] == (alt,)]
            gamma = f"gamma[{alt}]"
            if not consumed[rows].any():
                found[f"Nobody consumes {alt!r}"] = own + self.satiation.labels_of(alt)
            elif (consumed == self.constraints.available)[rows][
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
        if self.constraints.price.shape[1] > 1:
            return False
        loadings = np.zeros((len(self.slots), len(self.layout) + 1))
        loadings[:, -1] = self.model.outside is None
        for slot, position, slope in self.utilities.generic.slopes():
            if position not in self.fixed and np.ptp(slope) == 0:
                loadings[slot, position] += slope[0]
        log_price = np.log(self.constraints.price[:, 0])
        return np.allclose(loadings @ np.linalg.lstsq(loadings, log_price)[0], log_price)

    # Outcomes

    def coords(self) -> dict[str, Sequence[Any]]:
        return {"alt": [*self.cases.alternatives, *[OUTSIDE] * self.has_outside]}

    def observed(self) -> Array:
        return self.to_outcome(self.amounts)

    def recorded(self) -> Array:
        return self.to_outcome(self._recorded)

    def recode(self, outcome: Array) -> Array:
        return self.to_outcome(self._cut(regimes.with_outside(self.to_amounts(outcome), self.constraints)))

    def censoring(self) -> Array:
        return self.at_cap(self.observed())

    def replicate(self, theta: Array, stream: Stream, varying: Varying | None = None) -> Array:
        tastes = self._tastes(theta, stream.gumbel("tastes", len(self.slots) + 1), varying)
        return self.to_outcome(allocation.allocate(self.constraints, tastes, False)[0])

    def at_cap(self, outcome: Array) -> Array:
        """Like ``outcome``: 1 where an amount is at its cap, or above."""
        return 1.0 * (outcome >= self._cap_edges)

    # Forecasts

    def measures(self, request: Request[AllocationOptions]) -> dict[str, Measure]:
        measures = {
            "quantity": Measure(
                "Mean amount", total=True, kind="amount", subject="mean amount of {}", responds="by default"
            ),
            "participation": Measure(
                "Share who take part", total=True, kind="rate", subject="share who take part in {}", responds="if asked"
            ),
        }
        if self._bounded_by(request).model.maximum is not None:
            measures["at_cap"] = Measure("Share at the cap", individual=False, kind="rate", responds="if asked")
        if self._honours_minimums(request):
            measures["moved"] = Measure("Share of allocations moved to honour a minimum", ())
        return measures | (welfare.MEASURES if request.options.welfare else {})

    def predict(
        self, theta: Array, stream: Stream, request: Request[AllocationOptions], varying: Varying | None = None
    ) -> dict[str, Array]:
        honour, bounded = self._honours_minimums(request), self._bounded_by(request)
        constraints, gumbel = bounded.constraints, stream.gumbel("tastes", len(self.slots) + 1)
        if request.options.conditional:  # under the model's own bounds, which are those that people faced
            gumbel = _baseline(request, "conditional")._conditional(theta, stream, gumbel, varying)
        if self.model.budget is None and isinstance(request.baseline, AllocationProblem):
            constraints = constraints._replace(
                budget=request.baseline.constraints.budget
            )  # new prices do not change it
        tastes = self._tastes(theta, gumbel, varying)
        amounts, moved = allocation.allocate(constraints, tastes, honour)
        found = bounded.describe(self.to_outcome(amounts)) | ({"moved": moved} if honour else {})
        if request.options.welfare:
            baseline = _baseline(request, "welfare")
            before = baseline._bounded_by(request).constraints, baseline._tastes(theta, gumbel, varying)
            found |= welfare.variations(before, (constraints, tastes), honour)
        return found

    def _bounded_by(self, request: Request[AllocationOptions]) -> Self:
        """The problem with the bounds that the forecast alone imposes, in place of those goods' own."""
        given = {keyword: bound for keyword in BOUNDS if (bound := getattr(request.options, keyword)) is not None}
        if not given:
            return self
        if self._imposed is None or self._imposed[0] is not request.options:
            bounded = copy.copy(self)
            bounded.__dict__.pop("_cap_edges", None)
            bounded.model = model = self.model.with_bounds(given, self.cases.alternatives)
            binder = model.binder(self.cases, self.coding)
            bounded.constraints = read_constraints(model, binder, self.slots, self._offered, self._amounts_for)
            self.cases.faults.raise_any()
            self._imposed = request.options, bounded
        return self._imposed[1]

    def _honours_minimums(self, request: Request[AllocationOptions]) -> bool:
        """Conditional draws keep the model's minimums soft by default, to give back even an amount below one."""
        replay = request.options.conditional and request.options.minimum is None
        rule = request.options.minimums or ("soft" if replay else "honour")
        check_option("minimums", rule, ("honour", "soft"))
        return rule == "honour" and self._bounded_by(request).model.minimum is not None

    def _tastes(self, theta: Array, gumbel: Array, varying: Varying | None) -> allocation.Preferences:
        shape = self.satiation.at(theta)
        log_psi = ordering.log_psi(self.utilities.at(theta, varying).value, shape.sigma, self.follows, gumbel)
        return allocation.Preferences(log_psi, np.exp(shape.log_gamma), shape.alpha)

    def _conditional(self, theta: Array, stream: Stream, gumbel: Array, varying: Varying | None) -> Array:
        shape, uniform = self.satiation.at(theta), stream.uniform("clocks", 2 * len(gumbel))
        v = self.utilities.at(theta, varying).value
        return conditional.conditional_gumbel(
            v, shape.log_gamma, shape.alpha, shape.sigma, self._all_states, gumbel, uniform
        )

    @cached_property
    def _cap_edges(self) -> Array:
        edges = np.maximum(self.constraints.maximum * (1 - regimes.BOUND_ROUNDING), 1e-300)
        edges = self.to_outcome(np.vstack([edges, np.zeros(edges.shape[1])]))
        return np.where(edges > 0, edges, np.inf)

    @cached_property
    def _all_states(self) -> Regimes:
        return conditional.with_all_states(self.regimes)


def _baseline(request: Request[AllocationOptions], option: str) -> AllocationProblem:
    if not isinstance(request.baseline, AllocationProblem):
        raise ModelError(f"{option}=True compares each case with itself, so every scenario needs the baseline's cases.")
    return request.baseline
