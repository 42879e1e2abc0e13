"""A change in the logsum, in money (Small and Rosen 1981).

``surplus = sum_s pi_s (logsum_s - baseline logsum_s) / a_s``, over a case's unseen states ``s``: its class, its tastes,
the value of a gap. ``a_s`` is the marginal utility of money. By Roy's identity, the logsum falls by ``a_s`` times the
probability of paying when the prices rise by 1. So ``a_s`` follows from the model's own forecast, whatever its form.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Measure, Request
from bayeschoice.errors import DataError, MismatchError, ModelError, warn
from bayeschoice.forecasting.columns import Column, LongColumn, used_columns
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import Stream
from bayeschoice.spec.binding import by_alternative

SURPLUS = Measure("Change in consumer surplus", dims=(), total=True)

_STEP = 1e-5
_LEAST_CHANCE_OF_PAYING = 1e-9  # below it, rounding hides the slope

type Money = str | Mapping[str, str]
type Prices = Sequence[tuple[Column, float]]  # each alternative's column, and 1 if it is paid or -1 if received


def price_columns(money: Money, baseline: Problem, request: Request) -> Prices:
    """The columns that ``money=`` names."""
    cases = baseline.cases
    if not {"share", "logsum"} <= set(baseline.measures(request)) or not baseline.model.separable:
        instead = " Use welfare=True." if "welfare" in request.options else " Leave it out."
        raise ModelError(f"money= values the logsum of a single choice, which this model does not have.{instead}")
    texts = by_alternative(money, cases.alternatives, "money") if isinstance(money, Mapping) else {None: money}
    if not texts or not all(isinstance(text, str) for text in texts.values()):
        raise ModelError(f"money= names the columns that choosers pay, as in 'cost_{{alt}}', not {money!r}.")
    prices: list[tuple[Column, float]] = []
    for alt, text in texts.items():
        name, sign = (text.strip()[1:].strip(), -1.0) if text.strip().startswith("-") else (text, 1.0)
        for column in used_columns(cases, name if alt is None else name.replace("{alt}", alt)):
            owner = alt or column.alt
            if cases.row_of is not None:
                prices += [(LongColumn(column.header, a), sign) for a in ([owner] if owner else cases.alternatives)]
            elif owner is None:
                raise ModelError(
                    f"money={money!r} does not say whose price it is. Write it with {{alt}}, as 'cost_{{alt}}', or "
                    f"as a dict by alternative: {{{cases.alternatives[0]!r}: {text!r}}}."
                )
            else:
                prices.append((Column(column.header, owner), sign))
    return prices


@dataclass(frozen=True)
class Valuation:
    """One draw's states at baseline: the case of each, its probability, its logsum and its ``a``."""

    baseline: Problem
    case: Array
    probability: Array
    logsum: Array
    marginal_utility: Array

    def surplus(self, scenario: Problem, theta: Array, stream: Stream, request: Request) -> Array:
        """For each case. It keeps its class and its tastes, whatever the scenario does to their probabilities."""
        case, _, found = scenario.unmixed(theta, stream, request)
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


class Valuer:
    """The baseline, and the same cases with every price a little higher."""

    def __init__(self, prices: Prices, baseline: Problem, bind: Callable[[pd.DataFrame], Problem]) -> None:
        cases = baseline.cases
        values = np.array([cases.raw_numbers(column.header)[cases.rows(column.alt)] for column, _ in prices])
        known = np.array([cases.present(column.alt) for column, _ in prices]) & np.isfinite(values)
        # The cheapest price sets the step, since that of an unavailable alternative may be a huge filler.
        least = np.where(known & (values != 0), np.abs(values), np.inf).min(axis=0)
        self.step = _STEP * np.where(np.isfinite(least), np.maximum(least, 1e-2), 1.0)
        frame = cases.frame.copy(deep=False)
        for column, sign in prices:
            raised = cases.raw_numbers(column.header) + sign * self.step[cases.case_of_row]
            frame[column.header] = np.where(column.rows(cases), raised, frame[column.header])
        self.baseline, self.dearer = baseline, bind(frame)
        self.priced = [list(baseline.coords()["alt"]).index(column.alt) for column, _ in prices]

    def at(self, theta: Array, stream: Stream, request: Request) -> Valuation:
        case, probability, before = self.baseline.unmixed(theta, stream, request)
        after = self.dearer.unmixed(theta, stream, request)[2]
        paying = (before["share"][self.priced] + after["share"][self.priced]).sum(axis=0) / 2
        slope = (before["logsum"] - after["logsum"]) / self.step[case]
        marginal_utility = slope / np.where(paying > _LEAST_CHANCE_OF_PAYING, paying, np.nan)
        return Valuation(self.baseline, case, probability, before["logsum"], marginal_utility)

    def check_sign(self, thetas: Array, request: Request) -> None:
        """A ratio whose divisor can be 0 has no mean."""
        wrong, places = [], np.arange(len(self.baseline.cases))
        for draw, theta in enumerate(thetas):
            found = self.at(theta, Stream(0, draw, places), request)
            wrong.append(found.probability @ (found.marginal_utility < 0) / len(places))
        if np.mean(wrong) > 0.5:
            raise MismatchError(
                "Utility rises with the columns of money=, so they are no costs. For money that is received, put a "
                "minus sign first, as in '-subsidy_{alt}'."
            )
        if np.mean(wrong) > 0:
            warn(
                f"The marginal utility of money is negative for {100 * np.mean(wrong):.2g}% of people and draws, so "
                "the mean of the surplus is unreliable. Give the cost coefficient one sign, by its prior or by "
                "'-lognormal'."
            )
