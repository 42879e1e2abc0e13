"""A part of a utility that is not linear, made ready for many evaluations: one pass forward, and one back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms import algebra
from bayeschoice.terms.algebra import Form, Linear, Value


class Leaf:
    """``offset + theta[positions] @ slopes``. Where no slope varies by case, there is one for each position."""

    def __init__(self, form: Linear, positions: Mapping[str, int]) -> None:
        slopes = {positions[label]: slope for label, slope in form.slopes.items() if label in positions}
        self.offset, self.positions = form.offset, np.array(list(slopes), dtype=int)
        self.slopes = np.array(np.broadcast_arrays(*slopes.values()), dtype=float)
        self.moves = bool(slopes)

    def value(self, theta: Array, tape: list[Any]) -> Value:
        return self.offset + theta[self.positions] @ self.slopes if self.moves else self.offset

    def pull(self, gradient: Array, tape: list[Any], total: Array) -> None:
        total[self.positions] += self.slopes @ gradient if self.slopes.ndim > 1 else self.slopes * gradient.sum()


class Curve:
    """An operation on leaves and other curves. ``value`` leaves on the ``tape`` what ``pull`` then takes off it."""

    def __init__(self, operation: str, arguments: "list[Curve | Leaf]") -> None:
        self.function, self.derivatives = algebra.RULES[operation]
        self.arguments = arguments
        self.moves: bool = any(argument.moves for argument in arguments)

    def value(self, theta: Array, tape: list[Any]) -> Value:
        values = [argument.value(theta, tape) for argument in self.arguments]
        value = self.function(*values)
        if self.moves:
            tape.append((value, *values))
        return value

    def pull(self, gradient: Array, tape: list[Any], total: Array) -> None:
        """Add to ``total`` the gradient in ``theta``, from each case's ``gradient`` in this value."""
        for argument, slope in zip(self.arguments[::-1], self.derivatives(*tape.pop())[::-1], strict=True):
            if argument.moves:
                argument.pull(gradient * slope, tape, total)


def prepared(form: Form, positions: Mapping[str, int]) -> Curve | Leaf:
    if isinstance(form, Linear):
        return Leaf(form, positions)
    return Curve(form.operation, [prepared(argument, positions) for argument in form.arguments])
