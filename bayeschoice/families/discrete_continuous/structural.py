"""The structural form (Dubin and McFadden 1984), written so that nothing is divided by a small ``theta``.

With price ``t``, income ``y``, the user's ``utilities`` as ``u`` and ``choice_terms`` as ``c``:

    x_j = u_j + b_j t_j + theta y
    V_j = mu (x_j exp(-theta t_j) + b_j (exp(-theta t_j) - 1) / theta) + c_j

so that ``-(dV/dt) / (dV/dy) = x``. The published ``V_j = mu (x_j + b_j / theta) exp(-theta t_j)`` is this with
``c_j = mu b_j / theta``.
"""

from functools import cached_property
from typing import cast

import numpy as np

from bayeschoice.contract.abilities import IncomeEffect
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.discrete_continuous.equations import ChoiceAndDemand
from bayeschoice.families.discrete_continuous.kernels import roy
from bayeschoice.families.discrete_continuous.keywords import StructuralKeywords
from bayeschoice.families.discrete_continuous.net_terms import NetSpace
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.strength import weak_mu
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.binding import Binder, Setting, Slot, by_alternative
from bayeschoice.terms.design import Design
from bayeschoice.terms.parameters import Parameter
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import SLOPE_SD, counted_mean, counted_sd, student
from bayeschoice.terms.space import Space

THETA, MU = "theta", "mu"
_LOOSE = 5.0  # the ratio of the ends of mu's interval
_SLIGHT = 0.01  # an income effect, in standard deviations of the quantity for one of income


