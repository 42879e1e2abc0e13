"""The endogenous variables that a model names: one to a case, or one to an alternative, as a price is."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.families.probit.keywords import ProbitKeywords
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Setting, Slot, by_alternative
from bayeschoice.terms.expressions import Apply, Name, Node, parse
from bayeschoice.terms.parameters import Coding, Parameter

_OF_ALTERNATIVE = re.compile(r"(.+?)\s*\[(.+)\]\s*")


@dataclass(frozen=True)
class Endogenous:
    """One that belongs to an ``alt`` exists only where that is offered. If ``own_rows``, it stands in its rows."""

    column: str
    first_stage: str
    alt: str | None = None
    own_rows: bool = False

    @property
    def name(self) -> str:
        """The same in long data as in wide."""
        return f"{self.column}_{self.alt}" if self.own_rows else self.column

    def rows(self, cases: Cases) -> Array:
        """A mask over the table's rows."""
        if not self.own_rows:
            return np.ones(len(cases.frame), dtype=bool)
        return np.isin(np.arange(len(cases.frame)), cases.rows(self.alt))

    def is_blank(self, cases: Cases) -> bool:
        return cases.header(self.column) is None or bool(cases.column(self.column)[self.rows(cases)].isna().all())

    def is_named(self, node: Name, alt: str | None) -> bool:
        """By a name in an equation of the alternative ``alt``."""
        same = labels.find(node.name.replace("{alt}", str(alt)), [self.column]) is not None
        return same and (not self.own_rows or alt == self.alt)


def endogenous_variables(model: ProbitKeywords, cases: Cases, coding: Coding, outcomes: bool) -> list[Endogenous]:
    """What the data of a fit showed about them is kept in ``coding``. A fit of version 1 has one to a case."""
    stages = model.endogenous or {}
    if not stages or coding.version < 2:
        return [Endogenous(column, stage) for column, stage in stages.items()]
    learnt = coding.learnt.setdefault("endogenous", {})
    for key in stages:
        if key not in learnt:
            learnt[key] = [[v.column, v.alt, v.own_rows] for v in _expanded(key, model, cases, coding, outcomes)]
    found = [Endogenous(column, stages[key], alt, own) for key in stages for column, alt, own in learnt[key]]
    if twice := [name for name, count in Counter(variable.name for variable in found).items() if count > 1]:
        raise ModelError(f"endogenous= gives {listing(map(repr, twice))} two first stages. Keep one for each.")
    return found


def columns_of(variables: Sequence[Endogenous], cases: Cases, values: Array, wanted: Array) -> dict[str, object]:
    """The table's columns with the ``wanted`` values, variables by cases, written in. Other cells stay."""
    columns: dict[str, Array] = {}
    for variable, own, where in zip(variables, values, wanted, strict=True):
        rows = variable.rows(cases) & where[cases.case_of_row]
        if variable.column not in columns:
            kept = not rows.all() and cases.header(variable.column) is not None
            columns[variable.column] = cases.raw_numbers(variable.column) if kept else np.full(len(rows), np.nan)
        columns[variable.column] = np.where(rows, own[cases.case_of_row], columns[variable.column])
    return {**columns}


def trees(setting: Setting | None, alternatives: Sequence[str], keyword: str) -> Iterator[tuple[str, Node]]:
    """Each alternative's expression."""
    for alt, given in by_alternative(setting, alternatives, keyword).items():
        if isinstance(given, str):
            yield alt, parse(given)


def degree(node: Node, alt: str | None, variables: Sequence[Endogenous]) -> float:
    """That of an expression as a polynomial in the variables; infinite if it is none."""
    if isinstance(node, Name):
        if any(degree(part, alt, variables) for part in node.index):
            return math.inf
        return float(any(variable.is_named(node, alt) for variable in variables))
    if not isinstance(node, Apply):
        return 0
    degrees = [degree(argument, alt, variables) for argument in node.arguments]
    if node.operation in ("+", "neg"):
        return max(degrees)
    if node.operation == "*" or (node.operation == "/" and not degrees[1]):
        return sum(degrees)
    return math.inf if any(degrees) else 0


