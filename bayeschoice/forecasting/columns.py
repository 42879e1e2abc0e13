"""Naming the columns that a scenario, an input error or a policy changes."""

import re
from dataclasses import dataclass

import numpy as np

from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import MismatchError, listing, suggestion
from bayeschoice.numerics.compiled import Array

_OF_ALTERNATIVE = re.compile(r"(.+?)\s*\[(.+)\]\s*")


@dataclass(frozen=True)
class Column:
    """A whole column of the table. ``alt`` is the alternative that it belongs to, if its name tells."""

    header: str
    alt: str | None = None

    @property
    def name(self) -> str:
        return self.header

    def rows(self, cases: Cases) -> Array:
        """A mask over the table's rows."""
        return np.ones(len(cases.frame), dtype=bool)


@dataclass(frozen=True)
class LongColumn(Column):
    """One alternative's rows of a column of long data."""

    @property
    def name(self) -> str:
        return f"{self.header}[{self.alt}]"

    def rows(self, cases: Cases) -> Array:
        mask = np.zeros(len(cases.frame), dtype=bool)
        mask[cases.rows(self.alt)[cases.present(self.alt)]] = True
        return mask


def used_columns(cases: Cases, key: object) -> list[Column]:
    """The model's columns that ``key`` names: ``cost``, ``cost_{alt}``, or in long data ``cost[air]``."""
    found = {}
    ids = [*cases.ids.names] * cases.grouped + ([] if cases.persons is None else [cases.persons.name])
    used = [header for header in cases.used if header not in map(cases.header, ids)]
    for alt in cases.alternatives if "{alt}" in str(key) else [None]:
        column = _column(cases, str(key).replace("{alt}", str(alt)), alt)
        if column is not None and column.header in used:
            found[column.name] = column
    if not found:
        hint = suggestion(key, used) or f" It uses {listing(used, 20)}."
        raise MismatchError(f"The model does not use a column {key!r}, so changing it would change nothing.{hint}")
    return list(found.values())


def _column(cases: Cases, name: str, alt: str | None) -> Column | None:
    if (header := cases.header(name)) is not None:
        return Column(header, alt)
    match = _OF_ALTERNATIVE.fullmatch(name) if cases.row_of is not None else None
    if match is None or (header := cases.header(match[1])) is None:
        return None
    place = labels.find(match[2], cases.alternatives)
    if place is None:
        raise MismatchError(f"{name!r} names no alternative. They are {listing(cases.alternatives, 20)}.")
    return LongColumn(header, cases.alternatives[place])


def check_no_integrated_gaps(cases: Cases, name: str, integrated: tuple[str, ...]) -> None:
    """A gap that the model integrates out would keep its distribution, whatever is done to the column."""
    if labels.find(name, integrated) is not None and (gaps := cases.column(name).isna().to_numpy()).any():
        raise MismatchError(
            f"The column {name!r} is missing in {cases.name_rows(np.flatnonzero(gaps))}, so those rows would not "
            "change. Fill the gaps first."
        )
