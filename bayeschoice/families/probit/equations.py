"""The means of the system's equations, as functions of the coefficients and of the endogenous variables."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bayeschoice.contract.choices import reference_of
from bayeschoice.data import labels
from bayeschoice.errors import DataError, ModelError
from bayeschoice.families.probit.answers import Answers
from bayeschoice.families.probit.endogenous import Endogenous, columns_of, degree, trees
from bayeschoice.families.probit.kernels.patterns import number_rows
from bayeschoice.families.probit.keywords import ProbitKeywords
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.algebra import Form, Linear
from bayeschoice.terms.binding import Binder, Slot, by_alternative
from bayeschoice.terms.design import Design
from bayeschoice.terms.expressions import names, parse
from bayeschoice.terms.parameters import Coding, Parameter


class Equations:
    """``design`` has a slot for each first stage, each consideration index and each utility, in that order.

    ``loading`` turns those slots into the system's ``rows``, in which utilities are differences. The utility of an
    alternative outside its case's set is 0 here: the likelihood never reads it, and its columns may be blank.
    """

    def __init__(self, model: ProbitKeywords, binder: Binder, answers: Answers, outcomes: bool) -> None:
        self.model = model
        self.cases = cases = binder.cases
        self.coding = binder.coding
        self.answers = answers
        self.variables = answers.variables
        self.reference = reference_of(model.reference, cases.alternatives)
        self.has_index = _has_index(model, answers, binder.coding, outcomes)
        self.has_utility = np.full(len(cases.alternatives), model.utilities is not None)
        has_difference = self.has_utility & [name != self.reference for name in cases.alternatives]
        self.rows = number_rows(len(self.variables), self.has_index, has_difference)
        self.utilities = self._utilities(binder, answers.considered)
        self.consideration = self._consideration(binder)
        self.first_stages = [
            self._first_stage(binder, *pair) for pair in zip(self.variables, answers.known, strict=True)
        ]

    @cached_property
    def design(self) -> Design:
        stages = zip(self.first_stages, self.answers.endogenous, strict=True)
        forms = [*(_less(stage.forms[0], Linear(d)) for stage, d in stages), *self.consideration.forms]
        positions = {label: at for design in self.parts for label, at in design.positions.items()}
        available = np.vstack([design.available for design in self.parts])
        return Design([*forms, *self.utilities.forms], positions, available)

    @cached_property
    def loading(self) -> Array:
        rows, first = self.rows, self.rows.endogenous + int(self.has_index.sum())
        loading = np.eye(rows.size, len(self.design.forms))
        loading[first:] = 0.0
        for j in np.flatnonzero(rows.utility >= 0).tolist():
            loading[rows.utility[j], [first + j, first + self.cases.alternatives.index(self.reference)]] = 1.0, -1.0
        return loading

    @property
    def parts(self) -> list[Design]:
        return [*self.first_stages, self.consideration, self.utilities]

    @cached_property
    def could_be_empty(self) -> Array:
        """The cases that are offered nothing that everyone considers."""
        offered = self.answers.offered
        return ~offered[~self.has_index].any(axis=0) & offered.any(axis=0)

    @property
    def expects_empty(self) -> bool:
        """Are empty sets part of the model? It does not depend on who is in the table."""
        return not self.answers.excluded and bool(self.has_index.all() or self.model.available or self.cases.grouped)

    def means(self, theta: Array) -> Array:
        return self.loading @ self.design.at(theta).value

    def fitted(self, theta: Array) -> Array:
        """The first stages' values: variables by cases."""
        return np.array([stage.at(theta).value[0] for stage in self.first_stages]).reshape(-1, len(self.cases))

    def designs_at(self, endogenous: Array, checked: bool = True) -> tuple[Design, Design]:
        """The consideration indices, and the utilities of all that is offered, at other endogenous values."""
        if np.array_equal(endogenous, self.answers.endogenous):
            return self.consideration, self.offered_utilities[0]
        binder = self._binder_at(endogenous)
        known = self.answers.offered if self.offered_utilities[1] else self.answers.considered
        consideration, utilities = self._consideration(binder), self._utilities(binder, known)
        if checked:
            binder.cases.faults.raise_any()
        return _like(self.consideration, consideration), _like(self.utilities, utilities)

    @cached_property
    def offered_utilities(self) -> tuple[Design, bool]:
        """The utilities of all that is offered and True; if the data lacks some, those of the sets and False."""
        if np.array_equal(self.answers.considered, self.answers.offered):
            return self.utilities, True
        binder = self._binder_at(self.answers.endogenous)
        utilities = self._utilities(binder, self.answers.offered)
        try:
            binder.cases.faults.raise_any()
        except DataError:
            return self.utilities, False
        return _like(self.utilities, utilities), True

    @cached_property
    def index_slopes(self) -> Design:
        """How each consideration index moves with each endogenous variable: a slot for each (variable, index)."""
        count = len(self.variables)
        if count and not (self.consideration.linear and self.degree("consideration") <= 1):
            raise ModelError(
                "With empty sets excluded, consideration= must be linear in its coefficients and in the endogenous "
                "variables, whose values among the excluded are unknown. Make a transformed column the endogenous "
                "variable, or set empty_sets='observed' if the survey could have held such people."
            )
        points = np.eye(count + 1, count, -1)[:, :, None] * np.ones(len(self.cases))
        forms = [self._consideration(self._binder_at(point)).forms for point in points] if count else []
        slopes = [_less(one, zero) for at_one in forms[1:] for one, zero in zip(at_one, forms[0], strict=True)]
        return Design(slopes, self.consideration.positions, np.tile(self.consideration.available, (count, 1)))

    def degree(self, keyword: str) -> float:
        """That of a keyword's expressions as polynomials in the endogenous variables; infinite if they are none."""
        every = trees(getattr(self.model, keyword), self.cases.alternatives, keyword)
        return max((degree(tree, alt, self.variables) for alt, tree in every), default=0)

    def curved_keyword(self) -> str:
        """The keyword of an equation that is not linear in its coefficients, given that there is one."""
        if not self.utilities.linear:
            return "utilities"
        return "endogenous" if self.consideration.linear else "consideration"

    def _binder_at(self, endogenous: Array) -> Binder:
        columns = columns_of(self.variables, self.cases, endogenous, self.answers.known)
        return self.model.binder(self.model.arrange(self.cases.with_columns(columns), self.coding), self.coding)

    def _slots(self, which: Array) -> list[Slot]:
        return [Slot(self.cases.alternatives[j]) for j in np.flatnonzero(which)]

    def _utilities(self, binder: Binder, needed: Array) -> Design:
        if self.model.utilities is None:
            return Design([], {}, needed[:0])
        return binder.design(self.model.utilities, self._slots(self.has_utility), needed, reference=self.reference)

    def _consideration(self, binder: Binder) -> Design:
        offered = self.answers.offered[self.has_index]
        return binder.design(self.model.consideration or 0, self._slots(self.has_index), offered, "consideration")

    def _first_stage(self, binder: Binder, variable: Endogenous, known: Array) -> Design:
        name, expression = variable.name, variable.first_stage
        with self.cases.faults.gathering():
            if labels.find(name, self.cases.alternatives) is not None:
                raise ModelError(f"{name!r} names both an endogenous variable and an alternative. Rename one of them.")
            if degree(parse(str(expression)), variable.alt, self.variables):
                raise ModelError(
                    f"The first stage of {name!r} holds an endogenous variable. Use exogenous columns only: the "
                    "errors of several first stages are correlated already."
                )
        return binder.design(expression, [Slot(variable.alt)], known[None], "endogenous")


