"""The keywords of a logit, which `Logit` describes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayeschoice.compose.mixable import MixableModel
from bayeschoice.contract.choices import Codes, check_choice_keywords
from bayeschoice.contract.description import check_option, check_setting
from bayeschoice.contract.records import ForecastOptions
from bayeschoice.errors import ModelError
from bayeschoice.families.logit.nests import Nests, check_nests
from bayeschoice.terms.binding import Setting


@dataclass(frozen=True)
class LogitOptions(ForecastOptions):
    alternatives: Sequence[str] | None = None


@dataclass(frozen=True, repr=False)
class LogitKeywords(MixableModel):
    choice: str
    utilities: Setting
    _: KW_ONLY
    codes: Codes | None = None
    alternatives: Sequence[str] | None = None
    available: Setting | None = None
    nests: Nests | None = None
    shared_lambda: bool = False
    reference: str | None = None
    case: str | None = None
    alternative: str | None = None

    forecast_options: ClassVar[type[ForecastOptions]] = LogitOptions

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice_keywords(self.choice, self.codes, self.alternatives, self.case, self.alternative, by_name=False)
        check_setting("utilities", self.utilities)
        check_setting("available", self.available)
        check_nests(self.nests)
        check_option("shared_lambda", self.shared_lambda, (False, True))
        if self.shared_lambda and not self.nests:
            raise ModelError("shared_lambda=True needs nests=. Give them, or leave it out.")