def users(variable: Endogenous, model: ProbitKeywords, alternatives: Sequence[str]) -> list[str]:
    """The alternatives in whose utility or consideration a variable stands."""
    every = [pair for key in ("utilities", "consideration") for pair in trees(getattr(model, key), alternatives, key)]
    return list(dict.fromkeys(alt for alt, tree in every if degree(tree, alt, [variable])))


def varies_within_cases(cases: Cases, column: str) -> bool:
    if cases.row_of is None or cases.header(column) is None:
        return False
    by_case = np.where(cases.row_of >= 0, cases.raw_numbers(column)[cases.row_of], np.nan)
    return bool((np.fmax.reduce(by_case) > np.fmin.reduce(by_case)).any())


def _expanded(key: str, model: ProbitKeywords, cases: Cases, coding: Coding, outcomes: bool) -> list[Endogenous]:
    names, long = cases.alternatives, cases.row_of is not None
    if long and cases.header(key) is None and (match := _OF_ALTERNATIVE.fullmatch(key)):
        return [Endogenous(match[1], "", alt, True) for alt in by_alternative({match[2]: 1}, names, "endogenous")]
    if "{alt}" in key:
        every = [Endogenous(key.replace("{alt}", alt), "", alt) for alt in names]
    else:
        every = [Endogenous(key, "", alt, True) for alt in names if long]
    given = [Parameter.from_label(label) for label in (*(coding.labels or ()), *(model.fixed or ()))]
    indices = {part.strip() for p in given if p.name in ("sigma", "cov") for part in "".join(p.index).split(",")}
    labelled = [variable for variable in every if variable.name in indices]
    if "{alt}" not in key and not (labelled or (key not in indices and varies_within_cases(cases, key))):
        return [_with_owner(Endogenous(key, ""), model, cases, coding)]
    if labelled and coding.labels is not None:
        return labelled
    used = [variable for variable in every if users(variable, model, names)] or every
    steady = [variable for variable in used if outcomes and _is_steady(variable, model, cases, coding)]
    if steady == used:
        return used
    for variable in steady:
        cases.notes.append(f"{variable.column!r} never varies for {variable.alt!r}, so there it has no first stage.")
    return [variable for variable in used if variable not in steady]


def _with_owner(variable: Endogenous, model: ProbitKeywords, cases: Cases, coding: Coding) -> Endogenous:
    """A column that one alternative uses is its attribute if it bears its name, or is blank where it is not offered."""
    found = users(variable, model, cases.alternatives)
    if len(found) != 1:
        return variable
    alt = found[0]
    if not re.search(rf"(^|[\W_]|(?<=\D)(?=\d)){re.escape(alt)}($|[\W_])", variable.column, re.IGNORECASE):
        values, offered = _offered_values(replace(variable, alt=alt), model, cases, coding)
        if offered.all() or not np.isnan(values[~offered]).all():
            return variable
    return replace(variable, alt=alt)


def _is_steady(variable: Endogenous, model: ProbitKeywords, cases: Cases, coding: Coding) -> bool:
    """As the price of an opt-out is."""
    values, offered = _offered_values(variable, model, cases, coding)
    return bool(offered.any() and np.ptp(values[offered]) == 0)


def _offered_values(variable: Endogenous, model: ProbitKeywords, cases: Cases, coding: Coding) -> tuple[Array, Array]:
    """The variable by case, unchecked, and where its alternative is available."""
    offered = model.binder(cases, coding).availability(model.available, [Slot(variable.alt)])[0]
    if cases.header(variable.column) is None:
        return np.full(len(cases), np.nan), offered
    return cases.raw_numbers(variable.column)[cases.rows(variable.alt if variable.own_rows else None)], offered
