"""The MDCEV: one amount for each good."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.description import check_column
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError
from bayeschoice.families.mdcev.keywords import AllocationModel
from bayeschoice.families.mdcev.problem import AllocationProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot
from bayeschoice.terms.parameters import Coding


@dataclass(frozen=True, repr=False)
class MDCEV(AllocationModel):
    """Which goods people consume and how much of each, within a budget and bounds.

    Parameters
    ----------
    quantities : dict, list or str
        Each good's column; a list of columns that name their goods; or, for long data, the one column.
    budget : number or str, optional
        A number, a column or an expression. Not needed with a linear outside good or none.
    utilities : str or dict
        The baseline utility of each good.
    outside : {"log", "linear", "power", None}, default "log"
        The utility of what is left of the budget.
    prices, minimum, maximum, available : number, str or dict, optional
        A number, a column or an expression, for all goods or by good. A bound may be a percentile, as ``"p90"``.
    over_maximum : {"refuse", "recode"}, default "refuse"
        Recoding cuts an amount to its cap, and gives the excess to the outside good.
    profile : {"gamma", "alpha", "hybrid"}, default "gamma"
        Satiation through a ``gamma`` for each good, an ``alpha`` for each, or gammas and one shared ``alpha``.
    gamma : str or dict, optional
        An expression in place of the parameter, such as ``"exp(b_gamma[alt] + b_age * age)"``.
    reference : str, optional
        Without an outside good, the good whose own coefficients are 0.
    case, alternative : str, optional
        The columns that make long data.
    priors, fixed, bounds, weight, frequency, person, random, correlated, points, missing : optional
        As in `Logit`.
    """

    quantities: Any
    budget: Any = None  # type: ignore[misc]
    utilities: Any = "asc[alt]"  # type: ignore[misc]
    outside: Any = "log"  # type: ignore[misc]
    _: KW_ONLY
    case: str | None = None
    alternative: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_column("case", self.case)
        check_column("alternative", self.alternative)
        long = [self.case is not None, self.alternative is not None, isinstance(self.quantities, str)]
        if any(long) != all(long) or not isinstance(self.quantities, str | Mapping | tuple) or not self.quantities:
            raise ModelError(
                "For wide data, quantities= is a dict from goods to their columns. For long data it is one column, "
                "and case= and alternative= are both needed."
            )
        for column in self.columns.values():
            check_column("quantities", column)
        if len(set(self.columns.values())) < len(self.columns):
            raise ModelError("quantities= gives two goods the same column. Give each its own.")
        self.check_names(self.columns)

    @property
    def columns(self) -> dict[str, str]:
        """Each good's column in wide data."""
        if isinstance(self.quantities, tuple):
            return {name: name for name in self.quantities}
        return {} if isinstance(self.quantities, str) else dict(self.quantities)

    def arrange(self, frame: pd.DataFrame, coding: Coding) -> Cases:
        goods = list(self.columns) or coding.learnt.get("alternatives")
        cases = Cases(frame, goods, case=self.case, alternative=self.alternative, person=self.person)
        if not goods:
            coding.learnt["alternatives"] = list(cases.alternatives)
            coding.learnt["reference"] = min(cases.alternatives)  # whatever the order of the rows
        return cases

    def join(self, cases: Cases, coding: Coding, outcomes: bool) -> AllocationProblem:
        return MDCEVProblem(self, cases, coding, outcomes, [Slot(alt) for alt in cases.alternatives])


class MDCEVProblem(AllocationProblem):
    model: MDCEV

    def read_amounts(self, available: Array) -> Array:
        cases, amounts = self.cases, np.zeros(available.shape)
        for row, alt in enumerate(cases.alternatives):
            column = self.model.columns.get(alt, self.model.quantities)
            values = cases.numbers(column, alt, available[row])
            # Where the good is unavailable, a gap or a negative filler means nothing consumed.
            given = cases.present(alt) & (cases.raw_numbers(column)[cases.rows(alt)] > 0)
            amounts[row] = np.where(given, values, 0.0)
            self._note_negative(column, cases.rows(alt)[(values < 0) & available[row]])
        return amounts

    def _note_negative(self, column: str, rows: Array) -> None:
        cases, remedy = self.cases, "Amounts are 0 or more: correct them."
        cases.row_fault(
            ("negative", column),
            rows,
            lambda at: f"The column {column!r} is negative in {cases.name_rows(at)}. {remedy}",
        )

    def column_of(self, alt: str) -> str:
        return f"The amount of {alt!r} (column {self.model.columns.get(alt, self.model.quantities)!r})"

    def to_outcome(self, amounts: Array) -> Array:
        return amounts if self.has_outside else amounts[:-1]

    def to_amounts(self, outcome: Array) -> Array:
        return outcome[: len(self.slots)]

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        amounts = self.to_amounts(outcome)
        if self.model.columns:
            return self.cases.with_columns(dict(zip(self.model.columns.values(), amounts, strict=True)))
        return self.cases.with_columns({self.model.quantities: self.cases.to_rows(amounts)})

    def describe(self, outcome: Array) -> dict[str, Array]:
        found = {"quantity": outcome, "participation": 1.0 * (outcome > 0)}
        return found if self.model.maximum is None else found | {"at_cap": self.at_cap(outcome)}
