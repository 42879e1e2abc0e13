"""A change in the logsum, in money (Small and Rosen 1981).

``surplus = sum_s pi_s (logsum_s - baseline logsum_s) / a_s``, over a case's unseen states ``s``: its class, its tastes,
the value of a gap. ``a_s`` is the marginal utility of money. By Roy's identity, the logsum falls by ``a_s`` times the
probability of paying when the prices rise by 1. So ``a_s`` follows from the model's own forecast, whatever its form.

Where the choice comes with a quantity and the price is one for each unit, the logsum falls by ``a_s`` times the
expected quantity instead. A model that has an income effect of its own is asked for ``a_s``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import IncomeEffect, Purchase, by_state
from bayeschoice.contract.choices import LOGSUM, SHARE
from bayeschoice.contract.problem import Problem, Request
from bayeschoice.contract.records import Measure
from bayeschoice.data import labels
from bayeschoice.errors import DataError, DataNotice, MismatchError, ModelError, warn
from bayeschoice.forecasting.columns import Column, LongColumn, used_columns
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.binding import by_alternative

SURPLUS = Measure("Change in consumer surplus", dims=(), total=True)

_STEP = 1e-5
_LEAST_CHANCE_OF_PAYING = 1e-9  # below it, rounding hides the slope

type Money = str | Mapping[str, str]
type Prices = Sequence[Price]


@dataclass(frozen=True)
class Price:
    """An alternative's column. ``sign`` is 1 if it is paid and -1 if received, once or ``per_unit`` of the quantity."""

    column: Column
    sign: float
    per_unit: bool = False


def price_columns(money: Money, baseline: Problem, request: Request) -> Prices:
    """The columns that ``money=`` names."""
    cases = baseline.cases
    if not all(each in baseline.measures(request).values() for each in (SHARE, LOGSUM)):
        instead = " Use welfare=True." if "welfare" in request.options.keywords() else " Leave it out."
        raise ModelError(f"money= values the logsum of a single choice, which this model does not have.{instead}")
    texts = by_alternative(money, cases.alternatives, "money") if isinstance(money, Mapping) else {None: money}
    if not texts or not all(isinstance(text, str) for text in texts.values()):
        raise ModelError(f"money= names the columns that choosers pay, as in 'cost_{{alt}}', not {money!r}.")
    prices: list[Price] = []
    for alt, text in texts.items():
        name, sign = (text.strip()[1:].strip(), -1.0) if text.strip().startswith("-") else (text, 1.0)
        name, per_unit = _without_quantity(name, baseline)
        for column in used_columns(cases, name if alt is None else name.replace("{alt}", alt)):
            owner = alt or column.alt
            if cases.row_of is not None:
                owners = [owner] if owner else cases.alternatives
                prices += [Price(LongColumn(column.header, each), sign, per_unit) for each in owners]
            elif owner is None and not _by_income([Price(column, sign)], baseline):
                raise ModelError(
                    f"money={money!r} does not say whose price it is. Write it with {{alt}}, as 'cost_{{alt}}', or "
                    f"as a dict by alternative: {{{cases.alternatives[0]!r}: {text!r}}}."
                )
            else:
                prices.append(Price(Column(column.header, owner), sign, per_unit))
    if isinstance(baseline, Purchase) and not _by_income(prices, baseline):
        _doubt_single_payments(prices, baseline)
    return prices


def _without_quantity(text: str, baseline: Problem) -> tuple[str, bool]:
    """The price in ``price * quantity``, and whether the text was of that form."""
    factors, cases = [factor.strip() for factor in text.split("*")], baseline.cases
    if isinstance(baseline, Purchase) and len(factors) == 2 and cases.header(text) is None:
        for price, quantity in (factors, factors[::-1]):
            if labels.find(quantity.strip("`"), [baseline.quantity_column]) is not None:
                return price.strip("`"), True
    return text, False


def _by_income(prices: Prices, baseline: Problem) -> bool:
    """Is the model's own price named, or an income that belongs to no alternative?"""
    if not isinstance(baseline, IncomeEffect):
        return False
    own, common = baseline.columns_of("price"), baseline.columns_of("income")
    return any(p.column.header in own or (p.column.alt is None and p.column.header in common) for p in prices)


def _doubt_single_payments(prices: Prices, baseline: Purchase) -> None:
    """Only the user knows whether a price is one for each unit. One that the demand responds to probably is."""
    once = [price.column.header for price in prices if not price.per_unit]
    if isinstance(baseline, IncomeEffect):
        once = [header for header in once if header not in baseline.columns_of("income")]
    if not once:
        return
    quantity, in_demand = baseline.quantity_column, [header for header in once if header in baseline.demand_columns()]
    words = (
        f"money= takes {(in_demand or once)[0]!r} as a sum that is paid once. If it is a price for each unit of "
        f"{quantity!r}, the surplus is per unit too: for the whole of it, write ' * {quantity}' after the price."
    )
    if in_demand:
        warn(words)
    else:
        warn(words, DataNotice)


