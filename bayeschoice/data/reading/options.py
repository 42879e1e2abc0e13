"""The settings of the reader, checked before a file is opened."""

import codecs
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeschoice.errors import DataError, Faults, ModelError, suggestion

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600}
_CODE = r"-?((0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?|inf)"


@dataclass(frozen=True)
class Options:
    """See `read_table`. None always means "detect it"."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    names: Sequence[str] | None = None
    sheet: str | int | None = None
    text: Any = ()
    missing: Any = ()
    durations: str | None = None
    case_sensitive: bool = False
    value_labels: bool | Sequence[str] = True

    def __post_init__(self) -> None:
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        for name, kinds in (("text", str), ("missing", str | int | float)):  # one stands for a list of one
            if isinstance(getattr(self, name), kinds):
                object.__setattr__(self, name, [getattr(self, name)])
        faults = Faults()
        for name, (valid, wanted) in self._rules().items():
            if not valid:
                faults.add(ModelError(f"The data option {name} must be {wanted}, not {getattr(self, name)!r}."))
        faults.raise_any()

    def codes(self, stored_as: Any = None) -> list[float]:
        """The numbers that mean "missing", as a column of that type holds them.

        32 bits turn -99.9 into -99.90000153, and so it stays when a program widens the column.
        """
        given = [float(code) for code in map(str, self.missing) if re.fullmatch(_CODE, code.strip())]
        width = getattr(stored_as, "itemsize", 8) if getattr(stored_as, "kind", "") == "f" else 8
        with np.errstate(over="ignore"):
            narrowed = [*np.array(given, f"f{width}"), *(np.float32(code) for code in given if code % 1)]
        return [*given, *(float(code) for code in narrowed if np.isfinite(code))]

    def words(self) -> list[str]:
        """The same, as a column of text holds them."""
        whole = [str(int(code)) for code in self.missing if isinstance(code, float) and code.is_integer()]
        return [*map(str, self.missing), *whole]

    def _rules(self) -> dict[str, tuple[bool, str]]:
        columns = "a list of column names"
        return {
            "encoding": (_is_encoding(self.encoding), 'an encoding such as "utf-8", "cp1252" or "cp932"'),
            "separator": (_is_separator(self.separator), 'one character such as ",", ";", "\\t" or " "'),
            "decimal": (self.decimal in (None, ".", ","), '"." or ","'),
            "thousands": (
                self.thousands is None
                or (self.thousands in (",", ".", " ", "'", "") and self.thousands != self.decimal),
                '",", ".", " ", "\'" or "", and differ from decimal',
            ),
            "header": (_is_row(self.header, 0), "a row number from 1, or 0 for a file with no header"),
            "first_row": (_is_row(self.first_row, 1), "a row number from 1"),
            "last_row": (_is_row(self.last_row, 1), "a row number from 1"),
            "names": (
                self.header != 0 if self.names is None else _is_list(self.names, str) and len(self.names) > 0,
                f"{columns} (header=0 needs one)",
            ),
            "sheet": (isinstance(self.sheet, str) or _is_row(self.sheet, 1), "a name, or a number from 1"),
            "text": (_is_list(self.text, str), columns),
            "missing": (_is_list(self.missing, str, int, float), 'a list such as ["NA", -99]'),
            "durations": (self.durations in (None, *SECONDS_IN), '"minutes", "hours" or "seconds"'),
            "case_sensitive": (isinstance(self.case_sensitive, bool), "true or false"),
            "value_labels": (
                isinstance(self.value_labels, bool) or _is_list(self.value_labels, str),
                f"true, false or {columns}",
            ),
        }


def named_columns(option: str, wanted: Iterable[str], columns: Sequence[str]) -> set[str]:
    """The columns that an option names, whatever their case or padding."""
    found = set()
    folded = {column.strip().casefold(): column for column in columns}
    for name in wanted:
        match = name if name in columns else folded.get(name.strip().casefold())
        if match is None:
            raise DataError(f"The option {option} names {name!r}, which is no column.{suggestion(name, columns)}")
        found.add(match)
    return found


def _is_row(value: object, least: int) -> bool:
    return value is None or (type(value) is int and value >= least)


def _is_list(value: object, *kinds: type) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, kinds) for item in value)


def _is_separator(value: object) -> bool:
    return value is None or (isinstance(value, str) and len(value) == 1 and value.isascii() and value not in '"\r\n\0')


def _is_encoding(name: str | None) -> bool:
    try:
        return name is None or bool("a".encode(codecs.lookup(name).name))
    except (LookupError, TypeError, ValueError):
        return False
