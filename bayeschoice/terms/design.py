"""Utilities as a function of the parameter vector: a sparse design matrix, plus whatever is not linear."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayeschoice.numerics import design_matrix
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.algebra import Form, Linear, Value
from bayeschoice.terms.curves import Curve, Leaf, prepared
from bayeschoice.terms.dimensions import natural_sizes

type Varying = Mapping[int, Array]

_TRIALS = 20  # of points at which a curved design may be defined


@dataclass(frozen=True)
class Known:
    """What the model says besides: ``fixed`` values and ``random`` coefficients by label, and each case's count.

    ``names`` has the name that a label shares with its other levels or alternatives.
    """

    fixed: Mapping[str, float] = field(default_factory=dict)
    random: Collection[str] = ()
    counts: Array | None = None
    names: Mapping[str, str] = field(default_factory=dict)


class Design:
    """Slots (alternatives, goods or equations) by cases, for any ``theta``. Unavailable cells are 0.

    The linear part is a list of ``entries``, each (slot, row of ``columns``, position in ``theta``). A column
    that many slots use is stored once.
    """

    def __init__(
        self,
        forms: Sequence[Form],
        positions: Mapping[str, int],
        available: Array,
        differences: bool = False,
        known: Known | None = None,
    ) -> None:
        self.forms = forms
        self.positions = positions
        self.available = available
        self.differences = differences
        self.known = known or Known()
        self.held = {positions[label]: value for label, value in self.known.fixed.items() if label in positions}
        self.curved: list[tuple[int, Form]] = []
        self._everywhere = available.all(axis=1)
        self._stored: dict[bytes, int] = {}
        entries = []
        for slot, form in enumerate(forms):
            for part in algebra.terms(form):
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

    def name_of(self, label: str) -> str:
        return self.known.names.get(label, label)

    def at(self, theta: Array, varying: Varying | None = None) -> "Utilities":
        """Evaluate. ``varying`` gives some positions a value for each case, in place of that in ``theta``."""
        if varying:
            theta = theta.copy()
            for position in varying:
                theta[position] = 0.0
        value = design_matrix.multiply(self.entries, self.columns, theta, len(self.forms))
        for position, by_case in (varying or {}).items():
            for slot, column in self.linear_slopes.get(position, ()):
                value[slot] += column * by_case
        if self.curved and not varying and (quick := self._by_curves(value, theta)):
            return quick
        slopes = []
        for slot, form in self.curved:
            part, part_slopes = self.evaluate(form, theta, varying or {})
            value[slot] += self._masked(slot, part)
            slopes += [(slot, position, self._masked(slot, slope)) for position, slope in part_slopes.items()]
        return Utilities(value, self, theta.size, slopes)

    @cached_property
    def linear_slopes(self) -> dict[int, list[tuple[int, Array]]]:
        """By position, each slot in whose linear part it stands, and its column there."""
        found: dict[int, list[tuple[int, Array]]] = {}
        for slot, column, position in self.entries.tolist():
            found.setdefault(position, []).append((slot, self.columns[column]))
        return found

    def _by_curves(self, linear: Array, theta: Array) -> "Utilities | None":
        """The quick way, which serves where every cell is finite. `evaluate` knows which cells need not be."""
        value, tapes = linear.copy(), [list[Any]() for _ in self.curved]
        with np.errstate(all="ignore"):
            for (slot, curve), tape in zip(self.curves, tapes, strict=True):
                value[slot] += curve.value(theta, tape)
            if not np.isfinite(value.sum()):
                return None
        if not self._everywhere.all():
            value *= self.available
        return _TapedUtilities(value, self, theta.copy(), tapes)

    @cached_property
    def curves(self) -> list[tuple[int, Curve | Leaf]]:
        return [(slot, prepared(form, self.positions)) for slot, form in self.curved]

    def evaluate(self, form: Form, theta: Array, varying: Varying) -> tuple[Value, dict[int, Value]]:
        """Any part of an expression, with its derivatives by position."""

        def coefficient(label: str) -> Value:
            position = self.positions.get(label)
            return 0.0 if position is None else varying.get(position, theta[position])

        value, slopes = algebra.evaluate(form, coefficient)
        return value, {self.positions[label]: slope for label, slope in slopes.items() if label in self.positions}

    @cached_property
    def curved_positions(self) -> set[int]:
        labels = (label for _, form in self.curved for leaf in algebra.leaves(form) for label in leaf.slopes)
        return {self.positions[label] for label in labels if label in self.positions}

    @property
    def sizes(self) -> Array:
        """By position, how large the data's units make a coefficient under a curve."""
        return self._natural[0]

    @property
    def centres(self) -> Array:
        """And where they put it: at 0, but for a constant under ``exp``."""
        return self._natural[1]

    @cached_property
    def _natural(self) -> tuple[Array, Array]:
        held = {label: abs(value) or 1.0 for label, value in self.known.fixed.items()}
        return natural_sizes(self.forms, self.available, self.positions, held)

    @cached_property
    def generic(self) -> "Utilities":
        """The utilities at a point with nothing special about it, to see which coefficient moves what."""
        return next(self.generic_points(), None) or self.slopes_at(self.centres + 0.5 * self.sizes)

    def generic_points(self) -> Iterator["Utilities"]:
        """The slopes at unrelated points where they are finite. A linear design has the same at all."""
        if self.linear:
            yield self.slopes_at(np.zeros(max(self.positions.values(), default=-1) + 1))
            return
        rng = np.random.default_rng(0)
        for trial in range(_TRIALS):
            signs = rng.choice([-1, 1], self.sizes.size) if trial else 1
            utilities = self.slopes_at(self.centres + signs * self.sizes * rng.uniform(0.2, 0.8, self.sizes.size))
            if all(np.isfinite(slope).all() for *_, slope in utilities.curved_slopes):
                yield utilities

    def moves_all_alike(self, labels: Sequence[str]) -> bool:
        """Does raising these coefficients together leave every difference between slots as it is?"""
        wanted = {self.positions[label] for label in labels}
        # Where slopes depend on the coefficients, slots compare only if they see the same values.
        utilities = self.generic if self.linear else self.exact_slopes(np.full(self.generic.size, 1e-6), {})
        total = np.zeros(self.available.shape)
        for slot, position, slope in utilities.slopes():
            if position in wanted:
                total[slot] += slope
        highest = np.where(self.available, total, -np.inf).max(axis=0)
        lowest = np.where(self.available, total, np.inf).min(axis=0)
        return bool(np.all(highest - lowest <= 1e-12 * np.abs(total).max()))

    def slopes_at(self, theta: Array) -> "Utilities":
        """With the fixed values in place, and the random coefficients spread over the cases."""
        theta = theta.copy()
        theta[list(self.held)] = list(self.held.values())
        varying = {}
        for at in sorted(self.curved_positions & {self.positions.get(label) for label in self.known.random}):
            spread = np.random.default_rng(at).uniform(0, 1, self.available.shape[1])
            varying[at] = theta[at] + (theta[at] or 1.0) * spread
        return self.exact_slopes(theta, varying)

    def exact_slopes(self, theta: Array, varying: Varying) -> "Utilities":
        """Without the value, so that `check` need not compile anything."""
        slopes = [
            (slot, position, self._masked(slot, slope))
            for slot, form in self.curved
            for position, slope in self.evaluate(form, theta, varying)[1].items()
        ]
        return Utilities(np.empty(0), self, theta.size, slopes)

    def _masked(self, slot: int, values: Value) -> Array:
        if self._everywhere[slot]:
            return np.broadcast_to(np.asarray(values, dtype=float), self.available.shape[1:])
        return np.where(self.available[slot], values, 0.0)

    def _store(self, slot: int, values: Value) -> int:
        return self._stored.setdefault(self._masked(slot, values).tobytes(), len(self._stored))


