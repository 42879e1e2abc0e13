"""The settings of the reader, checked before a file is opened."""

import codecs
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bayeschoice.errors import DataError, Faults, ModelError, suggestion

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600}


@dataclass(frozen=True)
class Options:
    """See `read_table`. None always means "detect it"."""

    encoding: str | None
    separator: str | None
    decimal: str | None
    thousands: str | None
    header: int | None
    first_row: int | None
    last_row: int | None
    names: Sequence[str] | None
    sheet: str | int | None
    text: Sequence[str]
    missing: Sequence[str | float]
    durations: str | None
    case_sensitive: bool
    value_labels: bool | Sequence[str]

    def __post_init__(self) -> None:
        faults = Faults()
        for name, (valid, wanted) in self._rules().items():
            if not valid:
                faults.add(ModelError(f"The data option {name} must be {wanted}, not {getattr(self, name)!r}."))
        faults.raise_any()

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
