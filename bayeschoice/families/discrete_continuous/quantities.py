"""The quantity of the chosen alternative: reading it, its scale, and writing it back."""

import re

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import Choices
from bayeschoice.errors import MismatchError
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Coding

SMEARING = "smearing"  # in what a fit has learnt


def logged_column(quantity: str) -> str | None:
    """The column in ``log(column)``."""
    match = re.fullmatch(r"\s*log\s*\((.+)\)\s*", quantity)
    return match[1].strip().strip("`") if match else None


class Quantities:
    """Each case's ``amount``, and its ``response``: the amount, or its logarithm, as the demand explains it.

    In long data the amount stands on the chosen row, and the other rows are not read.
    """

    def __init__(self, quantity: str, choices: Choices, coding: Coding, outcomes: bool) -> None:
        self.choices = choices
        self.coding = coding
        self.logged = logged_column(quantity) is not None
        self.column = logged_column(quantity) or quantity
        self.amount = np.ones(len(choices.cases))
        if outcomes:
            with choices.cases.faults.gathering():
                self.amount = self._read()
        self.response = np.log(self.amount) if self.logged else self.amount

    def amounts(self, response: Array) -> Array:
        return np.exp(response) if self.logged else response

    def expected(self, mean: Array, sigma: Array) -> Array:
        """The mean amount, from the mean response and each alternative's ``sigma`` as a column."""
        if not self.logged:
            return mean
        logs = sigma**2 / 2  # with no residuals to go by, they are taken as normal
        for row, alt in enumerate(self.choices.cases.alternatives):
            if own := self.coding.learnt.get(SMEARING, {}).get(alt):
                logs[row] = np.log(own["factor"]) + own["power"] * np.log(sigma[row] / own["sigma"])
        return np.exp(mean + logs)

    def learn_smearing(self, residuals: Array, sigmas: Array, weights: Array) -> None:
        """Each alternative's mean of ``exp(residual)`` (Duan 1983); for one that nobody chose, everybody's.

        The factor is an estimate too. The log of the mean amount has the variance ``cv^2 / n``, of which draws of the
        demand carry ``var(residual) / n``. Draws of ``ln sigma``, times ``power``, carry the rest.
        """
        learnt = self.coding.learnt[SMEARING] = {}
        for alt, chosen, sigma in zip(self.choices.cases.alternatives, self.choices.chosen, sigmas, strict=True):
            own = chosen * weights
            shares = own / own.sum() if own.any() else weights / weights.sum()
            factor = shares @ np.exp(residuals)
            rest = shares @ ((np.exp(residuals) / factor - 1) ** 2 - (residuals - shares @ residuals) ** 2)
            power = np.sqrt(2 * max(rest, 0)) if own.any() else 0.0
            learnt[alt] = {"factor": float(factor), "sigma": float(sigma), "power": float(power)}

    def write_outcomes(self, chosen: Array, amounts: Array) -> pd.DataFrame:
        """The user's table with these outcomes, each alternatives by cases, in it."""
        cases, frame = self.choices.cases, self.choices.write_outcomes(chosen)
        header = cases.header(self.column)
        column = amounts.sum(axis=0) if cases.row_of is None else cases.to_rows(amounts)
        frame[self.column if header is None else header] = column
        return frame

    def _read(self) -> Array:
        cases = self.choices.cases
        if cases.header(self.column) is None and re.search(r"[()+*/^]", self.column):
            raise MismatchError(
                f"The data has no column {self.column!r}. quantity= takes a column, or log(column), which forecasts "
                "can turn back. Make any other transformation a column of its own: forecasts will be on its scale."
            )
        if cases.row_of is None:
            rows, amount = cases.rows(), cases.numbers(self.column)
        else:
            picked, amount = self.choices.chosen.argmax(axis=0), np.ones(len(cases))
            rows = cases.row_of[picked, np.arange(len(cases))]
            for alt, chosen in zip(cases.alternatives, self.choices.chosen > 0, strict=True):
                amount = np.where(chosen, cases.numbers(self.column, alt, chosen), amount)
        if self.logged and (amount <= 0).any():
            cases.fault(
                f"The column {self.column!r} is 0 or negative in {cases.name_rows(rows[amount <= 0])}, where it has "
                f"no logarithm. Correct those rows, leave them out, or use levels: quantity={self.column!r}."
            )
            return np.where(amount > 0, amount, 1.0)
        if (amount < 0).any():
            cases.notes.append(
                f"The quantity {self.column!r} is negative in {cases.name_rows(rows[amount < 0])}, and is used as it "
                "is. If that is a code for a missing value, leave those cases out."
            )
        return amount
