"""Joining expressions to a table: names become columns and coefficients."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from bayeschoice.data import labels
from bayeschoice.data.cases import LARGEST, Cases
from bayeschoice.errors import MismatchError, ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.algebra import Form, Linear
from bayeschoice.terms.categories import Categories, IndexPart, Mention
from bayeschoice.terms.design import Design, Known
from bayeschoice.terms.expressions import Apply, Name, Node, Number, Text, names, parse
from bayeschoice.terms.parameters import Bounds, Coding, Layout, Parameter, setting_for, squeezed

OTHERS = "*"  # in a dict by alternative, all that it does not name

type Setting = str | float | Mapping[str, str | float]


@dataclass(frozen=True)
class Slot:
    """What one row of a design stands for. An equation that belongs to no alternative has ``Slot()``.

    Where an alternative has several rows, ``numbers`` tells them apart, under names that expressions can use.
    """

    alt: str | None = None
    numbers: Mapping[str, int] = field(default_factory=dict)


def by_alternative(setting: Any, alternatives: Sequence[str], keyword: str) -> dict[str, Any]:
    """One value for every alternative, or a dict by alternative, as a dict whose keys have been checked."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(alternatives, setting)
    named = {key: value for key, value in setting.items() if key != OTHERS or key in alternatives}
    found = {alternative_named(key, alternatives, keyword): value for key, value in named.items()}
    others = [alt for alt in alternatives if alt not in found] if len(named) < len(setting) else []
    return found | dict.fromkeys(others, setting.get(OTHERS))


def alternative_named(name: object, alternatives: Sequence[str], keyword: str) -> str:
    place = labels.find(name, alternatives)
    if place is None:
        hint = suggestion(name, alternatives) or f" They are {listing(alternatives, 20)}."
        raise ModelError(f"{keyword}= names {name!r}, which is not an alternative.{hint}")
    return alternatives[place]


@dataclass
class _BadCells:
    """Cells that hold no usable value. They are a fault only if nothing multiplies them by 0."""

    cells: Array
    report: Callable[[Array], object]