def _has_index(model: ProbitKeywords, answers: Answers, coding: Coding, outcomes: bool) -> Array:
    """Which alternatives have a consideration equation: all but those that everyone considers."""
    cases = answers.cases
    if model.consideration is None:
        return np.zeros(len(cases.alternatives), dtype=bool)
    indexed = coding.learnt.get("indexed")
    if indexed is None:
        indexed = [cases.alternatives[j] for j in answers.columns]
        declined = (answers.offered & ~answers.considered & answers.counted).any(axis=1)
        varying = [name for name, varies in zip(cases.alternatives, declined, strict=True) if varies]
        if coding.labels is not None:
            stated = by_alternative(model.consideration, cases.alternatives, "consideration")
            mentioned = _mentioned(model, cases.alternatives, coding.labels) or stated
            indexed = [name for name in indexed if (name in stated and name in mentioned) or name in varying]
        elif outcomes:
            for name in (name for name in indexed if name not in varying):
                cases.notes.append(f"Everyone considers {name!r}, so it has no consideration equation and no rho.")
            indexed = varying
        coding.learnt["indexed"] = indexed
    has_index = np.isin(cases.alternatives, indexed)
    for j in np.flatnonzero(~has_index):
        if (declined := answers.offered[j] & ~answers.considered[j] & answers.counted).any():
            cases.fault(
                f"{cases.alternatives[j]!r} is not considered in {cases.name_cases(declined)}, but everyone "
                "considered it in the data that was fitted. Leave those cases out, or fit the model with them."
            )
    return has_index


def _mentioned(model: ProbitKeywords, alternatives: Sequence[str], given: Sequence[str]) -> list[str]:
    """The alternatives for which some given or fixed parameter belongs to a consideration equation."""
    consideration, utilities = (
        {name.name for _, tree in trees(getattr(model, keyword), alternatives, keyword) for name in names(tree)}
        for keyword in ("consideration", "utilities")
    )
    own = consideration - utilities
    parameters = map(Parameter.from_label, [*given, *(model.fixed or ())])
    indices = [p.index[0] for p in parameters if p.index and p.name in {"corr_in", "rho", "cov_in", *own}]
    parts = {part.strip() for index in indices for part in (index, *index.split(","))}
    found = [name for name in alternatives if name in parts]
    return list(alternatives) if found and isinstance(model.consideration, Mapping) else found


def _less(form: Form, other: Form) -> Form:
    return algebra.combine("+", [form, algebra.combine("neg", [other])])


def _like(original: Design, rebound: Design) -> Design:
    """A design bound afresh, with its coefficients at the original's positions."""
    return Design(rebound.forms, original.positions, rebound.available, original.differences, original.known)