class Utilities:
    """A design at one ``theta``: its ``value``, slots by cases, and its derivatives."""

    def __init__(self, value: Array, design: Design, size: int, curved_slopes: list[tuple[int, int, Array]]) -> None:
        self.value, self.design, self.size, self._curved_slopes = value, design, size, curved_slopes

    @property
    def curved_slopes(self) -> list[tuple[int, int, Array]]:
        return self._curved_slopes

    def pullback(self, gradient: Array, weights: Array) -> Array:
        """The gradient in ``theta`` of a weighted sum over cases, from each case's gradient in ``value``."""
        total = design_matrix.pullback(self.design.entries, self.design.columns, gradient, weights, self.size)
        for slot, position, slope in self.curved_slopes:
            total[position] += (gradient[slot] * weights) @ slope
        return total

    def by_case(self, gradient: Array, positions: Sequence[int]) -> Array:
        """Each case's own gradient in some coefficients: positions by cases."""
        total = np.zeros((len(positions), gradient.shape[1]))
        for row, position in zip(total, positions, strict=True):
            curved = [(slot, slope) for slot, at, slope in self.curved_slopes if at == position]
            for slot, slope in self.design.linear_slopes.get(position, []) + curved:
                row += gradient[slot] * slope
        return total

    def slopes(self) -> Iterator[tuple[int, int, Array]]:
        """Every (slot, position, derivative by case). A pair can come more than once, and then adds up."""
        for slot, column, position in self.design.entries.tolist():
            if position != design_matrix.OFFSET:
                yield slot, position, self.design.columns[column]
        yield from self.curved_slopes


class _TapedUtilities(Utilities):
    """It goes back along each curve for a gradient, and makes each case's own slopes only if they are asked for."""

    def __init__(self, value: Array, design: Design, theta: Array, tapes: list[list[Any]]) -> None:
        super().__init__(value, design, theta.size, [])
        self._theta, self._tapes = theta, tapes

    @property
    def curved_slopes(self) -> list[tuple[int, int, Array]]:
        self._curved_slopes = self._curved_slopes or self.design.exact_slopes(self._theta, {}).curved_slopes
        return self._curved_slopes

    def pullback(self, gradient: Array, weights: Array) -> Array:
        design = self.design
        total = design_matrix.pullback(design.entries, design.columns, gradient, weights, self.size)
        with np.errstate(all="ignore"):
            weighted = gradient * weights * design.available
            for (slot, curve), tape in zip(design.curves, self._tapes, strict=True):
                if curve.moves:
                    curve.pull(weighted[slot], tape.copy(), total)
            return total if np.isfinite(total.sum()) else super().pullback(gradient, weights)