class Binder:
    """Turns a model's expressions into arrays and designs, and gathers their coefficients in one layout.

    Mistakes go to ``cases.faults``. The keys of ``priors``, ``fixed`` and ``bounds`` name coefficients.
    """

    def __init__(
        self,
        cases: Cases,
        coding: Coding,
        priors: Mapping[str, str] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self.cases = cases
        self.coding = coding
        self.layout = Layout(bounds=bounds)
        self.fixed = fixed or {}
        self.random: Mapping[str, str] = {}
        self._declared_names = {
            Parameter.from_label(key).name for key in (*(priors or ()), *self.fixed, *(bounds or ()))
        }
        self._seen: dict[str, Parameter] = {}
        self._alt_place: dict[str, int] = {}  # by name, where the alternative stands in the index
        self._mentioned: dict[str, Mention] = {}
        self._reads: list[_BadCells | Mention] = []
        self._categories = Categories(cases, coding, "", ())

    def availability(self, setting: Setting | None, slots: Sequence[Slot]) -> Array:
        """Slots by cases: has the case a row for the alternative, and does ``setting`` allow it?"""
        present = np.array([self.cases.present(slot.alt) for slot in slots])
        allowed = self.data(setting, slots, present, "available", default=1.0)
        odd = (present & (allowed != 0) & (allowed != 1)).any(axis=0)
        if odd.any():
            self.cases.fault(f"available={setting!r} must be 0 or 1, and is not in {self.cases.name_cases(odd)}.")
        return present & (allowed != 0)

    def data(
        self,
        setting: Setting | None,
        slots: Sequence[Slot],
        needed: Array,
        keyword: str,
        default: float = 0.0,
    ) -> Array:
        """Slots by cases, from numbers, columns or expressions without coefficients.

        Where the ``default`` is infinite, as a limit's is, so may a column be.
        """
        values = np.full((len(slots), len(self.cases)), default)
        for row, (slot, given) in enumerate(zip(slots, self._by_slot(setting, slots, keyword), strict=True)):
            if given is not None:
                with self.cases.faults.gathering():
                    own = self._values(given, slot, needed[row], keyword, math.isinf(default))
                    values[row] = np.where(needed[row], own, default)
        return values

    def per_case(self, setting: str | float, keyword: str) -> Array:
        """One number for each case."""
        return self.data(setting, [Slot()], np.ones((1, len(self.cases)), dtype=bool), keyword, default=1.0)[0]

    @np.errstate(all="ignore")  # a curve may be infinite where it is tried, which the fit reports
    def design(
        self,
        setting: Setting,
        slots: Sequence[Slot],
        available: Array,
        keyword: str = "utilities",
        reference: str | None = None,
    ) -> Design:
        """Slots by cases as a function of the coefficients. Give ``reference`` if only differences count."""
        self._categories = categories = Categories(self.cases, self.coding, keyword, self.fixed)
        forms: list[Form] = []
        for slot, given, needed in zip(slots, self._by_slot(setting, slots, keyword), available, strict=True):
            form: Form = Linear()
            with self.cases.faults.gathering():
                if given is None:
                    raise ModelError(f"{keyword}= has nothing for {slot.alt!r}. Add it; 0 is a valid expression.")
                form = self._read(parse(str(given)), slot, needed)
            forms.append(form)
        parameters = self._parameters(forms)
        known, differences = self._known(parameters), reference is not None

        @cache
        def trial() -> Design:
            return Design(forms, {label: i for i, label in enumerate(parameters)}, available, differences, known)

        zeros = [] if reference is None else self._reference_zeros(parameters, trial, keyword, reference)
        zeros = [*zeros, *(label for label in parameters if label in self.layout.bases)]
        if categories.undecided:
            categories.choose_bases(trial(), zeros, self.layout.position)
        levels = [label for label, p in parameters.items() if p.name in categories.mentions]
        self.layout.bases |= dict.fromkeys([*categories.bases(), *(at for at in levels if known.fixed.get(at) == 0)])
        left_out = {*zeros, *categories.bases()} - {label for label in self.layout.bases if label in known.fixed}
        self.layout.zeros |= left_out
        positions = {label: self.layout.add(p) for label, p in parameters.items() if label not in left_out}
        design = Design(forms, positions, available, differences, known)
        self.layout.curved |= design.curved_positions
        return design

    def is_coefficient(self, node: Name) -> bool:
        return not node.quoted and (node.name.startswith(("asc", "b_")) or node.name in self._declared_names)

    def _by_slot(self, setting: Setting | None, slots: Sequence[Slot], keyword: str) -> list[str | float | None]:
        if not isinstance(setting, Mapping):
            return [setting] * len(slots)
        alternatives = list(dict.fromkeys([*self.cases.alternatives, *(str(slot.alt) for slot in slots)]))
        found = by_alternative(setting, alternatives, keyword)
        return [found.get(str(slot.alt)) for slot in slots]

    def _values(self, given: str | float, slot: Slot, needed: Array, keyword: str, limit: bool) -> algebra.Value:
        if not isinstance(given, str):
            return float(given)
        column = given.replace("{alt}", str(slot.alt))
        if self.cases.header(column) is not None:
            return self.cases.numbers(column, slot.alt, needed, limit=limit)
        self._categories = Categories(self.cases, self.coding, keyword, ())
        form = self._read(parse(given), slot, needed)
        if not isinstance(form, Linear) or form.slopes:
            raise ModelError(f"{keyword}={given!r} has a coefficient in it. Use numbers and columns only.")
        return form.offset

    def _parameters(self, forms: Sequence[Form]) -> dict[str, Parameter]:
        """By label, in the order in which they are written, and a category's in that of its levels."""
        found: dict[str, Parameter] = {}
        levels = {name: self._categories.parameters(name) for name in self._categories.mentions}
        for label in dict.fromkeys(label for form in forms for leaf in algebra.leaves(form) for label in leaf.slopes):
            if label in self._seen:
                found[label] = self._seen[label]
            elif mention := self._mentioned.get(label):
                found |= {p.label: p for p in levels[mention.name] if mention.may_read(p.index)}
        return found

    def _known(self, parameters: Mapping[str, Parameter]) -> Known:
        fixed = {label: setting_for(p, self.fixed) for label, p in parameters.items() if self.fixed}
        random = [label for label, p in parameters.items() if self.random and setting_for(p, self.random) is not None]
        held = {label: value for label, value in fixed.items() if value is not None}
        return Known(held, random, self.cases.counts, {label: p.name for label, p in parameters.items()})

    def _read(self, node: Node, slot: Slot, needed: Array) -> Form:
        """A whole expression. Only now is it known which cells it really reads."""
        self._reads = []
        try:
            form = self._form(node, slot, needed)
        finally:
            for read in self._reads:
                if isinstance(read, _BadCells) and read.cells.any():
                    read.report(read.cells)
        for read in self._reads:  # not after a mistake, which leaves the expression with no coefficients
            if isinstance(read, Mention):
                self._categories.mentions[read.name].append(read)
        return form

    def _note_bad(self, cells: Array, report: Callable[[Array], object]) -> None:
        if cells.any():
            self._reads.append(_BadCells(cells, report))

    def _form(self, node: Node, slot: Slot, needed: Array) -> Form:
        if isinstance(node, Number):
            return Linear(node.value)
        if isinstance(node, Name):
            with self.cases.faults.gathering():
                return self._named(node, slot, needed)
            return Linear(1.0)
        if not isinstance(node, Apply):
            raise ModelError(node.marked("Quoted text can only be compared with a column or alt, by == or !=."))
        if node.operation in ("==", "!=") and any(isinstance(side, Text) for side in node.arguments):
            equal = self._equals_text(node, slot, needed)
            return Linear(equal if node.operation == "==" else 1.0 - equal)
        arguments, ends = [], [len(self._reads)]
        for part in node.arguments:
            arguments.append(self._form(part, slot, needed))
            ends.append(len(self._reads))
        if node.operation in ("*", "/", "and") and ends[-1] > ends[0]:
            reads = [self._reads[start:end] for start, end in itertools.pairwise(ends)]
            _spare_cells_times_zero(arguments[:1] if node.operation == "/" else arguments, reads)
        form = algebra.combine(node.operation, arguments)
        return self._finite(form, node, slot, needed) if isinstance(form, Linear) else form

    def _finite(self, form: Linear, node: Node, slot: Slot, needed: Array) -> Linear:
        """Catch ``log(0)`` and the like where they arise, before a comparison can hide them."""
        bad = np.zeros(len(self.cases), dtype=bool)
        for values in (form.offset, *form.slopes.values()):
            bad |= ~(np.abs(values) < LARGEST)
        if not bad.any():
            return form

        def report(cells: Array) -> None:
            columns = [self._column_name(name, slot) for name in names(node) if not self.is_coefficient(name)]
            if not columns:
                raise ModelError(node.marked("This is not a finite number. Correct it."))
            remedy = f"Correct {listing(map(repr, columns))} there, or write it otherwise, as in log(1 + x)."
            self.cases.row_fault(
                (node.text, remedy),
                self.cases.rows(slot.alt)[cells],
                lambda rows: f"{node.text} is not finite in {self.cases.name_rows(rows)}. {remedy}",
            )

        self._note_bad(bad & needed, report)
        slopes: algebra.Slopes = {label: np.where(bad, 0.0, slope) for label, slope in form.slopes.items()}
        return Linear(np.where(bad, 1.0, form.offset), slopes)

    def _column_name(self, node: Name, slot: Slot) -> str:
        if "{alt}" in node.name and slot.alt is None:
            raise ModelError(node.marked("This equation belongs to no alternative, so {alt} has no meaning."))
        return node.name.replace("{alt}", str(slot.alt))

    def _existing_column(self, node: Name, slot: Slot) -> str:
        name = self._column_name(node, slot)
        if self.cases.header(name) is None:
            hint = self.cases.hint(name)
            rule = "A coefficient's name starts with asc or b_, or stands in priors= or fixed=."
            raise MismatchError(node.marked(f"The data has no column {name!r}.{hint} {rule}"))
        return name

    def _named(self, node: Name, slot: Slot, needed: Array) -> Linear:
        if self.is_coefficient(node):
            return self._coefficient(node, slot, needed)
        if node.index:
            raise ModelError(node.marked("Only a coefficient takes square brackets. Start its name with b_."))
        if node.name in slot.numbers and not node.quoted:
            return Linear(float(slot.numbers[node.name]))
        column = self._existing_column(node, slot)
        values, bad = self.cases.numbers_and_gaps(column, slot.alt)
        self._note_bad(bad & needed, lambda cells: self.cases.numbers(column, slot.alt, cells))
        return Linear(values)

    def _equals_text(self, node: Apply, slot: Slot, needed: Array) -> algebra.Value:
        name, text = sorted(node.arguments, key=lambda side: isinstance(side, Text))
        if not (isinstance(name, Name) and isinstance(text, Text)) or self.is_coefficient(name):
            raise ModelError(node.marked("Quoted text can only be compared with a column or alt."))
        if name.text == "alt" and slot.alt is not None:
            return float(slot.alt == alternative_named(text.value, self.cases.alternatives, "alt"))
        column = self._existing_column(name, slot)
        levels = self.cases.levels(column)
        place = labels.find(text.value, levels)
        codes = self._codes(column, levels, slot, needed)
        if place is None:
            note = f"The column {column!r} never holds {text.value!r}.{suggestion(text.value, levels)}"
            self.cases.notes.append(note)
        return 1.0 * (codes == place)

    def _coefficient(self, node: Name, slot: Slot, needed: Array) -> Linear:
        name = self._column_name(node, slot)
        if "/" in name or "[" in name:
            raise ModelError(node.marked(f"{name!r} cannot name a coefficient. Write [alt] in place of {{alt}}."))
        if name in self.cases.frame.columns:
            self.cases.notes.append(f"{name!r} is read as a coefficient. For the column, write `{name}`.")
        parts = [self._index_part(node, name, place, slot, needed) for place in range(len(node.index))]
        mention = Mention(name, parts, needed)
        for place, part in enumerate(parts):
            if part.dim == "alt" and part.column is None:
                self._alt_place.setdefault(name, place)
        if not any(part.column for part in parts) or self._released_coding:
            return self._as_listed(mention)
        self._reads.append(mention)
        place_holder = f"{name} {len(self._mentioned)}"  # so that the order does not depend on the data's levels
        self._mentioned[place_holder] = mention
        slopes: algebra.Slopes = {place_holder: 0.0}
        return Linear(0.0, slopes | {mention.parameter(index).label: 1.0 * cells for index, cells in mention.read()})

    @property
    def _released_coding(self) -> bool:
        """Under version 1, each column had levels of its own, and the first was always left out."""
        return self.coding.version == 1 and self.coding.labels is None

    def _as_listed(self, mention: Mention) -> Linear:
        slopes: algebra.Slopes = {}
        for index in mention.indices():
            parameter = mention.parameter(index)
            columns = [(p, level) for p, level in zip(mention.parts, index, strict=True) if p.column]
            if any(level == part.levels[0] for part, level in columns):
                self.layout.zeros.add(parameter.label)
                continue
            self._seen[parameter.label] = parameter
            slopes[parameter.label] = math.prod((p.codes == p.levels.index(level) for p, level in columns), start=1.0)
        return Linear(0.0, slopes)

    def _index_part(self, node: Name, name: str, place: int, slot: Slot, needed: Array) -> IndexPart:
        part = node.index[place]
        if (own := slot.alt if part.text == "alt" else slot.numbers.get(part.text)) is not None:
            return IndexPart(part.text, [str(own)])
        if not isinstance(part, Name):
            return IndexPart("level", [labels.label_text(part.value)])
        if part.name in self.cases.alternatives and self.cases.header(part.name) is None:
            return IndexPart("alt", [part.name])
        column = self._existing_column(part, slot)
        if self._released_coding:
            levels = self.coding.learnt["levels"].setdefault(column, self.cases.levels(column))
        else:
            levels = self._categories.levels(name, place, len(node.index), column)
        return IndexPart(re.sub(r"\W", "_", part.name), levels, column, self._codes(column, levels, slot, needed))

    def _codes(self, column: str, levels: Sequence[str], slot: Slot, needed: Array) -> Array:
        codes = self.cases.places(column, levels, slot.alt)
        self._note_bad((codes < 0) & needed, lambda cells: self.cases.codes(column, levels, slot.alt, cells))
        return codes

    def _reference_zeros(
        self, parameters: Mapping[str, Parameter], trial: Callable[[], Design], keyword: str, reference: str
    ) -> list[str]:
        """The reference's share of each ``b[alt]`` that multiplies something equal across alternatives."""
        known = self.coding.learnt.setdefault("reference_zeros", {})
        if keyword in known:
            return known[keyword]
        groups: dict[str, list[str]] = {}
        for label, parameter in parameters.items():
            if (place := self._alt_place.get(parameter.name, len(parameter.index))) < len(parameter.index):
                index = (*parameter.index[:place], reference, *parameter.index[place + 1 :])
                groups.setdefault(Parameter(parameter.name, index).label, []).append(label)
        groups = {label: group for label, group in groups.items() if label in group}
        zeros = [label for label, group in groups.items() if trial().moves_all_alike(group)]
        if self.coding.labels is not None:  # a user may give one all the same, or leave out one that moves nothing
            given = {squeezed(label) for label in self.coding.labels}
            left_out = [label for label in groups if squeezed(label) not in given]
            zeros = [label for label in left_out if label in zeros or trial().moves_all_alike([label])]
        known[keyword] = zeros
        return known[keyword]


def _spare_cells_times_zero(factors: Sequence[Form], reads: Sequence[Sequence[_BadCells | Mention]]) -> None:
    """Where a factor is 0, and that is no stand-in for a bad value, the others' cells are not read."""
    spared = []
    for factor, own in zip(factors, reads, strict=False):
        bad = np.any([read.cells for read in own if isinstance(read, _BadCells)], axis=0)
        spared.append(algebra.is_zero(factor) & ~bad)
    for (one, zero), (other, own) in itertools.product(enumerate(spared), enumerate(reads)):
        for read in own if one != other else ():
            read.cells = read.cells & ~zero
