"""The keywords of every family."""

from collections.abc import Mapping
from dataclasses import dataclass

from bayeschoice.contract.description import Description, check_column, check_setting, checked_bounds
from bayeschoice.data.cases import Cases
from bayeschoice.errors import ModelError, listing
from bayeschoice.terms.binding import Binder
from bayeschoice.terms.parameters import Bounds, Coding, checked_params
from bayeschoice.terms.priors import Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class Keywords(Description):
    priors: Mapping[str, str] | None = None
    fixed: Mapping[str, float] | None = None
    bounds: Bounds | None = None
    weight: str | None = None
    frequency: str | None = None
    person: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_column("weight", self.weight)
        check_column("frequency", self.frequency)
        check_column("person", self.person)
        for keyword in ("priors", "fixed", "bounds"):
            if not isinstance(getattr(self, keyword), Mapping | None):
                raise ModelError(f"{keyword}= takes a dict by parameter, not {getattr(self, keyword)!r}.")
        for text in (self.priors or {}).values():
            Prior.parse(text)
        checked_params(self.fixed or {})
        check_setting("fixed", self.fixed)
        object.__setattr__(self, "bounds", checked_bounds(self.bounds))
        if both := set(self.priors or ()) & set(self.fixed or ()):
            raise ModelError(f"{listing(sorted(both))} stands in both priors= and fixed=. Keep one of them.")

    def binder(self, cases: Cases, coding: Coding) -> Binder:
        return Binder(cases, coding, self.priors, self.fixed, self.bounds)
