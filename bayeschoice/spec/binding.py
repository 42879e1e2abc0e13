"""Joining expressions to a table: names become columns and coefficients."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeschoice.data import labels
from bayeschoice.data.cases import LARGEST, Cases
from bayeschoice.errors import MismatchError, ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec import algebra
from bayeschoice.spec.algebra import Form, Linear
from bayeschoice.spec.design import Design
from bayeschoice.spec.expressions import Apply, Name, Node, Number, Text, names, parse
from bayeschoice.spec.parameters import MOST_PARAMETERS, Coding, Layout, Parameter, squeezed

type Setting = str | float | Mapping[str, str | float]


@dataclass(frozen=True)
class Slot:
    """What one row of a design stands for. An equation that belongs to no alternative has ``Slot()``."""

    alt: str | None = None
    episode: int | None = None


def by_alternative(setting: Any, alternatives: Sequence[str], keyword: str) -> dict[str, Any]:
    """One value for every alternative, or a dict by alternative, as a dict whose keys have been checked."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(alternatives, setting)
    found = {}
    for key, value in setting.items():
        place = labels.find(key, alternatives)
        if place is None:
            hint = suggestion(key, alternatives) or f" They are {listing(alternatives, 20)}."
            raise ModelError(f"{keyword}= names {key!r}, which is not an alternative.{hint}")
        found[alternatives[place]] = value
    return found


