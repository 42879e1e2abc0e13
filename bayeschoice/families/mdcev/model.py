"""The keywords that the MDCEV and the OMDCEV share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bayeschoice.core.description import check_option, check_setting
from bayeschoice.core.mixing.model import MixableModel
from bayeschoice.core.results import OUTSIDE
from bayeschoice.errors import ModelError
from bayeschoice.spec.binding import Setting


@dataclass(frozen=True, kw_only=True, repr=False)
class AllocationModel(MixableModel):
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

    forecast_options: ClassVar[Mapping[str, Any]] = {"minimums": None, "conditional": False, "welfare": False}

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

    def check_names(self, goods: Iterable[str]) -> None:
        if self.outside is not None and OUTSIDE in goods:
            raise ModelError(f"{OUTSIDE!r} is the name of the outside good, which takes what is left. Do not list it.")