class StructuralProblem(JointProblem, IncomeEffect):
    """``income_at``, ``mu_at`` and ``slopes_at`` are the positions of theta, mu and each ``b_j``."""

    model: StructuralKeywords
    shared_from_demand = True

    def bind_demand(self, binder: Binder, slots: list[Slot]) -> Design:
        model, available = self.model, self.choices.available
        self.price = binder.data(self._for_all("price"), slots, available, "price")
        self.income = binder.data(self._for_all("income"), slots, available, "income")
        rest = binder.design(model.utilities, slots, available)
        slopes = [Parameter("b_price", () if model.shared_slope else (str(slot.alt),), "alt") for slot in slots]
        self._check_separate()
        self.slopes_at = np.array([self.layout.add(slope) for slope in slopes])
        self.income_at, self.mu_at = self.layout.add(Parameter(THETA)), self.layout.add(Parameter(MU, lower=0.0))
        forms = [
            algebra.combine("+", [form, algebra.Linear(0.0, {slope.label: price, THETA: income})])
            for form, slope, price, income in zip(rest.forms, slopes, self.price, self.income, strict=True)
        ]
        self._note_units()
        own = {label: self.layout.position[label] for label in (*(slope.label for slope in slopes), THETA)}
        return Design(forms, {**rest.positions, **own}, available, known=rest.known)

    def equations(self, theta: Array) -> ChoiceAndDemand:
        x, c = self.demand.at(theta), self.logit.utilities.at(theta)
        b, income_effect, mu = theta[self.slopes_at], theta[self.income_at], theta[self.mu_at]
        if self._tied and income_effect == 0:
            raise ModelError("With choice_terms=None, theta cannot be 0. Give choice_terms, or shared_slope=True.")
        worth, in_x, in_b, in_theta = roy.indirect_utility(x.value, self.price, b, income_effect)
        if self._tied:
            worth += b[:, None] / income_effect
            in_b += 1 / income_effect
            in_theta -= b[:, None] / income_effect**2

        def pullback(in_v: Array, in_demand: Array, weights: Array) -> Array:
            weighted = in_v * weights
            total = x.pullback(in_demand + mu * in_v * in_x, weights) + c.pullback(in_v, weights)
            total += np.bincount(self.slopes_at, mu * np.einsum("jn,jn->j", weighted, in_b), theta.size)
            total[self.income_at] += mu * np.vdot(weighted, in_theta)
            total[self.mu_at] += np.vdot(weighted, worth)
            return total

        return ChoiceAndDemand(mu * worth + c.value, x.value, pullback)

    def marginal_utility_of_income(self, theta: Array) -> Array:
        """The logsum's slope in income: ``sum_j P_j mu theta exp(-theta t_j)``."""
        shares, income_effect = self.logit.probabilities(self.equations(theta).v, theta)[0], theta[self.income_at]
        return theta[self.mu_at] * income_effect * (shares * np.exp(-income_effect * self.price)).sum(axis=0)

    def columns_of(self, keyword: str) -> set[str]:
        return self.columns_in(getattr(self.model, keyword))

    def demand_columns(self) -> set[str]:
        return self.columns_of("utilities") | self.columns_of("price") | self.columns_of("income")

    def choice_designs(self) -> list[Design]:
        return [self.logit.utilities, self.demand]

    @cached_property
    def space(self) -> Space:
        return self._net(super().space)

    @cached_property
    def flat_space(self) -> Space:
        return self._net(super().flat_space)

    def _net(self, space: Space) -> Space:
        """To first order the slopes in price cancel out of the utilities."""
        added = [at for at in self.demand.positions.values() if at not in self.slopes_at]
        return NetSpace(space, self.logit.utilities, self.demand, added, self.mu_at)

    def regression_directions(self, positions: list[int]) -> dict[int, dict[int, float]]:
        unseen = cast(NetSpace, self.space).unseen([at for at in positions if at != self.income_at])
        return unseen | {at: {} for at in positions if at in self.slopes_at}

    def doubts(self) -> list[str]:
        settled = self.mu_at in self.fixed or MU in self.stated_priors()
        return [] if settled else weak_mu(self, self.price, cast(NetSpace, self.flat_space))

    def steadying(self) -> Array:
        """The prior of ``mu`` is too wide to keep it from running off with the constants that undo it."""
        return (np.arange(len(self.layout)) == self.mu_at) * (self.spread / (4 * SLOPE_SD)) ** 2

    def pivots(self) -> dict[int, float]:
        return super().pivots() | {self.mu_at: 0.03}

    def default_priors(self) -> dict[str, Prior]:
        """``theta`` is kept to where ``exp(-theta t)`` is moderate.

        Price moves the choice by ``mu theta`` times the outlay, and real income effects are often slight. So ``mu`` is
        wide enough for price to matter even then.
        """
        priors, counts, available = super().default_priors(), self.cases.counts, self.choices.available
        usual_price = counted_mean(self.price**2, counts, available) ** 0.5
        income_sd = min(priors[THETA].form[2], SLOPE_SD / (usual_price or 1e-300))
        slight = _SLIGHT * min(income_sd, self.spread / (counted_sd(self.income, counts, available) or 1e-300))
        usual_amount = counted_mean(self.quantities.amount**2, counts) ** 0.5
        by_price = slight * usual_amount * counted_sd(self.price, counts, available)
        mu_sd = SLOPE_SD / min(self.spread / 4, by_price or np.inf)
        for label in self.logit.utilities.positions:  # constants must be free to undo what the demands add
            if label.startswith("asc") and label not in self.demand.positions:
                priors[label] = student(0, np.hypot(priors[label].form[2], mu_sd * self.spread))
        return priors | {THETA: student(0, income_sd), MU: student(0, mu_sd)}

    def start(self) -> dict[str, float]:
        """``theta`` starts off 0, with the sign of the quantity's rise with income."""
        income = (self.income * self.choices.chosen).sum(axis=0)
        sign = 1.0 if (income - income.mean()) @ self.quantities.amount >= 0 else -1.0
        income_effect = 0.1 * sign * self._default_priors[THETA].form[2]
        return super().start() | {THETA: income_effect, MU: 1 / self.spread}

    def doubts_of(self, thetas: Array) -> list[str]:
        found, remedy = super().doubts_of(thetas), "Check price= and income=, or use DiscreteContinuous."
        if np.quantile(thetas[:, self.income_at], 0.975) < 0:
            found.append(f"theta is negative, so utility falls with income and rises with price. {remedy}")
        low, high = np.quantile(thetas[:, self.mu_at], [0.025, 0.975])
        if high > _LOOSE * low:
            found.append(
                f"The data barely tells mu, which ties the choice to the demand: 95% lies between {low:.2g} and "
                f"{high:.2g}. A posterior then leans on its priors, and a point estimate's errors and forecasts are "
                "unsound. Add an attribute that differs between the alternatives, fix mu, or use DiscreteContinuous."
            )
        return found

    @property
    def _tied(self) -> bool:
        """Are the constants ``mu b_j / theta`` there, and not equal?"""
        return self.model.choice_terms is None and not self.model.shared_slope

    def _for_all(self, keyword: str) -> Setting:
        setting, alternatives = getattr(self.model, keyword), self.cases.alternatives
        given = by_alternative(setting, alternatives, keyword)
        if absent := [alt for alt in alternatives if given.get(alt) is None]:
            raise ModelError(f"{keyword}= has nothing for {listing(map(repr, absent))}. Add it.")
        return setting

    def _check_separate(self) -> None:
        """Roy's identity would fail if price or income acted anywhere else. Parts of an expression may."""
        for alt in self.cases.alternatives:
            given = [self.columns_in(setting, alt) for setting in (self.model.price, self.model.income)]
            own = {header for headers in given if len(headers) == 1 for header in headers}
            for keyword in ("utilities", "choice_terms"):
                if twice := own & self.columns_in(getattr(self.model, keyword), alt):
                    self.cases.faults.add(
                        ModelError(
                            f"{keyword}= reads {listing(sorted(map(repr, twice)))}, which is price or income. The "
                            "model adds those itself, with b_price and theta, and Roy's identity allows them nowhere "
                            "else. Take the term out, or use DiscreteContinuous."
                        )
                    )

    def _note_units(self) -> None:
        price, income = ((values * self.choices.chosen).sum(axis=0) for values in (self.price, self.income))
        if self.outcomes and not self.cases.faults and (over := np.mean(price * self.quantities.amount > income)) > 0.5:
            self.cases.notes.append(
                f"Price times quantity exceeds income in {over:.0%} of the cases. Roy's identity needs them in one "
                "unit of money: if they are not, convert one, as in income='1000 * income'."
            )