class Binder:
    """Turns a model's expressions into arrays and designs, and gathers their coefficients in one layout.

    Mistakes go to ``cases.faults``. ``declared`` holds the keys of ``priors`` and ``fixed``.
    """

    def __init__(self, cases: Cases, coding: Coding, declared: Sequence[str] = ()) -> None:
        self.cases = cases
        self.coding = coding
        self.layout = Layout()
        self._declared = {squeezed(key) for key in declared}
        self._declared_names = {key.partition("[")[0] for key in self._declared}
        self._seen: dict[str, Parameter] = {}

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
        """Slots by cases, from numbers, columns or expressions without coefficients."""
        values = np.full((len(slots), len(self.cases)), default)
        for row, (slot, given) in enumerate(zip(slots, self._by_slot(setting, slots, keyword), strict=True)):
            if given is not None:
                with self.cases.faults.gathering():
                    values[row] = np.where(needed[row], self._values(given, slot, needed[row], keyword), default)
        return values

    def per_case(self, setting: str | float, keyword: str) -> Array:
        """One number for each case."""
        return self.data(setting, [Slot()], np.ones((1, len(self.cases)), dtype=bool), keyword, default=1.0)[0]

    def design(
        self,
        setting: Setting,
        slots: Sequence[Slot],
        available: Array,
        keyword: str = "utilities",
        reference: str | None = None,
    ) -> Design:
        """Slots by cases as a function of the coefficients. Give ``reference`` if only differences count."""
        forms: list[Form] = []
        for slot, given, needed in zip(slots, self._by_slot(setting, slots, keyword), available, strict=True):
            form: Form = Linear()
            with self.cases.faults.gathering():
                if given is None:
                    raise ModelError(f"{keyword}= has nothing for {slot.alt!r}. Add it; 0 is a valid expression.")
                form = self._form(parse(str(given)), slot, needed)
            forms.append(form)
        used = dict.fromkeys(label for form in forms for leaf in algebra.leaves(form) for label in leaf.slopes)
        parameters = [self._seen[label] for label in used]
        zeros: list[str] = []
        if reference is not None:
            zeros = self._reference_zeros(parameters, forms, available, keyword, reference)
        self.layout.zeros.update(zeros)
        positions = {p.label: self.layout.add(p) for p in parameters if p.label not in zeros}
        return Design(forms, positions, available, differences=reference is not None)

    def is_coefficient(self, node: Name) -> bool:
        return not node.quoted and (node.name.startswith(("asc", "b_")) or node.name in self._declared_names)

    def _by_slot(self, setting: Setting | None, slots: Sequence[Slot], keyword: str) -> list[str | float | None]:
        if not isinstance(setting, Mapping):
            return [setting] * len(slots)
        alternatives = list(dict.fromkeys([*self.cases.alternatives, *(str(slot.alt) for slot in slots)]))
        found = by_alternative(setting, alternatives, keyword)
        return [found.get(str(slot.alt)) for slot in slots]

    def _values(self, given: str | float, slot: Slot, needed: Array, keyword: str) -> algebra.Value:
        if not isinstance(given, str):
            return float(given)
        column = given.replace("{alt}", str(slot.alt))
        if self.cases.header(column) is not None:
            return self.cases.numbers(column, slot.alt, needed, limit=keyword == "maximum")
        form = self._form(parse(given), slot, needed)
        if not isinstance(form, Linear) or form.slopes:
            raise ModelError(f"{keyword}={given!r} has a coefficient in it. Use numbers and columns only.")
        return form.offset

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
        form = algebra.combine(node.operation, [self._form(part, slot, needed) for part in node.arguments])
        return self._finite(form, node, slot, needed) if isinstance(form, Linear) else form

    def _finite(self, form: Linear, node: Node, slot: Slot, needed: Array) -> Linear:
        """Catch ``log(0)`` and the like where they arise, before a comparison can hide them."""
        bad = np.zeros(len(self.cases), dtype=bool)
        for values in (form.offset, *form.slopes.values()):
            bad |= ~(np.abs(values) < LARGEST)
        if not bad.any():
            return form
        if (bad & needed).any():
            columns = [self._column_name(name, slot) for name in names(node) if not self.is_coefficient(name)]
            if not columns:
                raise ModelError(node.marked("This is not a finite number. Correct it."))
            remedy = f"Correct {listing(map(repr, columns))} there, or write it otherwise, as in log(1 + x)."
            self.cases.row_fault(
                (node.text, remedy),
                self.cases.rows(slot.alt)[bad & needed],
                lambda rows: f"{node.text} is not finite in {self.cases.name_rows(rows)}. {remedy}",
            )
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
        if node.name == "episode" and slot.episode is not None and not node.quoted:
            return Linear(float(slot.episode))
        return Linear(self.cases.numbers(self._existing_column(node, slot), slot.alt, needed))

    def _equals_text(self, node: Apply, slot: Slot, needed: Array) -> algebra.Value:
        name, text = sorted(node.arguments, key=lambda side: isinstance(side, Text))
        if not (isinstance(name, Name) and isinstance(text, Text)) or self.is_coefficient(name):
            raise ModelError(node.marked("Quoted text can only be compared with a column or alt."))
        if name.text == "alt" and slot.alt is not None:
            return float(slot.alt in by_alternative({text.value: 1}, self.cases.alternatives, "alt"))
        column = self._existing_column(name, slot)
        levels = self.cases.levels(column)
        place = labels.find(text.value, levels)
        codes = self.cases.codes(column, levels, slot.alt, needed)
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
        dims, options = [], []
        for place, part in enumerate(node.index):
            dim, entries = self._index(node, name, place, part, slot, needed)
            dims.append(dim)
            options.append(entries)
        slopes: algebra.Slopes = {}
        for entry in itertools.product(*options):
            parameter = Parameter(name, tuple(level for level, _ in entry), "_".join(dims))
            if any(dummy is None for _, dummy in entry):
                self.layout.zeros.add(parameter.label)
                continue
            self._seen[parameter.label] = parameter
            slope: algebra.Value = 1.0
            for _, dummy in entry:
                slope = slope * dummy
            slopes[parameter.label] = slope
        return Linear(0.0, slopes)

    def _index(
        self, node: Name, name: str, place: int, part: Name | Number | Text, slot: Slot, needed: Array
    ) -> tuple[str, list]:
        """One part of ``b[...]``: its dimension, and each level with its dummy (None for the first level)."""
        if part.text in ("alt", "episode") and getattr(slot, part.text) is not None:
            return part.text, [(str(getattr(slot, part.text)), 1.0)]
        if not isinstance(part, Name):
            return "level", [(labels.label_text(part.value), 1.0)]
        if part.name in self.cases.alternatives and self.cases.header(part.name) is None:
            return "alt", [(part.name, 1.0)]
        column = self._existing_column(part, slot)
        known = self.coding.learnt.setdefault("levels", {})
        if column not in known:
            known[column] = self._levels(column, name, place, len(node.index))
        codes = self.cases.codes(column, known[column], slot.alt, needed)
        dummies = [(level, 1.0 * (codes == i) if i else None) for i, level in enumerate(known[column])]
        return re.sub(r"\W", "_", part.name), dummies

    def _levels(self, column: str, name: str, place: int, parts: int) -> list[str]:
        seen = self.cases.levels(column)
        if len(seen) > MOST_PARAMETERS:
            raise MismatchError(f"{name}[{column}] has {len(seen):,} levels. For a number, write {name} * {column}.")
        if self.coding.labels is None:
            if len(seen) == 1:
                self.cases.notes.append(f"The column {column!r} is always {seen[0]!r}, so {name} has no level to fit.")
            return seen
        indices = [p.index[0] for p in map(Parameter.from_label, self.coding.labels) if p.name == name and p.index]
        split = [index.split(",") if parts > 1 else [index] for index in indices]
        given = list(dict.fromkeys(index[place].strip() for index in split if len(index) == parts))
        if not seen or (seen[0] in given and len(seen) > len(given)):
            return seen
        # The one level without a coefficient is the first. The data may not hold it.
        first = "(first level)" if seen[0] in given else seen[0]
        return list(dict.fromkeys([first, *given, *seen]))

    def _reference_zeros(
        self, parameters: list[Parameter], forms: list[Form], available: Array, keyword: str, reference: str
    ) -> list[str]:
        """The reference's share of each ``b[alt]`` that multiplies something equal across alternatives."""
        known = self.coding.learnt.setdefault("reference_zeros", {})
        if keyword in known:
            return known[keyword]
        groups: dict[str, list[str]] = {}
        for parameter in parameters:
            dims = parameter.dim.split("_")
            if "alt" in dims[: len(parameter.index)]:
                index = list(parameter.index)
                index[dims.index("alt")] = reference
                groups.setdefault(Parameter(parameter.name, tuple(index)).label, []).append(parameter.label)
        groups = {label: group for label, group in groups.items() if label in group}
        trial = Design(forms, {p.label: i for i, p in enumerate(parameters)}, available, differences=True)
        zeros = [label for label, group in groups.items() if trial.moves_all_alike(group)]
        if self.coding.labels is not None:  # a user may give one all the same, or leave out one that moves nothing
            given = {squeezed(label) for label in self.coding.labels}
            left_out = [label for label in groups if squeezed(label) not in given]
            zeros = [label for label in left_out if label in zeros or trial.moves_all_alike([label])]
        known[keyword] = zeros
        return known[keyword]
