"""Immutable descriptions that can be written as JSON or TOML and read back."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from bayeschoice.data.labels import label_text
from bayeschoice.errors import Faults, ModelError, listing, suggestion

DEFINED_ELSEWHERE: dict[str, Any] = {}  # families from outside the package, so that their saved fits open


class FrozenDict(dict):
    """A dict that cannot be changed, and can still be copied and sent to another process."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A model cannot be changed. Make another with model.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return FrozenDict, (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping | pd.Series):
        return FrozenDict({label_text(key): _frozen(item) for key, item in value.items()})
    if isinstance(value, list | tuple | range | pd.Index):
        return tuple(_frozen(item) for item in value)
    return value.item() if isinstance(value, np.generic) else value


def _plain(value: Any) -> Any:
    if isinstance(value, Description):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


@dataclasses.dataclass(frozen=True, repr=False)
class Description:
    """Keywords and nothing else. Dicts and lists are frozen on the way in, and dict keys become text."""

    refusals: ClassVar[Mapping[str, str]] = {}  # keywords that other models take, with the reason why this does not

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith("bayeschoice."):
            DEFINED_ELSEWHERE[cls.__name__] = cls

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        fields = [field for field in dataclasses.fields(cls) if field.init]
        names, faults = [field.name for field in fields], Faults()
        for keyword in (keyword for keyword in keywords if keyword not in names):
            hint = cls.refusals.get(keyword) or suggestion(keyword, names) or f" It takes {listing(names, 30)}."
            faults.add(ModelError(f"{cls.__name__} takes no {keyword}=. {hint.strip()}"))
        faults.raise_any()
        given = [*keywords, *[field.name for field in fields if not field.kw_only][: len(args)]]
        # Copying and unpickling come here too, with no arguments at all.
        if given and (absent := [f"{name}=" for name in cls.needed() if name not in given]):
            raise ModelError(f"{cls.__name__} needs {listing(absent)}.")
        return super().__new__(cls)

    @classmethod
    def needed(cls) -> list[str]:
        """The keywords that have no default."""
        return [f.name for f in dataclasses.fields(cls) if f.default is f.default_factory is dataclasses.MISSING]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _frozen(getattr(self, field.name)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in self.keywords().items())})"

    def keywords(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        fields = sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
        values = [(field, getattr(self, field.name)) for field in fields]
        return {f.name: value for f, value in values if type(value) is not type(f.default) or value != f.default}

    def to_dict(self) -> dict[str, Any]:
        """The description as JSON values, as a model file holds it."""
        return {"family": type(self).__name__, **_plain(self.keywords())}

    def replace(self, **keywords: Any) -> Self:
        """A copy with some keywords changed."""
        return dataclasses.replace(self, **keywords)


def check_option(keyword: str, value: object, options: Collection[object]) -> None:
    if not any(value == option for option in options):
        hint = suggestion(value, options)
        raise ModelError(f"{keyword}={value!r} is not known.{hint} Use one of {listing(map(repr, options))}.")


def check_count(keyword: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{keyword}={value!r} must be a whole number, {least} or more.")


def check_column(keyword: str, value: object) -> None:
    if value is not None and not isinstance(value, str):
        raise ModelError(f"{keyword}= takes the name of a column, not {value!r}.")


def check_setting(keyword: str, value: object, by_alternative: bool = True) -> None:
    """A number or text, or a dict of them by alternative, or nothing."""
    for item in value.values() if by_alternative and isinstance(value, Mapping) else [value]:
        if not (item is None or isinstance(item, str) or (isinstance(item, Real) and not math.isnan(item))):
            also = ", or a dict of them by alternative" if by_alternative else ""
            raise ModelError(f"{keyword}= takes a number, a column or an expression{also}, not {item!r}.")


def checked_bounds(bounds: Mapping[str, Any] | None) -> Mapping[str, tuple[float, float]] | None:
    """Pairs of floats. None stands for no bound on that side."""
    found = {}
    for key, pair in (bounds or {}).items():
        ends = pair if isinstance(pair, tuple) and len(pair) == 2 else (math.nan, math.nan)
        lower, upper = (far if end is None else end for end, far in zip(ends, (-math.inf, math.inf), strict=True))
        if not (isinstance(lower, Real) and isinstance(upper, Real) and float(lower) < float(upper)):
            raise ModelError(
                f"bounds= takes a lower and a higher number for {key!r}, as (0, float('inf')), not {pair!r}. To hold "
                "it at one value, use fixed=."
            )
        found[key] = (float(lower), float(upper))
    return None if bounds is None else FrozenDict(found)
