"""Parameters, their labels and their places in the vector that kernels see."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.errors import MismatchError, ModelError, listing

MOST_PARAMETERS = 5_000
CODING_VERSION = 2

type Bounds = Mapping[str, Sequence[float]]
type Params = Mapping[str, float] | pd.Series


@dataclass(frozen=True)
class Parameter:
    """One number. ``dim`` names what its index runs over.

    The bounds are those of the model itself, unless the user has ``bounded`` it. An upper bound that is only
    ``customary`` can be lifted: that holds the words for an estimate that is pressed against it.
    """

    name: str
    index: tuple[str, ...] = ()
    dim: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    customary: str = ""
    bounded: bool = False

    @property
    def label(self) -> str:
        return f"{self.name}[{', '.join(self.index)}]" if self.index else self.name

    def within(self, lower: float, upper: float) -> "Parameter":
        """Under the user's bounds."""
        low, high = max(self.lower, lower), upper if self.customary else min(self.upper, upper)
        if low >= high:
            raise ModelError(
                f"bounds= leaves {self.label} no room: the model holds it between {self.lower:g} and {self.upper:g}. "
                "Give bounds that cover some of that range."
            )
        if (low, high) == (self.lower, self.upper):
            return self
        return replace(self, lower=low, upper=high, bounded=True, customary=self.customary * (high == self.upper))

    @classmethod
    def from_label(cls, label: str) -> "Parameter":
        """For a label that a user wrote, before there is a layout to look it up in."""
        name, _, index = label.partition("[")
        return cls(name.strip(), (index.rstrip()[:-1],) if index else ())


def squeezed(label: object) -> str:
    """A label in the form in which labels are compared: ``asc[work, 2]`` and ``asc[work,2]`` are one."""
    return re.sub(r"\s*([\[\],])\s*", r"\1", str(label).strip())


def check_names(labels: Iterable[str]) -> None:
    """For the parameters that have draws."""
    for name in sorted({Parameter.from_label(label).name for label in labels} & {"chain", "draw"}):
        raise ModelError(
            f"A coefficient cannot be called {name!r}, which is a dimension of a fit's draws. Call it 'b_{name}'."
        )


def setting_for[T](parameter: Parameter, settings: Mapping[str, T]) -> T | None:
    """What ``priors`` or ``fixed`` holds for a parameter: under its label, or else under its name."""
    by_label = {squeezed(key): value for key, value in settings.items()}
    return by_label.get(squeezed(parameter.label), by_label.get(parameter.name))


class Layout:
    """Every parameter of a model on some data, fixed ones included, in the order of the vector ``theta``."""

    def __init__(self, parameters: Iterable[Parameter] = (), bounds: Bounds | None = None) -> None:
        self.parameters: list[Parameter] = []
        self.position: dict[str, int] = {}
        self.bounds = bounds or {}
        self.zeros: set[str] = set()  # labels that are 0 by convention and have no position: references and bases
        self.bases: dict[str, None] = {}  # the levels that others are measured from, whether left out or fixed at 0
        self.curved: set[int] = set()  # the positions of coefficients in which an expression is not linear
        self._indexed: dict[str, bool] = {}
        for parameter in parameters:
            self.add(parameter)

    def copy(self) -> "Layout":
        """To add parameters to."""
        copy = Layout(self.parameters, self.bounds)
        copy.zeros, copy.bases, copy.curved = set(self.zeros), dict(self.bases), set(self.curved)
        return copy

    def check_labels(self) -> None:
        """Refuse labels that would be taken for one another."""
        alike: dict[str, set[str]] = {}
        for label in (*self.position, *self.zeros):
            alike.setdefault(squeezed(label), set()).add(label)
        if clashes := sorted(" and ".join(map(repr, sorted(same))) for same in alike.values() if len(same) > 1):
            raise MismatchError(
                f"The labels {listing(clashes)} differ only in the spaces beside a comma or a bracket. If they are the "
                "same, spell them alike in the data; if not, rename one."
            )

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def labels(self) -> list[str]:
        return list(self.position)

    def labels_at(self, positions: Iterable[int]) -> list[str]:
        return [self.parameters[position].label for position in positions]

    def add(self, parameter: Parameter) -> int:
        """The parameter's position. The same label is the same parameter everywhere."""
        if self._indexed.setdefault(parameter.name, bool(parameter.index)) != bool(parameter.index):
            raise ModelError(f"{parameter.name!r} stands both with and without square brackets. Rename one of them.")
        if self.bounds and (bounds := setting_for(parameter, self.bounds)):
            parameter = parameter.within(*bounds)
        if parameter.label not in self.position:
            if len(self) >= MOST_PARAMETERS:
                raise ModelError(
                    f"The model has more than {MOST_PARAMETERS:,} parameters, with {parameter.name!r} among the "
                    "last. Check that a column in square brackets is a category with few levels."
                )
            self.position[parameter.label] = len(self)
            self.parameters.append(parameter)
        known = self.parameters[self.position[parameter.label]]
        if (known.lower, known.upper) != (parameter.lower, parameter.upper):
            if known.bounded or parameter.bounded:
                raise ModelError(f"{parameter.label} has different bounds in two places. Give it the same in both.")
            raise ModelError(f"{parameter.name!r} is a parameter of the model itself. Rename the coefficient.")
        return self.position[parameter.label]


@dataclass
class Coding:
    """What a model learns from the data that it is fitted to, and must apply unchanged to any other.

    ``learnt`` holds JSON values: levels, percentile caps, the alternatives of long data. Where the
    parameters come from a user and not from a fit, their ``labels`` tell which levels there are. ``version`` is that
    of the rules under which the fit was made: a saved fit goes on meaning what it meant then.
    """

    learnt: dict[str, Any] = field(default_factory=dict)
    labels: tuple[str, ...] | None = None
    version: int = CODING_VERSION
    zeros: tuple[str, ...] = ()  # labels that a larger model holds at 0, and so the bases to prefer


def checked_params(params: Params) -> dict[str, float]:
    try:
        values = {str(label): float(value) for label, value in params.items()}
    except (AttributeError, TypeError, ValueError):
        raise ModelError("Parameters are a dict or a Series from labels, such as 'asc[bus]', to numbers.") from None
    counts = Counter(squeezed(label) for label, _ in params.items())
    if twice := [label for label, count in counts.items() if count > 1]:
        raise ModelError(f"{listing(twice)} is given more than once. Keep one value for each label.")
    if bad := [label for label, value in values.items() if not np.isfinite(value)]:
        raise ModelError(f"{listing(bad)} must be finite. Give a number.")
    return values
