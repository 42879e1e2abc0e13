"""Utilities as a function of the parameter vector: a sparse design matrix, plus whatever is not linear."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec import algebra
from bayeschoice.spec.algebra import Form, Linear, Nonlinear, Value

type Varying = Mapping[int, Array]


class Design:
    """Slots (alternatives, goods or equations) by cases, for any ``theta``. Unavailable cells are 0.

    The linear part is a list of ``entries``, each (slot, row of ``columns``, position in ``theta``). A column
    that many slots use is stored once.
    """

    def __init__(
        self, forms: Sequence[Form], positions: Mapping[str, int], available: Array, differences: bool = False
    ) -> None:
        self.forms = forms
        self.positions = positions
        self.available = available
        self.differences = differences
        self.curved: list[tuple[int, Form]] = []
        self._everywhere = available.all(axis=1)
        self._stored: dict[bytes, int] = {}
        entries = []
        for slot, form in enumerate(forms):
            parts = form.arguments if isinstance(form, Nonlinear) and form.operation == "+" else (form,)
            for part in parts:
                if not isinstance(part, Linear):
                    self.curved.append((slot, part))
                    continue
                if np.any(part.offset):
                    entries.append((slot, self._store(slot, part.offset), design_matrix.OFFSET))
                for label, slope in part.slopes.items():
                    if label in positions:
                        entries.append((slot, self._store(slot, slope), positions[label]))
        self.entries = np.array(entries, dtype=np.int64).reshape(-1, 3)
        self.columns = np.array([np.frombuffer(column) for column in self._stored]).reshape(-1, available.shape[1])
        self._stored.clear()

    @property
    def linear(self) -> bool:
        return not self.curved

    def at(self, theta: Array, varying: Varying | None = None) -> "Utilities":
        """Evaluate. ``varying`` gives some positions a value for each case, in place of that in ``theta``."""
        if varying:
            theta = theta.copy()
            theta[list(varying)] = 0.0
        value = design_matrix.multiply(self.entries, self.columns, theta, len(self.forms))
        for position, by_case in (varying or {}).items():
            for slot, column, _ in self.entries[self.entries[:, 2] == position]:
                value[slot] += self.columns[column] * by_case
        slopes = []
        for slot, form in self.curved:
            part, part_slopes = self.evaluate(form, theta, varying or {})
            value[slot] += self._masked(slot, part)
            slopes += [(slot, position, self._masked(slot, slope)) for position, slope in part_slopes.items()]
        return Utilities(value, self, theta.size, slopes)

    def evaluate(self, form: Form, theta: Array, varying: Varying) -> tuple[Value, dict[int, Value]]:
        """Any part of an expression, with its derivatives by position."""

        def coefficient(label: str) -> Value:
            position = self.positions.get(label)
            return 0.0 if position is None else varying.get(position, theta[position])

        value, slopes = algebra.evaluate(form, coefficient)
        return value, {self.positions[label]: slope for label, slope in slopes.items() if label in self.positions}

    @cached_property
    def generic(self) -> "Utilities":
        """The utilities at a point with nothing special about it, to see which coefficient moves what."""
        size = max(self.positions.values(), default=-1) + 1
        theta = np.random.default_rng(0).uniform(0.3, 0.7, size)
        for form in self.forms:
            for part in algebra.pure_numbers(form):
                for position, slope in self.evaluate(part, theta, {})[1].items():
                    theta[position] = min(theta[position], 0.5 / max(np.nanmax(np.abs(slope)), 1e-300))
        return self._slopes_at(theta)

    def moves_all_alike(self, labels: Sequence[str]) -> bool:
        """Does raising these coefficients together leave every difference between slots as it is?"""
        wanted = {self.positions[label] for label in labels}
        # Where slopes depend on the coefficients, slots compare only if they see the same values.
        utilities = self.generic if self.linear else self._slopes_at(np.full(self.generic.size, 1e-6))
        total = np.zeros(self.available.shape)
        for slot, position, slope in utilities.slopes():
            if position in wanted:
                total[slot] += slope
        highest = np.where(self.available, total, -np.inf).max(axis=0)
        lowest = np.where(self.available, total, np.inf).min(axis=0)
        return bool(np.all(highest - lowest <= 1e-12 * np.abs(total).max()))

    def _slopes_at(self, theta: Array) -> "Utilities":
        """Without the value, so that `check` need not compile anything."""
        slopes = [
            (slot, position, self._masked(slot, slope))
            for slot, form in self.curved
            for position, slope in self.evaluate(form, theta, {})[1].items()
        ]
        return Utilities(np.empty(0), self, theta.size, slopes)

    def _masked(self, slot: int, values: Value) -> Array:
        if self._everywhere[slot]:
            return np.broadcast_to(np.asarray(values, dtype=float), self.available.shape[1:])
        return np.where(self.available[slot], values, 0.0)

    def _store(self, slot: int, values: Value) -> int:
        return self._stored.setdefault(self._masked(slot, values).tobytes(), len(self._stored))


@dataclass(slots=True)
class Utilities:
    """A design at one ``theta``: its ``value``, slots by cases, and its derivatives."""

    value: Array
    design: Design
    size: int
    curved_slopes: list[tuple[int, int, Array]]

    def pullback(self, gradient: Array, weights: Array) -> Array:
        """The gradient in ``theta`` of a weighted sum over cases, from each case's gradient in ``value``."""
        total = design_matrix.pullback(self.design.entries, self.design.columns, gradient, weights, self.size)
        for slot, position, slope in self.curved_slopes:
            total[position] += (gradient[slot] * weights) @ slope
        return total

    def by_case(self, gradient: Array, positions: Sequence[int]) -> Array:
        """Each case's own gradient in some coefficients: positions by cases."""
        total = np.zeros((len(positions), gradient.shape[1]))
        row_of = {position: row for row, position in enumerate(positions)}
        for slot, position, slope in self.slopes():
            if position in row_of:
                total[row_of[position]] += gradient[slot] * slope
        return total

    def slopes(self) -> Iterator[tuple[int, int, Array]]:
        """Every (slot, position, derivative by case). A pair can come more than once, and then adds up."""
        for slot, column, position in self.design.entries.tolist():
            if position != design_matrix.OFFSET:
                yield slot, position, self.design.columns[column]
        yield from self.curved_slopes
