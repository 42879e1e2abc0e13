"""Bayesian models of what people choose and how much."""

import importlib
from typing import Any

from bayeschoice.errors import DataError, DataNotice, FitWarning, ModelError
from bayeschoice.families import FAMILIES as _FAMILIES

__version__ = "0.1.0"

# Each name is imported when first used, so that the command line starts at once.
_HOMES = {name: f"families.{package}" for name, package in _FAMILIES.items()} | {
    "Fit": "core.fit",
    "read_table": "data.reading",
    "forecast": "forecasting.forecast",
    "InputErrors": "forecasting.inputs",
    "share_error": "policy.shares",
    "optimize": "policy.optimizer",
    "compare": "diagnostics.comparison",
    "validate": "diagnostics.validation",
    "bound_sensitivity": "diagnostics.sensitivity",
    "recover": "diagnostics.recovery",
    "report": "reporting.report",
    "save": "storage.fit_file",
    "load": "storage.fit_file",
}

__all__ = ["DataError", "DataNotice", "FitWarning", "ModelError", "examples", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "examples":
        return importlib.import_module("bayeschoice.examples")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayeschoice' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"bayeschoice.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
