"""A wide or long table, seen as cases by alternatives."""

import graphlib
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayeschoice.data import labels
from bayeschoice.data.reading import read_for_model, remarks
from bayeschoice.data.reading.arrow_tables import from_other_library
from bayeschoice.errors import DataError, Faults, MismatchError, listing, suggestion
from bayeschoice.numerics.compiled import Array


class ArrowTable(Protocol):
    """A table of Polars, Arrow, DuckDB and the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


type Table = pd.DataFrame | ArrowTable | str | os.PathLike[str]

MOST_ALTERNATIVES = 2_000
MOST_IDS = 5_000  # that a forecast tells apart, where each case has only some of them
LARGEST = 1e100  # beyond it, a number is a code for a missing value, as in Stata and SPSS, and its square overflows


def as_frame(data: Table) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        data = read_for_model(data)
    elif hasattr(type(data), "__arrow_c_stream__") and not isinstance(data, pd.DataFrame | pd.Series):
        data = from_other_library(data)
    if not isinstance(data, pd.DataFrame):
        hint = " Call its collect() first." if hasattr(type(data), "collect") else ""
        raise DataError(
            f"Data must be a pandas DataFrame or the path of a file, or a table of Polars or Arrow, not "
            f"{type(data).__name__}.{hint}"
        )
    if len(data) == 0:
        raise DataError("The data has no rows. Check the file, or the filter that made it.")
    return data


class Cases:
    """Which rows make which case, and checked access to their columns.

    Wide data has a row a case. With ``case``, rows that share it (and ``person``) make one case, and with
    ``alternative`` too each of those rows belongs to one alternative. Arrays run over cases in their last
    dimension, in order of first appearance.

    A bad value is noted in ``faults`` and replaced by a harmless one, so that all can be reported together.
    Data to forecast for need not name its people: without the column ``person``, each case stands alone.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        alternatives: Sequence[str] | None = None,
        *,
        case: str | None = None,
        alternative: str | None = None,
        person: str | None = None,
    ) -> None:
        self.frame = frame
        self.faults = Faults()
        self.notes: list[str] = []
        self.used: dict[str, None] = {}
        self._headers: dict[str, str | None] = {}
        self._numbers: dict[str, Array] = {}
        self._levels: dict[str, list[str]] = {}
        self._places: dict[tuple[str, tuple[object, ...]], Array] = {}
        self.counts: Array | None = None  # how many equal cases each stands for, if the model says
        self._ordinal = np.arange(len(frame))
        self._faulty_rows: dict[Hashable, Array] = {}
        self.origin: tuple[Cases, Array] | None = None  # of a table made of copies: the user's, and each row there

        if person is not None and self.header(person) is None:
            if case is not None:
                self.notes.append(f"The data has no column {person!r}, so {case!r} alone tells the cases apart.")
            person = None
        self.grouped = case is not None
        self.case_of_row = self.first_row = self._ordinal
        self.ids: pd.Index = frame.index
        if case is not None:
            self._group([case] if person in (None, case) else [str(person), case])
        self.persons: pd.Index | None = None
        self.person_of: Array | None = None
        if person is not None:
            self._gather(person)

        self.alternatives = tuple(alternatives or ())
        self.row_of: Array | None = None
        self.id_column = alternative
        self.by_place = False  # see `line_up`
        if alternative is not None:
            self._spread(alternative)

    def __len__(self) -> int:
        return len(self.ids)

    def line_up(self, places: int, alternative: str | None) -> None:
        """Take the alternatives to be the places 1, 2, ... of the rows within their cases."""
        if places > MOST_ALTERNATIVES:
            raise DataError(
                f"A case has {places:,} rows, and the limit is {MOST_ALTERNATIVES:,} alternatives. Check that case= "
                "names the right column; if case ids start again for each person, give person=."
            )
        order, sizes = np.argsort(self.case_of_row, kind="stable"), np.bincount(self.case_of_row)
        self.alternatives = tuple(str(place + 1) for place in range(places))
        self.row_of = np.full((places, len(self)), -1)
        self.row_of[self._ordinal - np.repeat(np.cumsum(sizes) - sizes, sizes), self.case_of_row[order]] = order
        self.by_place, self.id_column = True, alternative
        if alternative is not None:
            ids = pd.factorize(labels.unpadded(self._identifier(alternative)))[0]
            by_case = np.sort(np.where(self.row_of >= 0, ids[self.row_of], -1), axis=0)
            self._check_once(alternative, ((by_case[1:] == by_case[:-1]) & (by_case[1:] >= 0)).any(axis=0))

    def listed(self, alternative: str, most: int | None = MOST_ALTERNATIVES) -> tuple[str, ...]:
        """The order in which every case lists its alternatives; if they disagree, the sorted order."""
        column, names = self._identifier(alternative), self.levels(alternative)
        if most is not None and len(names) > most:
            raise DataError(
                f"The column {column.name!r} has {len(names):,} alternatives, and the limit is {most:,} for a model "
                "that tells them apart by name. Check that it is the right column, or group the alternatives."
            )
        if isinstance(column.dtype, pd.CategoricalDtype) or len(names) > MOST_ALTERNATIVES:
            return tuple(names)
        order = np.argsort(self.case_of_row, kind="stable")
        listed = labels.positions(column, names)[order]
        steps = np.unique((listed[:-1] * len(names) + listed[1:])[np.diff(self.case_of_row[order]) == 0])
        sorter = graphlib.TopologicalSorter[int]({place: [] for place in range(len(names))})
        for before, after in zip(*np.divmod(steps, len(names)), strict=True):
            sorter.add(int(after), int(before))
        try:
            return tuple(names[place] for place in sorter.static_order())
        except graphlib.CycleError:
            return tuple(names)

    def header(self, name: str) -> str | None:
        """The table's own header for ``name``, if it has one."""
        if name not in self._headers:
            place = labels.find(name, self.frame.columns)
            if place is None:
                remarks.check_was_read(self.frame, name)
            self._headers[name] = None if place is None else self.frame.columns[place]
        return self._headers[name]

    def column(self, name: str) -> pd.Series:
        """A column as it stands, a value a row."""
        header = self.header(name)
        if header is None:
            raise MismatchError(f"The data has no column {name!r}.{self.hint(name)}")
        if header not in self.used and str(header) != name:
            self.notes.append(f"The column {header!r} was taken for {name!r}.")
        self.used[header] = None
        return self.frame[header]

    def hint(self, name: str) -> str:
        """Where a column that is not there may be."""
        if name in self.frame.index.names:
            return " It is in the index: use data.reset_index()."
        if not str(name).isascii() and (unread := remarks.unread_names(self.frame)):
            return unread
        return suggestion(name, self.frame.columns) or f" It has {listing(self.frame.columns, 12)}."

    def present(self, alt: str | None) -> Array:
        """Which cases have a row for the alternative."""
        return self.rows(alt) >= 0

    def rows(self, alt: str | None = None) -> Array:
        """The row that holds each case's values for the alternative; -1 if there is none."""
        if self.row_of is None or alt is None:
            return self.first_row
        return self.row_of[self.alternatives.index(alt)]

    def raw_numbers(self, name: str) -> Array:
        """A column as floats, a value a row, with NaN for whatever is no number."""
        if name not in self._numbers:
            values = self.column(name)
            if values.dtype.kind in "mMc":
                raise DataError(f"The column {name!r} holds {values.dtype} values. Convert it to numbers.")
            if values.dtype.kind not in "biuf":
                values = pd.to_numeric(values.astype(object), errors="coerce")
            self._numbers[name] = values.to_numpy(dtype=float, na_value=np.nan)
        return self._numbers[name]

    def numbers(self, name: str, alt: str | None = None, needed: Array | None = None, limit: bool = False) -> Array:
        """A finite number for each case. Where a value is not ``needed`` it is not checked, and may be 1.

        An upper ``limit`` may be infinite.
        """
        values, bad = self.numbers_and_gaps(name, alt, limit)
        if (wanted := bad if needed is None else bad & needed).any():
            self._note_bad_values(name, self.rows(alt)[wanted], None)
        return values

    def numbers_and_gaps(self, name: str, alt: str | None = None, limit: bool = False) -> tuple[Array, Array]:
        """`numbers` with no fault noted, and a mask of the cases whose row holds no number."""
        values = self._by_case(name, self.raw_numbers(name), alt)
        bad = ~(values > -LARGEST) if limit else ~(np.abs(values) < LARGEST)
        return (np.where(bad, 1.0, values), bad & self.present(alt)) if bad.any() else (values, bad)

    def levels(self, name: str) -> list[str]:
        """The values of a category, in an order that does not depend on that of the rows."""
        if name in self._levels:
            return list(self._levels[name])
        values = self.column(name).drop_duplicates()
        self._levels[name] = found = labels.levels(values)
        if twins := labels.twins(found):
            self.notes.append(
                f"The column {name!r} holds {listing(' and '.join(map(repr, alike)) for alike in twins)}, which are "
                "taken to be different. If they are the same, spell them alike."
            )
        if padded := labels.padded_twins(values):
            self.notes.append(
                f"The column {name!r} holds {listing(' and '.join(map(repr, alike)) for alike in padded)}, which are "
                "taken to be the same. If they are different, rename one."
            )
        return list(found)

    def places(self, name: str, known: Sequence[object], alt: str | None = None) -> Array:
        """Each case's position in ``known``, or -1."""
        if (key := (name, tuple(known))) not in self._places:
            self._places[key] = labels.positions(self.column(name), known)
        return self._by_case(name, self._places[key], alt)

    def codes(self, name: str, known: Sequence[object], alt: str | None = None, needed: Array | None = None) -> Array:
        """Each case's position in ``known``. Any other value is a fault."""
        found = self.places(name, known, alt)
        unknown = (found < 0) & self.present(alt) & (True if needed is None else needed)
        if unknown.any():
            self._note_bad_values(name, self.rows(alt)[unknown], listing(known, 20))
        return np.maximum(found, 0)

    def fault(self, message: str) -> None:
        self.faults.add(DataError(message))

    def row_fault(self, kind: Hashable, rows: Array, wording: Callable[[Array], str]) -> None:
        """One fault for all the rows that have it, though each alternative comes upon its own."""
        if rows.size:
            rows = self._faulty_rows[kind] = np.union1d(self._faulty_rows.get(kind, rows), rows)
            self.faults.add(DataError(wording(rows)), kind)

    def name_rows(self, rows: Array) -> str:
        """Rows by position, in the words of a message."""
        if self.origin is not None:
            return self.origin[0].name_rows(np.unique(self.origin[1][rows]))
        index = self.frame.index
        shown = [str(name) for name in index[rows[:8]]] if index.is_unique else [str(row) for row in rows[:8]]
        return _some("row", shown, len(rows)) + ("" if index.is_unique else " (by position, from 0)")

    def name_cases(self, which: Array) -> str:
        """Cases by mask, in the words of a message."""
        cases = np.flatnonzero(which)
        if self.origin is not None:
            whole, rows = self.origin
            return whole.name_cases(np.isin(np.arange(len(whole)), whole.case_of_row[rows[self.first_row[cases]]]))
        if not self.grouped:
            return self.name_rows(cases)
        return _some("case", [str(name) for name in self.ids[cases[:8]].tolist()], len(cases))

    def chunks(self, size: int) -> Iterator[Array]:
        """Positions of about ``size`` cases at a time. A person's cases stay together."""
        if self.person_of is None:
            yield from np.split(np.arange(len(self)), range(size, len(self), size))
            return
        chunk_of = ((np.cumsum(np.bincount(self.person_of)) - 1) // size)[self.person_of]
        order = np.argsort(chunk_of, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(chunk_of[order])) + 1)

    def take(self, cases: Array) -> pd.DataFrame:
        """The rows of some cases, in the table's order."""
        wanted = np.zeros(len(self), dtype=bool)
        wanted[cases] = True
        return self.frame if wanted.all() else self.frame.iloc[np.flatnonzero(wanted[self.case_of_row])]

    def to_rows(self, values: Array) -> Array:
        """Alternatives by cases, laid out again as one column of the long table."""
        assert self.row_of is not None
        column = np.zeros(len(self.frame), dtype=values.dtype)
        column[self.row_of[self.row_of >= 0]] = values[self.row_of >= 0]
        return column

    def with_columns(self, columns: dict[str, object]) -> pd.DataFrame:
        """A copy of the table with columns added or replaced."""
        frame = self.frame.copy()
        for name, values in columns.items():
            header = self.header(name)
            frame[name if header is None else header] = values
        return frame

    def _by_case(self, name: str, values: Array, alt: str | None) -> Array:
        if not self.grouped:
            return values
        by_case = values[self.rows(alt)]
        if self.row_of is None or alt is None:
            spread = by_case[self.case_of_row]
            differs = (spread != values) & ~(np.isnan(spread) & np.isnan(values))
            if differs.any():
                cases = self.name_cases(np.bincount(self.case_of_row[differs], minlength=len(self)) > 0)
                self.fault(f"The column {name!r} varies within {cases}. Repeat one value on all of a case's rows.")
        return by_case

    def _note_bad_values(self, name: str, rows: Array, known: str | None) -> None:
        """Values that are not among the ``known`` ones or, without those, are gaps or no numbers."""
        column = self.column(name)

        def gaps(rows: Array) -> str:
            remedy = "Fill in the values, or leave those cases out."
            return f"The column {name!r} is missing (NaN) in {self.name_rows(rows)}. {remedy}"

        def others(rows: Array) -> str:
            found = f"{labels.counted(column.iloc[rows])} in {self.name_rows(rows)}"
            if known is None:
                remedy = f"Correct them; for a category, write b_name[{name}] or ({name} == 'yes')."
                return f"The column {name!r} must hold finite numbers, but has {found}. {remedy}"
            remedy = "Recode those rows or leave them out."
            return f"The column {name!r} holds {found}, but the model knows only {known}. {remedy}"

        missing = column.iloc[rows].isna().to_numpy() & (known is None)
        self.row_fault(("gaps", name), rows[missing], gaps)
        self.row_fault(("values", name, known), rows[~missing], others)

    def _identifier(self, name: str) -> pd.Series:
        values = self.column(name)
        remarks.check_kept_apart(self.frame, values)
        if values.hasnans:
            rows = self.name_rows(np.flatnonzero(values.isna()))
            raise DataError(f"The column {name!r} is missing in {rows}. Every row needs one: fill them in.")
        return values

    def _gather(self, person: str) -> None:
        with self.faults.gathering():
            self._identifier(person)
        self.person_of, persons = pd.factorize(labels.unpadded(self.column(person)).iloc[self.first_row])
        self.persons = pd.Index(persons, name=person)
        if (unnamed := self.person_of < 0).any():  # each stands alone, so that other faults can still be found
            self.person_of[unnamed] = len(persons) + np.arange(unnamed.sum())
            self.persons = pd.RangeIndex(self.person_of.max() + 1, name=person)

    def _group(self, keys: list[str]) -> None:
        with self.faults.gathering():
            self._identifier(keys[0])
        with self.faults.gathering():
            self._identifier(keys[-1])
        self.faults.raise_any()
        columns = [labels.unpadded(self.column(key)) for key in keys]
        codes = [pd.factorize(column)[0] for column in columns]
        self.case_of_row = pd.factorize(codes[0] * (codes[-1].max() + 1) + codes[-1])[0]
        self.first_row = np.unique(self.case_of_row, return_index=True)[1]
        self.ids = pd.Index(columns[-1].iloc[self.first_row], name=keys[-1])
        if not self.ids.is_unique:
            self.ids = pd.MultiIndex.from_arrays([column.iloc[self.first_row] for column in columns], names=keys)

    def _spread(self, alternative: str) -> None:
        column = self._identifier(alternative)
        self.alternatives = self.alternatives or self.listed(alternative)
        found = labels.positions(column, self.alternatives)
        if (found < 0).any():
            raise DataError(
                f"The column {alternative!r} holds {labels.counted(column[found < 0])}, but the model's "
                f"alternatives are {listing(self.alternatives, 20)}. Correct those rows or leave them out."
            )
        self.row_of = np.full((len(self.alternatives), len(self)), -1)
        self.row_of[found, self.case_of_row] = self._ordinal
        twice = self.row_of[found, self.case_of_row] != self._ordinal
        self._check_once(alternative, np.bincount(self.case_of_row[twice], minlength=len(self)) > 0)

    def _check_once(self, alternative: str, repeating: Array) -> None:
        if repeating.any():
            raise DataError(
                f"The same {alternative!r} stands twice in {self.name_cases(repeating)}. Remove the repeats; if case "
                "ids start again for each person, give person=."
            )


def _some(noun: str, shown: list[str], count: int) -> str:
    if count == 1:
        return f"{noun} {shown[0]}"
    return f"{count:,} {noun}s ({', '.join(shown)}{', ...' if count > len(shown) else ''})"
