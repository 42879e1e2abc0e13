"""Expressions whose columns have become arrays: their values, and their derivatives in the coefficients."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from bayeschoice.numerics.compiled import Array

type Value = Array | float
type Slopes = dict[str, Value]


@dataclass(frozen=True)
class Linear:
    """``offset + sum of slopes[label] * coefficient``. With no slopes it is plain data."""

    offset: Value = 0.0
    slopes: Slopes = field(default_factory=dict)

    def times(self, factor: Value) -> "Linear":
        no_offset = np.ndim(self.offset) == 0 and self.offset == 0
        offset = 0.0 if no_offset and self.slopes else self.offset * factor
        return Linear(offset, {label: slope * factor for label, slope in self.slopes.items()})


@dataclass(frozen=True)
class Nonlinear:
    operation: str
    arguments: tuple["Form", ...]


type Form = Linear | Nonlinear


def _power_slopes(value: Value, base: Value, exponent: Value) -> tuple[Value, Value]:
    # 0 ** b is 0 for every positive b, although ln 0 is not finite.
    return exponent * np.power(base, exponent - 1), value * np.log(np.where(base == 0, 1.0, base))


def _step(function: Callable[..., Value]) -> tuple[Callable[..., Value], Callable[..., Sequence[Value]]]:
    return (lambda *x: np.asarray(function(*x), dtype=float)), (lambda value, *x: [0.0] * len(x))


def _first_equal(value: Value, *arguments: Value) -> list[Value]:
    winner = np.argmax([np.broadcast_to(x == value, np.shape(value)) for x in arguments], axis=0)
    return [1.0 * (winner == i) for i in range(len(arguments))]


# For each operation: its value, and its derivatives given that value and the arguments.
RULES: dict[str, tuple[Callable[..., Value], Callable[..., Sequence[Value]]]] = {
    "+": (lambda *x: reduce(np.add, x), lambda value, *x: [1.0] * len(x)),
    "neg": (np.negative, lambda value, x: [-1.0]),
    "*": (np.multiply, lambda value, x, y: (y, x)),
    "/": (np.divide, lambda value, x, y: (np.divide(1, y), -value / y)),
    "**": (np.power, _power_slopes),
    "log": (np.log, lambda value, x: [np.divide(1, x)]),
    "exp": (np.exp, lambda value, x: [value]),
    "sqrt": (np.sqrt, lambda value, x: [0.5 / value]),
    "min": (lambda *x: reduce(np.minimum, x), _first_equal),
    "max": (lambda *x: reduce(np.maximum, x), _first_equal),
    "<": _step(np.less),
    "<=": _step(np.less_equal),
    ">": _step(np.greater),
    ">=": _step(np.greater_equal),
    "==": _step(np.equal),
    "!=": _step(np.not_equal),
    "and": _step(lambda *x: reduce(np.logical_and, x)),
    "or": _step(lambda *x: reduce(np.logical_or, x)),
    "not": _step(np.logical_not),
}


def is_data(form: Form) -> bool:
    return isinstance(form, Linear) and not form.slopes


def is_zero(form: Form) -> Array:
    """Where it is 0 whatever the coefficients are."""
    if isinstance(form, Linear):
        return reduce(np.logical_and, (np.equal(slope, 0) for slope in form.slopes.values()), np.equal(form.offset, 0))
    zeros = map(is_zero, form.arguments[:1] if form.operation == "/" else form.arguments)
    if form.operation in ("*", "/", "neg"):
        return reduce(np.logical_or, zeros)
    return reduce(np.logical_and, zeros) if form.operation == "+" else np.array(False)


def combine(operation: str, arguments: Sequence[Form]) -> Form:
    """Apply an operation, staying linear wherever the result is."""
    linear = [form for form in arguments if isinstance(form, Linear)]
    with np.errstate(all="ignore"):
        if all(is_data(form) for form in arguments):
            return Linear(RULES[operation][0](*(form.offset for form in linear)))
        if operation == "+":
            total = Linear(sum(form.offset for form in linear))
            for form in linear:
                _accumulate(total.slopes, form.slopes, 1.0)
            others = [form for form in arguments if isinstance(form, Nonlinear)]
            return Nonlinear("+", (total, *others)) if others else total
        if len(linear) == len(arguments):
            first, last = linear[0], linear[-1]
            if operation == "neg":
                return first.times(-1.0)
            if operation == "*" and is_data(first):
                return last.times(first.offset)
            if operation in ("*", "/") and is_data(last):
                return first.times(last.offset if operation == "*" else np.divide(1.0, last.offset))
    return Nonlinear(operation, tuple(arguments))


def evaluate(form: Form, coefficient: Callable[[str], Value]) -> tuple[Value, Slopes]:
    """The value and its derivatives, by forward differentiation."""
    if isinstance(form, Linear):
        return sum((slope * coefficient(label) for label, slope in form.slopes.items()), form.offset), form.slopes
    values, inner = zip(*(evaluate(argument, coefficient) for argument in form.arguments), strict=True)
    function, derivatives = RULES[form.operation]
    slopes: Slopes = {}
    with np.errstate(all="ignore"):
        value = function(*values)
        for outer, argument_slopes in zip(derivatives(value, *values), inner, strict=True):
            _accumulate(slopes, argument_slopes, outer)
    if form.operation == "*" and any(map(is_data, form.arguments)) and not np.isfinite(np.sum(value)):
        off = values[0 if is_data(form.arguments[0]) else 1] == 0  # a term that is switched off need not be defined
        return np.where(off, 0.0, value), {label: np.where(off, 0.0, slope) for label, slope in slopes.items()}
    return value, slopes


def leaves(form: Form) -> Iterator[Linear]:
    if isinstance(form, Linear):
        yield form
    else:
        for argument in form.arguments:
            yield from leaves(argument)


def terms(form: Form) -> Sequence[Form]:
    """The parts of a sum."""
    return form.arguments if isinstance(form, Nonlinear) and form.operation == "+" else (form,)


def pure_numbers(form: Form) -> Iterator[str]:
    """The labels in the parts that can have no unit: exponents, and arguments of ``exp``."""
    if isinstance(form, Nonlinear):
        if form.operation in ("exp", "**"):
            yield from (label for leaf in leaves(form.arguments[-1]) for label in leaf.slopes)
        for argument in form.arguments:
            yield from pure_numbers(argument)


def _accumulate(total: Slopes, slopes: Slopes, factor: Value) -> None:
    unit = isinstance(factor, float) and factor == 1.0
    for label, slope in slopes.items():
        scaled = slope if unit else np.where(slope == 0, 0.0, slope * factor)
        total[label] = total[label] + scaled if label in total else scaled
