"""The quantity of the chosen alternative: reading it, its scale, and writing it back."""

import re

import numpy as np
import pandas as pd

from bayeschoice.core.choices import Choices
from bayeschoice.numerics.compiled import Array


def logged_column(quantity: str) -> str | None:
    """The column in ``log(column)``."""
    match = re.fullmatch(r"\s*log\s*\((.+)\)\s*", quantity)
    return match[1].strip().strip("`") if match else None


class Quantities:
    """Each case's ``amount``, and its ``response``: the amount, or its logarithm, as the demand explains it.

    In long data the amount stands on the chosen row, and the other rows are not read.
    """

    def __init__(self, quantity: str, choices: Choices, outcomes: bool) -> None:
        self.choices = choices
        self.logged = logged_column(quantity) is not None
        self.column = logged_column(quantity) or quantity
        self.amount = np.ones(len(choices.cases))
        if outcomes:
            with choices.cases.faults.gathering():
                self.amount = self._read()
        self.response = np.log(self.amount) if self.logged else self.amount

    def amounts(self, response: Array) -> Array:
        return np.exp(response) if self.logged else response

    def expected(self, mean: Array, sd: Array) -> Array:
        """The mean amount, from the mean and the standard deviation of a normal response."""
        return np.exp(mean + sd**2 / 2) if self.logged else mean

    def table(self, chosen: Array, amounts: Array) -> pd.DataFrame:
        """The user's table with these outcomes, each alternatives by cases, in it."""
        cases, frame = self.choices.cases, self.choices.table(chosen)
        header = cases.header(self.column)
        column = amounts.sum(axis=0) if cases.row_of is None else cases.to_rows(amounts)
        frame[self.column if header is None else header] = column
        return frame

    def _read(self) -> Array:
        cases = self.choices.cases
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
