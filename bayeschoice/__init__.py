"""Bayesian models of what people choose and how much."""

import importlib
from typing import TYPE_CHECKING, Any

from bayeschoice import catalogue as _catalogue
from bayeschoice.errors import DataError, DataNotice, FitWarning, ModelError
from bayeschoice.version import __version__ as __version__

__all__ = [
    "MDCEV",
    "OMDCEV",
    "DataError",
    "DataNotice",
    "DiscreteContinuous",
    "DubinMcFadden",
    "DynamicLogit",
    "Fit",
    "FitWarning",
    "InputErrors",
    "LatentClass",
    "Logit",
    "ModelError",
    "Probit",
    "Renewal",
    "bound_sensitivity",
    "compare",
    "examples",
    "forecast",
    "load",
    "optimize",
    "read_table",
    "recover",
    "report",
    "save",
    "share_error",
    "validate",
]

if TYPE_CHECKING:
    from bayeschoice import examples
    from bayeschoice.compose.classes.model import LatentClass
    from bayeschoice.data.reading import read_table
    from bayeschoice.diagnostics.comparison import compare
    from bayeschoice.diagnostics.recovery import recover
    from bayeschoice.diagnostics.sensitivity import bound_sensitivity
    from bayeschoice.diagnostics.validation import validate
    from bayeschoice.families.discrete_continuous import DiscreteContinuous, DubinMcFadden
    from bayeschoice.families.dynamic import DynamicLogit, Renewal
    from bayeschoice.families.logit import Logit
    from bayeschoice.families.mdcev import MDCEV, OMDCEV
    from bayeschoice.families.probit import Probit
    from bayeschoice.forecasting.forecast import forecast
    from bayeschoice.forecasting.inputs import InputErrors
    from bayeschoice.policy.optimizer import optimize
    from bayeschoice.policy.shares import share_error
    from bayeschoice.reporting.report import report
    from bayeschoice.results.fit import Fit
    from bayeschoice.storage.fit_file import load, save
else:

    def __getattr__(name: str) -> Any:
        """Each name is imported when first used, so that the command line starts at once."""
        if name == "examples":
            return importlib.import_module("bayeschoice.examples")
        if (home := (_catalogue.FAMILIES | _catalogue.TOOLS).get(name)) is None:
            raise AttributeError(f"module 'bayeschoice' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"bayeschoice.{home}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
