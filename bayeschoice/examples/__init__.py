"""Shipped models, each with simulated data. An example is ``models/NAME.toml`` and the module ``NAME`` here."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from bayeschoice.errors import ModelError, listing, suggestion

if TYPE_CHECKING:
    import pandas as pd

    from bayeschoice.model.model import Model

__all__ = ["data", "model", "names", "path", "truth"]

_HERE = Path(__file__).parent
_IN_CHECKOUT = _HERE.parents[1] / "models"
_MODELS = _HERE / "models" if (_HERE / "models").is_dir() else _IN_CHECKOUT


def names() -> list[str]:
    """The names of the examples."""
    return sorted(file.stem for file in _MODELS.glob("*.toml") if (_HERE / f"{file.stem}.py").exists())


def path(name: str) -> Path:
    """An example's model file."""
    if name not in names():
        raise ModelError(f"There is no example {name!r}.{suggestion(name, names())} They are {listing(names(), 20)}.")
    return _MODELS / f"{name}.toml"


def model(name: str) -> "Model":
    """An example's model."""
    from bayeschoice.storage.model_file import read_model_file

    return read_model_file(path(name)).model


def data(name: str, seed: int = 1) -> "pd.DataFrame":
    """An example's data, simulated from its model at the parameters that `truth` gives."""
    return _module(name).simulated(model(name), seed)


def truth(name: str) -> dict[str, float]:
    """The parameters from which an example's data is simulated."""
    return dict(_module(name).TRUTH)


def describe(name: str) -> str:
    return str(_module(name).__doc__).splitlines()[0]


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{path(name).stem}")
