"""An aim or an outlay: an expression in a forecast's measures and the data's columns, with a value for each case."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, ModelError, listing, suggestion
from bayeschoice.forecasting.simulation import Predictions
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.algebra import Linear, Value
from bayeschoice.terms.expressions import Apply, Name, Node, Number, parse

type Formula = Callable[[Cases, Predictions], Value]


class Formulas:
    """Reads expressions for one model and table. Every mistake in them is raised now, and none when they are used."""

    def __init__(self, baseline: Problem, measures: Mapping[str, Measure]) -> None:
        self.cases = baseline.cases
        self.measures = {name: measure for name, measure in measures.items() if measure.averaged}
        self.coords = {**baseline.coords(), **{dim: at for m in measures.values() for dim, at in m.coords.items()}}
        self.read: set[str] = set()  # the measures that the expressions use

    def aim(self, text: Any, keyword: str) -> Formula:
        if not isinstance(text, str):
            raise ModelError(f"{keyword}= takes an expression, such as '1 - share[away]' or 'logsum', not {text!r}.")
        return self._formula(parse(text), None)

    def outlay(self, spend: Any) -> Formula:
        """``sum_j spend_j * take-up_j``, where take-up is the model's first measure; or an expression as an aim is."""
        if not isinstance(spend, Mapping):
            return self.aim(spend, "spend")
        take_up, terms = next(iter(self.measures)), []
        if self.measures[take_up].dims != ("alt",) or not spend:
            raise ModelError("spend= takes a dict by alternative, or an expression such as 'subsidy * share[town]'.")
        for key, text in spend.items():
            place = self._place(key, "alt", "spend=")
            if not isinstance(text, str | Real):
                raise ModelError(f"spend= takes a column, an expression or a number for {key!r}, not {text!r}.")
            alt = str(self.coords["alt"][place])
            quoted = f"`{text}`" if self.cases.header(str(text).replace("{alt}", alt)) is not None else str(text)
            terms.append(_applied("*", [self._formula(parse(quoted), alt), self._cell(take_up, (place,))]))
        return _applied("+", terms)

    def _formula(self, node: Node, alt: str | None) -> Formula:
        if isinstance(node, Number):
            return lambda cases, found: node.value
        if isinstance(node, Apply):
            return _applied(node.operation, [self._formula(argument, alt) for argument in node.arguments])
        if not isinstance(node, Name):
            raise ModelError(
                node.marked("Quoted text can stand only in square brackets here. Use a column of 0 and 1.")
            )
        index = [part.name if isinstance(part, Name) else part.value for part in node.index]
        if node.name not in self.measures or node.quoted:
            return self._column(node, index, alt)
        dims = self.measures[node.name].dims
        if len(index) != len(dims):
            example = f"{node.name}[{', '.join(str(self.coords[dim][0]) for dim in dims)}]" if dims else node.name
            raise ModelError(node.marked(f"Write this in the form {example}."))
        places = [self._place(label, dim, node.text) for label, dim in zip(index, dims, strict=True)]
        return self._cell(node.name, tuple(places))

    def _cell(self, measure: str, places: tuple[int, ...]) -> Formula:
        self.read.add(measure)
        return lambda cases, found: found[measure][places]

    def _column(self, node: Name, index: list[Any], alt: str | None) -> Formula:
        name = node.name.replace("{alt}", str(alt))
        if self.cases.header(name) is None:
            hint = suggestion(name, [*self.measures, *self.cases.frame.columns])
            raise MismatchError(
                node.marked(f"{name!r} is no column, and none of the measures {listing(self.measures)}.{hint}")
            )
        if index:
            if self.cases.row_of is None or len(index) > 1:
                raise ModelError(node.marked("Only a column of long data takes an alternative in square brackets."))
            alt = str(self.coords["alt"][self._place(index[0], "alt", node.text)])
        if alt not in self.cases.alternatives:
            alt = None
            values = self.cases.frame[self.cases.header(name)].reset_index(drop=True)
            if not values.iloc[self.cases.first_row[self.cases.case_of_row]].reset_index(drop=True).equals(values):
                example = f"{name}[{self.cases.alternatives[0]}]"
                raise MismatchError(node.marked(f"{name!r} varies within a case. Say whose it is, as in {example}."))
        return lambda cases, found: np.where(cases.present(alt), cases.raw_numbers(name)[cases.rows(alt)], np.nan)

    def _place(self, label: Any, dim: str, where: str) -> int:
        place = labels.find(labels.label_text(label), map(labels.label_text, self.coords[dim]))
        if place is None:
            hint = suggestion(label, self.coords[dim]) or f" They are {listing(self.coords[dim], 20)}."
            raise ModelError(f"{where} names {label!r}, which is not among the labels of {dim}.{hint}")
        return place


def _applied(operation: str, arguments: list[Formula]) -> Formula:
    def value(cases: Cases, found: Predictions) -> Value:
        values = [argument(cases, found) for argument in arguments]
        form = algebra.combine(operation, [Linear(each) for each in values])
        assert isinstance(form, Linear)
        if operation == "*" and np.isnan(np.sum(form.offset)):  # an unavailable alternative's price may be a gap
            return np.where((values[0] == 0) | (values[1] == 0), 0.0, form.offset)
        return form.offset

    return value


def by_case(formula: Formula, cases: Cases, found: Predictions, keyword: str) -> Array:
    values = np.broadcast_to(formula(cases, found), len(cases))
    if not np.isfinite(values).all():
        raise MismatchError(
            f"{keyword}= is not finite in {cases.name_cases(~np.isfinite(values))}. Look for a gap or text in the "
            "columns that it reads, or a division by 0."
        )
    return values
