"""Alternatives that need no names, and alternatives that the fit never saw.

Where nothing in a model belongs to one alternative, its name does not matter. A case's rows can then be taken by
their places, which costs the same however many ids there are, and a forecast can have other alternatives.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import declared_alternatives
from bayeschoice.data import labels
from bayeschoice.data.cases import MOST_IDS, Cases
from bayeschoice.errors import DataNotice, ModelError, listing, warn
from bayeschoice.families.logit.keywords import LogitKeywords
from bayeschoice.terms.expressions import Name, names, parse
from bayeschoice.terms.parameters import Coding

_FEW_IDS, _IDS_A_PLACE = 20, 2  # with more ids than both allow, an array by id would be mostly empty


def by_place(model: LogitKeywords, frame: pd.DataFrame, coding: Coding) -> Cases | None:
    """Long data with its rows in their places, unless it is to be arranged by name."""
    learnt = coding.learnt
    if model.case is None or (model.alternative is not None and "alternatives" in learnt):
        return None
    if learnt.get("by_name") or declared_alternatives(model.alternatives, model.codes) or not _anonymous(model, frame):
        if model.alternative is None:
            raise ModelError(
                "This model tells the alternatives apart by name, so long data needs both case= and alternative=."
            )
        return None
    if model.alternative is not None and "places" not in learnt:
        if (place := labels.find(model.alternative, frame.columns)) is None:
            return None
        if (ids := frame.iloc[:, place].nunique()) <= _FEW_IDS:
            return None
    cases = Cases(frame, case=model.case, person=model.person)
    largest = int(np.bincount(cases.case_of_row).max())
    if model.alternative is not None and "places" not in learnt and ids <= _IDS_A_PLACE * largest:
        return None
    learnt["places"] = max(largest, learnt.get("places", 2))
    cases.line_up(learnt["places"], model.alternative)
    return cases


def admit_alternatives(
    model: LogitKeywords, frames: Sequence[pd.DataFrame], coding: Coding, listed: Sequence[str] | None
) -> None:
    """Let the coding know the alternatives of tables that are forecast together."""
    learnt = coding.learnt
    known = learnt.get("alternatives") or declared_alternatives(model.alternatives, model.codes, model.utilities) or []
    if listed is not None:
        if model.codes or (model.case and not model.alternative):
            raise ModelError("alternatives= is for a model that reads its alternatives' names, and has no codes=.")
        learnt["alternatives"] = declared_alternatives(model.replace(alternatives=listed).alternatives)
    elif model.codes:
        return
    elif model.case is None:
        if learnt.get("ends_there") and (further := further_in_columns(model, frames[0], known)):
            warn(
                f"The data has columns for {listing(further)} too, so they are forecast as alternatives. To choose "
                "the alternatives, give alternatives=.",
                DataNotice,
            )
            learnt["alternatives"] = [*known, *further]
    else:
        _admit_rows(model, frames, coding, known)


def further_in_columns(model: LogitKeywords, frame: pd.DataFrame, known: Sequence[str]) -> list[str]:
    """The names that carry on a run such as 1, 2, 3 or A, B, C, as far as wide data has all their columns."""
    templates = {name.name for name in _names(model.utilities) if "{alt}" in name.name}
    found: list[str] = []
    while templates and known and (name := _next_name([*known, *found])):
        if any(labels.find(template.replace("{alt}", name), frame.columns) is None for template in templates):
            break
        found.append(name)
    return found


def _next_name(known: Sequence[str]) -> str | None:
    if all(name.isdecimal() for name in known):
        return str(max(map(int, known)) + 1)
    return chr(ord(max(known)) + 1) if all(len(name) == 1 and name.isalpha() for name in known) else None


def _admit_rows(model: LogitKeywords, frames: Sequence[pd.DataFrame], coding: Coding, known: Sequence[str]) -> None:
    learnt, tables = coding.learnt, [Cases(frame, case=model.case, person=model.person) for frame in frames]
    anonymous = _anonymous(model, frames[0]) and not learnt.get("by_name")
    if model.alternative is not None:
        ids = list(dict.fromkeys(name for cases in tables for name in cases.listed(model.alternative, None)))
        places = labels.positions(pd.Series(ids), known) if known else np.full(len(ids), -1)
        if not (further := [name for name, place in zip(ids, places, strict=True) if place < 0]):
            return
        if len(ids) <= MOST_IDS or not anonymous:
            kept = [known[place] for place in np.unique(places[places >= 0])] if anonymous else known
            learnt["alternatives"] = [*kept, *further]
            return
        warn(
            f"{model.alternative!r} has {len(ids):,} values, and a forecast tells apart at most {MOST_IDS:,}. So "
            "its alternatives are the places 1, 2, ... of the rows within a case.",
            DataNotice,
        )
        learnt.pop("alternatives", None)
    learnt["places"] = max(2, *(int(np.bincount(cases.case_of_row).max()) for cases in tables))


def _anonymous(model: LogitKeywords, frame: pd.DataFrame) -> bool:
    """Does the model treat every alternative alike?"""
    if model.nests or model.reference or not isinstance(model.utilities, str):
        return False
    if not isinstance(model.available, str | None):
        return False
    for name in (*_names(model.utilities), *_names(model.available)):
        parts = [part for part in name.index if isinstance(part, Name)]
        if "{alt}" in name.name or any(part.text == "alt" for part in (name, *parts)):
            return False
        if any(labels.find(part.name, frame.columns) is None for part in parts):
            return False
    return True


def _names(expression: object) -> Iterator[Name]:
    """Nothing for a mistake, which is reported where the expression is used."""
    try:
        return names(parse(expression)) if isinstance(expression, str) else iter(())
    except ModelError:
        return iter(())
