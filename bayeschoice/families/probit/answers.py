"""What people reported: their sets, their choices and the endogenous variables. Reading them, and writing them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import Choices
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import listing
from bayeschoice.families.probit.endogenous import Endogenous, columns_of
from bayeschoice.families.probit.keywords import ProbitKeywords
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import by_alternative
from bayeschoice.terms.parameters import Coding


class Outcome(NamedTuple):
    """Alternatives, or variables, by cases. A part that the model does not explain has no rows."""

    chosen: Array
    considered: Array
    endogenous: Array


class Answers:
    """``offered`` is what could be considered: what is available, within the sets if those are taken as given.

    Without outcomes, all that is offered counts as ``considered``, and nothing as ``chosen``. An alternative's
    endogenous variable is ``known`` only where the alternative is offered. Elsewhere it is 0 here, and integrated out.
    """

    def __init__(
        self,
        model: ProbitKeywords,
        cases: Cases,
        coding: Coding,
        variables: Sequence[Endogenous],
        available: Array,
        outcomes: bool,
    ) -> None:
        self.model = model
        self.variables = variables
        self.cases = cases
        self.counted = np.ones(len(cases), dtype=bool) if cases.counts is None else cases.counts > 0
        self.modelled = model.consideration is not None
        self.columns = _set_columns(model, cases)
        self.considered = self._read_sets(available) if outcomes or not self.modelled else available
        self.offered = available if self.modelled else self.considered
        self.choices = Choices(cases, model.choice or "", model.codes, self.offered, outcomes=False)
        if outcomes and model.choice is not None:
            with cases.faults.gathering():
                self.choices.chosen = self._read_choices(model.choice, available, coding)
        self.chosen = self.choices.chosen
        self.known = np.ones((len(variables), len(cases)), dtype=bool)
        self.endogenous = np.ones(self.known.shape)
        for row, variable in enumerate(variables):
            if variable.alt is not None:
                self.known[row] = self.offered[cases.alternatives.index(variable.alt)]
            with cases.faults.gathering():
                self.endogenous[row] = self._read_endogenous(variable, self.known[row])
        self.excluded = self._excluded(coding, outcomes)

    def outcome(self, chosen: Array, considered: Array, endogenous: Array) -> Array:
        """The parts that the model explains, as one array."""
        return np.vstack(
            [part[:rows] for part, rows in zip((chosen, considered, endogenous), self._sizes, strict=True)]
        )

    def split(self, outcome: Array) -> Outcome:
        return Outcome(*np.split(outcome, np.cumsum(self._sizes)[:-1]))

    def row_names(self) -> list[str]:
        chosen, considered, _ = self._sizes
        return [
            *(f"chosen[{name}]" for name in self.cases.alternatives[:chosen]),
            *(f"considered[{name}]" for name in self.cases.alternatives[:considered]),
            *(variable.name for variable in self.variables),
        ]

    def write_outcomes(self, outcome: Array) -> pd.DataFrame:
        """The user's table with these outcomes in it. Whoever considers nothing has no choice."""
        cases, (chosen, considered, endogenous) = self.cases, self.split(outcome)
        columns = columns_of(self.variables, cases, endogenous, self.known)
        for j, name in self.columns.items() if self.modelled else ():
            flags = considered.astype(int)
            columns[name] = flags[j] if cases.row_of is None else cases.to_rows(flags)
        if (choice := self.model.choice) is not None:
            picked = self.choices.write_outcomes(chosen)[cases.header(choice) or choice]
            columns[choice] = (picked if cases.grouped else picked.where(chosen.any(axis=0))).to_numpy()
        return cases.with_columns(columns)

    @property
    def _sizes(self) -> tuple[int, int, int]:
        count = len(self.cases.alternatives)
        return count * (self.model.choice is not None), count * self.modelled, len(self.endogenous)

    def _read_sets(self, available: Array) -> Array:
        cases, considered = self.cases, available.copy()
        for j, name in self.columns.items():
            with cases.faults.gathering():
                alt = cases.alternatives[j]
                flags = cases.numbers(name, alt, available[j])
                if (odd := available[j] & (flags != 0) & (flags != 1)).any():
                    rows = cases.rows(alt)[odd]
                    cases.fault(
                        f"The column {name!r} must be 1 where {alt!r} is considered and 0 where it is not, but holds "
                        f"{labels.counted(cases.column(name).iloc[rows])} in {cases.name_rows(rows)}. Recode them."
                    )
                considered[j] &= flags != 0
        return considered

    def _read_choices(self, choice: str, available: Array, coding: Coding) -> Array:
        cases, choosers = self.cases, self.considered.any(axis=0) | ~available.any(axis=0)
        column, part = cases.column(choice), cases
        if not choosers.all():
            self._check_no_choice(column, ~choosers)
            frame = cases.frame if cases.frame.index.is_unique else cases.frame.reset_index(drop=True)
            part = self.model.arrange(frame.iloc[np.flatnonzero(choosers[cases.case_of_row])], coding)
            part.faults = cases.faults
        chosen = np.zeros(available.shape)
        chosen[:, choosers] = Choices(part, choice, self.model.codes, available[:, choosers], True).chosen
        for j, name in self.columns.items():
            if (outside := (chosen[j] > 0) & available[j] & ~self.considered[j]).any():
                cases.fault(
                    f"{cases.alternatives[j]!r} is chosen but not considered ({name!r} is 0) in "
                    f"{cases.name_cases(outside)}. A choice lies in its set: correct one of them, or leave them out."
                )
        return chosen

    def _check_no_choice(self, column: pd.Series, empty: Array) -> None:
        cases = self.cases
        marked = labels.positions(column, self.choices.values) >= 0
        if cases.grouped:
            flags = labels.positions(column, ["1", "yes", "true", "0", "no", "false"])
            marked = np.where(flags >= 0, flags < 3, marked)
        if (wrong := empty & (np.bincount(cases.case_of_row, marked) > 0)).any():
            cases.fault(
                f"The column {column.name!r} holds a choice, but nothing is considered, in {cases.name_cases(wrong)}. "
                "A choice lies in its set: correct the set, or leave the choice blank."
            )

    def _read_endogenous(self, variable: Endogenous, known: Array) -> Array:
        cases, name = self.cases, variable.column
        column, read = cases.column(name), variable.rows(cases) & known[cases.case_of_row]
        if (text := read & column.notna().to_numpy() & np.isnan(cases.raw_numbers(name))).any():
            cases.fault(
                f"The endogenous variable {name!r} must be numeric, but holds {labels.counted(column[text])} in "
                f"{cases.name_rows(np.flatnonzero(text))}. Its error is normal: give it as a continuous measure."
            )
        return np.where(known, cases.numbers(name, variable.alt if variable.own_rows else None, known), 0.0)

    def _excluded(self, coding: Coding, outcomes: bool) -> bool:
        """Are empty sets kept out of the data? If nothing tells, they are not."""
        if not self.modelled:
            return False
        empty = ~self.considered.any(axis=0) & self.offered.any(axis=0) & self.counted
        stated = self.model.empty_sets or coding.learnt.get("empty_sets")
        if stated is None and outcomes:
            stated = coding.learnt["empty_sets"] = "observed" if empty.any() else "excluded"
        if stated == "excluded" and empty.any():
            self.cases.fault(
                f"Empty sets are excluded, but {listing(map(repr, dict.fromkeys(self.columns.values())))} are all 0 "
                f"in {self.cases.name_cases(empty)}. Set empty_sets='observed', or leave those cases out."
            )
        return stated == "excluded"


def _set_columns(model: ProbitKeywords, cases: Cases) -> Mapping[int, str]:
    """The column that records each alternative, by its position. One without a column is always considered."""
    given = by_alternative(model.considered, cases.alternatives, "considered")
    return {
        j: given[name].replace("{alt}", name)
        for j, name in enumerate(cases.alternatives)
        if isinstance(given.get(name), str)
    }
