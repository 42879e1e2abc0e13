"""Plain records that pass between the families and the shared machinery."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bayeschoice.numerics.compiled import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from bayeschoice.core.problem import Problem

OUTSIDE = "outside"  # the label of the outside good among the alternatives


@dataclass(slots=True)
class Evaluation:
    """The likelihood at one ``theta``.

    ``values`` holds each term's log likelihood, and ``pullback(weights)`` is the gradient in ``theta`` of
    their weighted sum. A `UtilityProblem` adds ``by_case(positions)``: each case's own gradient in some
    coefficients of the utilities.
    """

    values: Array
    pullback: Callable[[Array], Array]
    by_case: Callable[[Sequence[int]], Array] | None = None


@dataclass(frozen=True)
class Chain:
    """Draws by coordinates, and the sampler's statistics by draw. Stacked, each gains a first dimension."""

    draws: Array
    statistics: dict[str, Array] = field(default_factory=dict)


@dataclass
class Estimate:
    """What a method hands to `Fit`. ``draws`` is chains by draws by the whole of ``theta``.

    A point estimate has ``point`` (the whole of ``theta``) and its covariances (over the free parameters,
    in the order of ``space.labels``). ``details`` (JSON values) and ``groups`` are saved with the fit.
    """

    draws: Array
    sample_stats: dict[str, Array] = field(default_factory=dict)
    point: Array | None = None
    covariance: Array | None = None
    robust_covariance: Array | None = None
    complete: bool = True
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    diagnostics: "pd.DataFrame | None" = None  # of the draws, once they have been judged
    details: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, "xr.Dataset"] = field(default_factory=dict)


@dataclass(frozen=True)
class Measure:
    """Something that a forecast or a predictive check gives.

    A measure ``by_case`` has cases as a further, last dimension, and is averaged over them. ``total`` asks
    for its weighted sum too. ``individual`` measures are kept for ``individual=True`` (under another name, if it is
    one), and one that is not ``averaged`` is for that alone.
    """

    title: str
    dims: tuple[str, ...] = ("alt",)
    by_case: bool = True
    total: bool = False
    individual: bool | str = True
    averaged: bool = True
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # of dimensions that depend on the request


@dataclass(frozen=True)
class Request:
    """What a forecast asks of `Problem.predict`: the family's options, and the same cases at baseline."""

    options: Mapping[str, Any] = field(default_factory=dict)
    baseline: "Problem | None" = None
    weights: Array | None = None  # of the cases, for measures that are not by case


@dataclass(frozen=True)
class Section:
    """A part of the report. Text is plain, never HTML."""

    title: str
    parts: Sequence["str | pd.DataFrame | Figure"]
