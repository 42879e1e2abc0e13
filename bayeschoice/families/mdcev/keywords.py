"""The keywords that the MDCEV and the OMDCEV share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayeschoice.compose.mixable import MixableModel
from bayeschoice.contract.abilities import Capped, Fitted, recorded
from bayeschoice.contract.description import check_option, check_setting
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.errors import MismatchError, ModelError
from bayeschoice.families.mdcev.sections import amount_sections
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section
from bayeschoice.terms.binding import Setting, by_alternative

OUTSIDE = "outside"  # the label of the outside good among the alternatives
BOUNDS = ("minimum", "maximum")
_PERCENTILE = re.compile(r"\s*p(\d+(?:\.\d+)?)\s*")


@dataclass(frozen=True)
class AllocationOptions(ForecastOptions):
    minimum: Setting | None = None
    maximum: Setting | None = None
    minimums: str | None = None
    conditional: bool = False
    welfare: bool = False


@dataclass(frozen=True, kw_only=True, repr=False)
class AllocationModel(MixableModel, Capped):
    prices: Setting | None = None
    minimum: Setting | None = None
    maximum: Setting | None = None
    over_maximum: str = "refuse"
    profile: str = "gamma"
    gamma: Setting | None = None
    available: Setting | None = None
    reference: str | None = None

    if TYPE_CHECKING:  # each family declares these itself, in its own order of positional arguments
        budget: ClassVar[Any]
        utilities: ClassVar[Any]
        outside: ClassVar[Any]

    forecast_options: ClassVar[type[ForecastOptions]] = AllocationOptions

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.outside == "none":  # TOML has no None
            object.__setattr__(self, "outside", None)
        check_option("outside", self.outside, ("log", "linear", "power", None))
        check_option("over_maximum", self.over_maximum, ("refuse", "recode"))
        check_option("profile", self.profile, ("gamma", "alpha", "hybrid"))
        check_setting("budget", self.budget, by_alternative=False)
        for keyword in ("utilities", "prices", "minimum", "maximum", "gamma", "available"):
            check_setting(keyword, getattr(self, keyword))
        if self.budget is None and self.outside in ("log", "power"):
            raise ModelError(
                f"The {self.outside} outside good takes what is left of a budget. Give budget= as a number or a "
                "column; or use outside='linear' or outside=None, which need none."
            )
        if self.reference is not None and self.outside is not None:
            raise ModelError("The outside good is the reference. Remove reference=, or set outside=None.")

    def for_scoring(self) -> Self:
        return self.replace(over_maximum="recode")

    def with_caps(self, percentile: float | None) -> Self:
        """Caps go on the goods that have one now, or on all if none has."""
        cap: Any = None if percentile is None else f"p{percentile:g}"
        if cap and isinstance(self.maximum, Mapping) and self.maximum:
            cap = dict.fromkeys(self.maximum, cap)
        return self.replace(maximum=cap, over_maximum="recode")

    def with_bounds(self, bounds: Mapping[str, Setting], goods: Sequence[str]) -> Self:
        """With other minimums or maximums for some goods. The rest keep their own."""
        other, merged = self.replace(**bounds), {}
        for keyword in bounds:
            own, new = (by_alternative(getattr(model, keyword), goods, keyword) for model in (self, other))
            merged[keyword] = own | new
        return self.replace(**merged)

    def options_for(self, fitted: Fitted, options: AllocationOptions) -> AllocationOptions:
        """A bound that is a percentile becomes a number: that of the amounts to which the model was fitted."""
        resolved: dict[str, Any] = {}
        for keyword in BOUNDS:
            setting = getattr(self.replace(**{keyword: getattr(options, keyword)}), keyword)
            if not any(map(is_percentile, setting.values() if isinstance(setting, Mapping) else [setting])):
                continue
            if fitted is None:
                raise ModelError(
                    f"A percentile in {keyword}= is that of the amounts of the fit, and a fit from estimates has "
                    "none, nor has one that was saved with data=False. Give a number."
                )
            goods, counts = fitted().cases.alternatives, fitted().cases.counts
            amounts = dict(zip(goods, recorded(fitted()), strict=False))
            resolved[keyword] = {
                alt: percentile(amounts[alt], counts, given, alt, keyword) if is_percentile(given) else given
                for alt, given in by_alternative(setting, goods, keyword).items()
            }
        return replace(options, **resolved)

    def outcome_sections(self, fit: Fit) -> list[Section]:
        return amount_sections(fit)

    def check_names(self, goods: Iterable[str]) -> None:
        if self.outside is not None and OUTSIDE in goods:
            raise ModelError(f"{OUTSIDE!r} is the name of the outside good, which takes what is left. Do not list it.")


def is_percentile(bound: object) -> bool:
    return isinstance(bound, str) and _PERCENTILE.fullmatch(bound) is not None


def percentile(amounts: Array, counts: Array | None, bound: str, alt: str, keyword: str) -> float:
    """A bound such as ``"p90"``, of a good's positive amounts, with each case repeated ``counts`` times."""
    rank = float(bound.strip()[1:])
    if not 0 < rank <= 100:
        raise ModelError(f"{keyword}={bound!r} is no percentile. Use 'p1' to 'p100'.")
    copies = (amounts > 0) * (1 if counts is None else counts)
    if not copies.any():
        raise MismatchError(f"Nobody consumes {alt!r}, so it has no {bound}. Give its {keyword} as a number.")
    order = np.argsort(amounts, axis=None)
    ends = np.cumsum(copies.ravel()[order])
    place = (ends[-1] - 1) * (rank / 100)
    neighbours = amounts.ravel()[order][np.searchsorted(ends, [np.floor(place), np.ceil(place)], "right")]
    return float(np.quantile(neighbours, place % 1))
