"""Models from the plain values that JSON and TOML hold."""

import dataclasses
import importlib
from collections.abc import Collection, Mapping
from typing import Any

from bayeschoice.catalogue import FAMILIES
from bayeschoice.contract.description import DEFINED_ELSEWHERE
from bayeschoice.errors import Faults, ModelError, listing, suggestion
from bayeschoice.model.model import Model


def model_from(values: Mapping[str, Any], other_keys: Collection[str] = ()) -> Model:
    """The reverse of ``model.to_dict()``. ``other_keys`` are suggested, too, for a key that is misspelt."""
    model = _description(values, other_keys)
    if not isinstance(model, Model):
        raise ModelError(f"family = {values['family']!r} is a part of a model, and no model by itself.")
    return model


def check_keys(values: Mapping[str, Any], known: Collection[str], where: str) -> None:
    faults = Faults()
    for key in values:
        if key not in known:
            hint = suggestion(key, known) or f" It takes {listing(known, 30)}."
            faults.add(ModelError(f"{where} takes no key {key!r}.{hint}"))
    faults.raise_any()


def _description(values: Mapping[str, Any], other_keys: Collection[str] = ()) -> Any:
    family = values.get("family")
    if not isinstance(family, str) or not _is_family(family):
        found = "The key family is missing." if family is None else f"There is no family {family!r}."
        raise ModelError(f"{found}{suggestion(family, FAMILIES)} Start with family = one of {listing(FAMILIES, 20)}.")
    kind = (
        getattr(importlib.import_module(f"bayeschoice.{FAMILIES[family]}"), family)
        if family in FAMILIES
        else DEFINED_ELSEWHERE[family]
    )
    for key in set(values) & set(kind.refusals):
        raise ModelError(f"{family} takes no key {key!r}. {kind.refusals[key]}")
    fields = [field for field in dataclasses.fields(kind) if field.init]
    check_keys(values, ["family", *(field.name for field in fields), *other_keys], family)
    if missing := [name for name in kind.needed() if name not in values]:
        raise ModelError(f"{family} needs {listing(missing)}. In TOML, plain keys must stand above the first [table].")
    return kind(**{key: _value(value) for key, value in values.items() if key != "family"})


def _value(value: Any) -> Any:
    if isinstance(value, list):
        return [_value(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if isinstance(value.get("family"), str) and _is_family(value["family"]):  # an activity may be called "family"
        return _description(value)
    return {key: _value(item) for key, item in value.items()}


def _is_family(name: str) -> bool:
    return name in FAMILIES or name in DEFINED_ELSEWHERE
