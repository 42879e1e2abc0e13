"""Plain records that pass between the families and the shared machinery."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, cast

from bayeschoice.numerics.compiled import Array


@dataclass(slots=True)
class Evaluation:
    """The likelihood at one ``theta``.

    ``values`` holds each term's log likelihood, and ``pullback(weights)`` is the gradient in ``theta`` of
    their weighted sum. Where some coefficients are ``varying``, the gradient goes on with each one's, case by case.
    """

    values: Array
    pullback: Callable[[Array], Array]


@dataclass(frozen=True)
class Measure:
    """Something that a forecast or a predictive check gives.

    A measure ``by_case`` has cases as a further, last dimension, and is averaged over them. ``total`` asks
    for its weighted sum too. ``individual`` measures are kept for ``individual=True`` (under another name, if it is
    one), and one that is not ``averaged`` is for that alone. The mean of a ``ratio`` is that of two others' means.

    Tools go by the rest, and never by its name. A fit must give back its data's mean of a measure that has a
    ``subject``, which is its words, with ``{}`` for the alternative. One that ``responds`` has elasticities.
    """

    title: str
    dims: tuple[str, ...] = ("alt",)
    by_case: bool = True
    total: bool = False
    individual: bool | str = True
    averaged: bool = True
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # of dimensions that depend on the request
    ratio: tuple[str, str] | None = None
    kind: Literal["choice", "rate", "amount"] | None = None  # one alternative a case; any of them; how much of each
    subject: str = ""
    responds: Literal["if asked", "by default"] | None = None


@dataclass(frozen=True)
class ForecastOptions:
    """The further keywords of a forecast. A family that takes any declares them as fields."""

    # Shared tools read these two, which are no fields here.
    conditional = False
    alternatives = cast(Sequence[str] | None, None)

    @classmethod
    def keywords(cls) -> list[str]:
        return [each.name for each in fields(cls)]
