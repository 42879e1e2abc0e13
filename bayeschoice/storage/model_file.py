"""A TOML file that holds a model, and what to do with it."""

import inspect
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayeschoice.data.reading import read_for_model, read_table
from bayeschoice.data.reading.encodings import as_utf8
from bayeschoice.diagnostics.sensitivity import bound_sensitivity
from bayeschoice.diagnostics.validation import validate
from bayeschoice.errors import DataError, Faults, ModelError
from bayeschoice.forecasting.forecast import forecast
from bayeschoice.forecasting.inputs import InputErrors
from bayeschoice.model.model import Model
from bayeschoice.policy.optimizer import optimize
from bayeschoice.storage.descriptions import check_keys, model_from

MOST_BYTES = 20_000_000

# Tables that hold the keywords of a call.
_CALLS: dict[str, Callable[..., Any]] = {
    "data": read_table,
    "forecast": forecast,
    "optimize": optimize,
    "validate": validate,
    "bound_sensitivity": bound_sensitivity,
}
_TABLES = (*_CALLS, "sampler", "scenarios")
_SUPPLIED = {"fit", "model", "data", "scenarios", "progress", "self"}


@dataclass(frozen=True)
class ModelFile:
    """``tables`` holds those of the optional tables that the file has."""

    path: Path
    model: Model
    tables: Mapping[str, dict[str, Any]]

    def data_path(self, path: str | os.PathLike[str] | None = None) -> Path:
        """``path``, or else the file's own, which is relative to the file."""
        own = self.tables.get("data", {}).get("path")
        if path is None and own is None:
            raise DataError(f'No data is named. Give --data FILE, or put path = "FILE" under [data] in {self.path}.')
        return Path(path) if path else self.path.parent / os.path.expanduser(str(own).replace("\\", "/"))

    @property
    def reading_options(self) -> dict[str, Any]:
        return {key: value for key, value in self.tables.get("data", {}).items() if key != "path"}

    def read_data(self, path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
        return read_for_model(self.data_path(path), **self.reading_options)


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    path = Path(path)
    values = _parsed(path)
    tables = {name: values.pop(name) for name in _TABLES if name in values}
    faults = Faults()
    with faults.gathering():
        model = model_from(values, _TABLES)
        for name, table in tables.items():
            with faults.gathering():
                _check_table(name, table, model)
                if name == "forecast" and "inputs" in table:
                    table["inputs"] = _input_errors(table["inputs"])
    try:
        faults.raise_any()
    except (DataError, ModelError) as error:
        raise type(error)(f"In {path}: {error}") from None
    return ModelFile(path, model, tables)


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise ModelError(f"{path} is over {MOST_BYTES:,} bytes, too large for a model file. Is it the data?")
        text = as_utf8(content, None, []).decode().replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text)
    except DataError:
        raise ModelError(
            f"{path} is no text in an encoding that can be recognised. Save the model file as UTF-8."
        ) from None
    except OSError as error:
        raise ModelError(f"The model file {path} cannot be read: {error.strerror}. Check the path.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ModelError(
            f"{path} is not valid TOML: {error}.{_quoted_line(text, error)} Text goes in straight quotes, a Windows "
            "path in single ones, and keys that are not plain ASCII in quotes too."
        ) from None


def _quoted_line(text: str, error: Exception) -> str:
    """As Python would write it, which shows a no-break or a full-width space for what it is."""
    number = re.search(r"at line (\d+)", str(error))
    return f" The line reads {text.split('\n')[int(number[1]) - 1][:120]!r}." if number else ""


def _check_table(name: str, table: Any, model: Model) -> None:
    if not isinstance(table, dict):
        raise ModelError(f"{name} must be a table. Write [{name}] on a line of its own, with its keys below.")
    if name == "scenarios":
        if plain := [key for key, changes in table.items() if not isinstance(changes, dict)]:
            raise ModelError(f"A scenario needs a name. Put {plain[0]!r} under a line such as [scenarios.my_policy].")
        return
    known = _keywords(Model.fit if name == "sampler" else _CALLS[name])
    if name == "data" and not isinstance(table.get("path", ""), str):
        raise ModelError(f"path = {table['path']!r} under [data] is no file's name. Put one name in quotes.")
    if name == "forecast" and not isinstance(table.get("individual", False), bool):  # a file chooses no place to write
        raise ModelError("individual under [forecast] is true or false. It is written to the folder of --out.")
    if name in ("forecast", "optimize"):
        known += model.forecast_options.keywords()
    elif name in ("sampler", "validate", "bound_sensitivity"):
        known += [*_keywords(Model.fit), *(key for way in model.methods.values() for key in way.settings.keywords())]
    check_keys(table, list(dict.fromkeys(known)), f"[{name}]")


def _input_errors(table: Any) -> Any:
    if not isinstance(table, dict):
        raise ModelError("inputs under [forecast] is a table, such as inputs = { cv = { cost = 0.1 } }.")
    check_keys(table, _keywords(InputErrors), "[forecast.inputs]")
    return InputErrors(**table)


def _keywords(call: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(call).parameters.values()
    return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name not in _SUPPLIED]