@dataclass(frozen=True)
class BaselineStates:
    """One draw's states at baseline: the case of each, its probability, its logsum and its ``a``."""

    baseline: Problem
    case: Array
    probability: Array
    logsum: Array
    marginal_utility: Array

    def surplus(self, scenario: Problem, theta: Array, stream: Stream, request: Request) -> Array:
        """For each case. It keeps its class and its tastes, whatever the scenario does to their probabilities."""
        case, _, found = by_state(scenario, theta, stream, request)
        if not np.array_equal(case, self.case):
            raise ModelError("money= cannot value a scenario that fills the gaps of a column. Fill them in the data.")
        change, cases = found["logsum"] - self.logsum, self.baseline.cases
        if (unknown := (change != 0) & ~(np.abs(self.marginal_utility) > 0)).any():
            raise DataError(
                f"Money has no value in {cases.name_cases(np.bincount(case[unknown], minlength=len(cases)) > 0)}: "
                "nothing that money= prices could be chosen, or the price has no effect. Name more alternatives' "
                "prices, or leave those cases out."
            )
        worth = np.divide(change, self.marginal_utility, out=np.zeros_like(change), where=change != 0)
        return np.bincount(case, self.probability * worth, len(cases))


class MoneyValue:
    """The baseline and, unless it values money itself, the same cases with every price a little higher."""

    def __init__(self, prices: Prices, baseline: Problem, bind: Callable[[pd.DataFrame], Problem]) -> None:
        self.baseline, self.prices, cases = baseline, prices, baseline.cases
        self.own = baseline if isinstance(baseline, IncomeEffect) and _by_income(prices, baseline) else None
        if self.own:
            return
        columns = [price.column for price in prices]
        values = np.array([cases.raw_numbers(column.header)[cases.rows(column.alt)] for column in columns])
        known = np.array([cases.present(column.alt) for column in columns]) & np.isfinite(values)
        # The cheapest price sets the step, since that of an unavailable alternative may be a huge filler.
        least = np.where(known & (values != 0), np.abs(values), np.inf).min(axis=0)
        self.step = _STEP * np.where(np.isfinite(least), np.maximum(least, 1e-2), 1.0)
        frame = cases.frame.copy(deep=False)
        for column, price in zip(columns, prices, strict=True):
            raised = cases.raw_numbers(column.header) + price.sign * self.step[cases.case_of_row]
            frame[column.header] = np.where(column.rows(cases), raised, frame[column.header])
        self.dearer = bind(frame)
        self.priced = [list(baseline.coords()["alt"]).index(column.alt) for column in columns]

    def at(self, theta: Array, stream: Stream, request: Request) -> BaselineStates:
        case, probability, before = by_state(self.baseline, theta, stream, request)
        if self.own:
            return BaselineStates(
                self.baseline, case, probability, before["logsum"], self.own.marginal_utility_of_income(theta)
            )
        after = by_state(self.dearer, theta, stream, request)[2]
        paying = (before["share"][self.priced] + after["share"][self.priced]).sum(axis=0) / 2
        measures = ["quantity" if price.per_unit else "share" for price in self.prices]
        paid = sum(before[name][row] + after[name][row] for name, row in zip(measures, self.priced, strict=True)) / 2
        slope = (before["logsum"] - after["logsum"]) / self.step[case]
        marginal_utility = slope / np.where(paying > _LEAST_CHANCE_OF_PAYING, paid, np.nan)
        return BaselineStates(self.baseline, case, probability, before["logsum"], marginal_utility)

    def check_sign(self, thetas: Array, request: Request) -> None:
        """A ratio whose divisor can be 0 has no mean."""
        wrong, places = [], np.arange(len(self.baseline.cases))
        for draw, theta in enumerate(thetas):
            found = self.at(theta, Stream(0, draw, places), request)
            wrong.append(found.probability @ (found.marginal_utility < 0) / len(places))
        if np.mean(wrong) > 0.5 and self.own:
            raise MismatchError(
                "Utility falls with income in this fit, so money has no value in it. Check the model's price= and "
                "income=, or give the income effect a prior that keeps it positive."
            )
        if np.mean(wrong) > 0.5:
            raise MismatchError(
                "Utility rises with the columns of money=, so they are no costs. For money that is received, put a "
                "minus sign first, as in '-subsidy_{alt}'."
            )
        if np.mean(wrong) > 0:
            remedy = (
                "Give the income effect a prior that keeps it positive."
                if self.own
                else "Give the cost coefficient one sign, by its prior or by '-lognormal'."
            )
            warn(
                f"The marginal utility of money is negative for {100 * np.mean(wrong):.2g}% of people and draws, so "
                f"the mean of the surplus is unreliable. {remedy}"
            )
