"""Parameters, their labels and their places in the vector that kernels see."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayeschoice.errors import ModelError

MOST_PARAMETERS = 5_000
CODING_VERSION = 2


@dataclass(frozen=True)
class Parameter:
    """One number. ``dim`` names what its index runs over, and the bounds are those of the model itself."""

    name: str
    index: tuple[str, ...] = ()
    dim: str = ""
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def label(self) -> str:
        return f"{self.name}[{', '.join(self.index)}]" if self.index else self.name

    @classmethod
    def from_label(cls, label: str) -> "Parameter":
        name, _, index = label.partition("[")
        return cls(name.strip(), (index.rstrip()[:-1],) if index else ())


def squeezed(label: object) -> str:
    """A label in the form in which labels are compared: ``asc[work, 2]`` and ``asc[work,2]`` are one."""
    return re.sub(r"\s*([\[\],])\s*", r"\1", str(label).strip())


def setting_for[T](parameter: Parameter, settings: Mapping[str, T]) -> T | None:
    """What ``priors`` or ``fixed`` holds for a parameter: under its label, or else under its name."""
    by_label = {squeezed(key): value for key, value in settings.items()}
    return by_label.get(squeezed(parameter.label), by_label.get(parameter.name))


class Layout:
    """Every parameter of a model on some data, fixed ones included, in the order of the vector ``theta``."""

    def __init__(self, parameters: Iterable[Parameter] = ()) -> None:
        self.parameters: list[Parameter] = []
        self.position: dict[str, int] = {}
        self.zeros: set[str] = set()  # labels that are 0 by convention: the reference and the first levels
        self._indexed: dict[str, bool] = {}
        for parameter in parameters:
            self.add(parameter)

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def labels(self) -> list[str]:
        return list(self.position)

    def add(self, parameter: Parameter) -> int:
        """The parameter's position. The same label is the same parameter everywhere."""
        if self._indexed.setdefault(parameter.name, bool(parameter.index)) != bool(parameter.index):
            raise ModelError(f"{parameter.name!r} stands both with and without square brackets. Rename one of them.")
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
