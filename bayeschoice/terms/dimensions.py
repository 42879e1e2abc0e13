"""How large each coefficient of a curved expression is likely to be, by dimensional analysis.

Terms that are added have the same size, and the argument of ``exp`` and a whole utility have a size of 1. In
logarithms these are linear equations in the coefficients' sizes, and their solution follows the data's units. A
constant under ``exp`` takes up a unit by moving, so its centre is an unknown too.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.algebra import Form, Linear, Value

_RIDGES = (1e-3, 3e-2)  # what the equations leave open is taken to be a pure number, and before that to lie round 0


def natural_sizes(
    forms: Sequence[Form], available: Array, positions: Mapping[str, int], known: Mapping[str, float]
) -> tuple[Array, Array]:
    """A size and a centre for each position. The sizes in ``known`` are given."""
    analysis = _Analysis(list(positions), known)
    for form, cases in zip(forms, available, strict=True):
        analysis.equate([analysis.one, *(analysis.size(term, cases) for term in algebra.terms(form))])
    ridges = np.repeat(_RIDGES, len(positions))
    equations = np.vstack([*analysis.equations, ridges[:, None] * np.eye(ridges.size, ridges.size + 1)])
    logs, shifts = np.linalg.lstsq(equations[:, :-1], -equations[:, -1])[0].reshape(2, -1)
    count, places = max(positions.values(), default=-1) + 1, list(positions.values())
    sizes, centres = np.ones(count), np.zeros(count)
    sizes[places] = [known.get(label, np.exp(log)) for label, log in zip(positions, logs, strict=True)]
    centres[places] = shifts.round(10) + 0.0
    return sizes, centres


class _Analysis:
    """A log size is a row: its loadings on the coefficients' log sizes and centres, then a constant. None is 0."""

    def __init__(self, labels: list[str], known: Mapping[str, float]) -> None:
        self.place = {label: place for place, label in enumerate(labels)}
        self.known = known
        self.one = np.zeros(2 * len(labels) + 1)
        self.equations: list[Array] = []

    def equate(self, sizes: Sequence[Array | None]) -> Array | None:
        rows = [size for size in sizes if size is not None]
        data = [row for row in rows if not row[:-1].any()]
        common = np.mean(data or rows, axis=0) if rows else None
        self.equations += [row - common for row in rows if row[:-1].any() and len(rows) > 1]
        return common

    def size(self, form: Form, cases: Array) -> Array | None:
        if isinstance(form, Linear):
            slopes = [self._term(label, slope, cases) for label, slope in form.slopes.items() if label in self.place]
            return self.equate([self._data(form.offset, cases), *slopes])
        sizes = [self.size(argument, cases) for argument in form.arguments]
        first, last = sizes[0], sizes[-1]
        match form.operation:
            case "+" | "neg" | "min" | "max":
                return self.equate(sizes)
            case "*" | "/":
                return None if first is None or last is None else first + (last if form.operation == "*" else -last)
            case "sqrt":
                return None if first is None else first / 2
            case "**" if isinstance(power := form.arguments[1], Linear) and not power.slopes:
                return None if first is None else first * np.median(power.offset)
            case "**":  # the smaller of the sizes at powers of 0 and 1, so that a factor has room for either
                self.equate([self.one, last])
                return first if first is not None and not first[:-1].any() and first[-1] < 0 else self.one
            case "exp":
                self.equate([self.one, last])
                return self._constant_in(form.arguments[0])
            case "<" | "<=" | ">" | ">=":
                self.equate(sizes)
        return self.one

    def _constant_in(self, exponent: Form) -> Array:
        row = self.one.copy()
        for term in algebra.terms(exponent):
            for label, slope in term.slopes.items() if isinstance(term, Linear) else ():
                if label in self.place and label not in self.known and np.ptp(slope) == 0:
                    row[len(self.place) + self.place[label]] += np.mean(slope)
        return row

    def _term(self, label: str, slope: Value, cases: Array) -> Array | None:
        row = self._data(slope, cases)
        if row is not None and label in self.known:
            row[-1] += np.log(self.known[label])
        elif row is not None:
            row[self.place[label]] = 1.0
        return row

    def _data(self, values: Value, cases: Array) -> Array | None:
        sizes = np.abs(np.broadcast_to(values, cases.shape)[cases])
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        return np.append(self.one[:-1], np.log(np.median(sizes))) if sizes.size else None
