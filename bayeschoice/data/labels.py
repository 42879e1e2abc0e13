"""Matching the names in a model to the headers and labels in a table."""

import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayeschoice.errors import DataError, listing
from bayeschoice.numerics.compiled import Array


def label_text(value: object) -> str:
    """A value as it stands in a label. 2.0 reads ``2``, since one gap turns whole numbers into floats."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value)) if abs(float(value)) < 1e21 else str(value)
    return str(value).strip()


def _folded(value: object) -> str:
    return unicodedata.normalize("NFKC", label_text(value)).casefold()


def find(name: object, known: Iterable[object]) -> int | None:
    """The position of ``name``: exactly, or else regardless of case, padding and character width."""
    candidates = list(known)
    for form in (str, _folded):
        wanted = form(name)
        matches = [i for i, candidate in enumerate(candidates) if form(candidate) == wanted]
        if len(matches) > 1:
            meanings = listing(repr(candidates[i]) for i in matches)
            raise DataError(f"{name!r} could mean any of {meanings}. Rename all but one of them.")
        if matches:
            return matches[0]
    return None


def positions(values: pd.Series, known: Sequence[object]) -> Array:
    """Each value's position in ``known``; -1 where it is missing or is not listed."""
    codes, seen = pd.factorize(values)
    exact = {label_text(name): i for i, name in enumerate(known)}
    found = [exact[text] if (text := label_text(value)) in exact else find(value, known) for value in seen]
    return np.array([-1 if place is None else place for place in found] + [-1])[codes]


def levels(values: pd.Series) -> list[str]:
    """The values that occur, in an order that does not depend on the order of the rows."""
    seen = values.dropna().drop_duplicates()
    try:
        ordered = list(seen.sort_values())
    except TypeError:  # numbers mixed with text
        ordered = sorted(seen, key=str)
    return list(dict.fromkeys(label_text(value) for value in ordered))


def twins(names: Sequence[str]) -> list[list[str]]:
    """The sets of labels that differ only in case or character width."""
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(_folded(name), []).append(name)
    return [spellings for spellings in alike.values() if len(spellings) > 1]


def padded_twins(values: pd.Series) -> list[list[str]]:
    """The sets of labels that differ only in the spaces round them."""
    alike: dict[str, list[str]] = {}
    for value in values.unique() if values.dtype.kind not in "biufmM" else ():
        if isinstance(value, str):
            alike.setdefault(value.strip(), []).append(value)
    return [sorted(spellings) for spellings in alike.values() if len(spellings) > 1]


def unpadded(ids: pd.Series) -> pd.Series:
    """Ids in which ``7``, ``'7'`` and ``'7 '`` are one, written as it first appears."""
    if ids.dtype.kind in "biufmM":
        return ids
    codes, seen = pd.factorize(ids)
    merged = pd.factorize(pd.Index(seen).astype(str).str.strip())[0]
    first = np.unique(merged, return_index=True)[1]
    if len(first) == len(seen):
        return ids
    return pd.Series(np.asarray(seen, dtype=object)[first[merged[codes]]], ids.index, name=ids.name).mask(codes < 0)


def counted(values: pd.Series) -> str:
    """``'a' (3 rows), 'b' (1 row)``, for messages."""
    counts = values.astype(object).value_counts(dropna=False)
    return listing(
        f"{'missing' if pd.isna(value) else repr(label_text(value))} ({count:,} row{'s' * (count != 1)})"
        for value, count in counts.items()
    )
