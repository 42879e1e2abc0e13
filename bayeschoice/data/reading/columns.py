"""What each column of text means: numbers, durations, yes and no, or labels."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading import labels, numbers
from bayeschoice.data.reading.layout import trimmed, trimmed_cells
from bayeschoice.data.reading.numbers import Notation, matches
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.spellings import LIKELY_MISSING, MISSING_AMONG_NUMBERS, NONE, SPREADSHEET_ERRORS
from bayeschoice.errors import DataError, listing

type Values = np.ndarray | pd.Series

_MARKED = "[.,]"
_COULD_BE_THOUSANDS = r"^(-?[1-9]\d{0,2}\.\d{3}|[^.]*)$"


def _among(cells: pa.Array, words: Iterable[str]) -> np.ndarray:
    return pc.is_in(cells, pa.array(list(words), cells.type)).to_numpy(zero_copy_only=False)


class Column:
    """A column's distinct spellings, so that each is judged once however often it occurs."""

    def __init__(
        self, cells: pa.ChunkedArray, missing: Iterable[str | float], stored: Collection[str]
    ) -> None:
        encoded = cells.fill_null("").cast(pa.large_string()).combine_chunks().dictionary_encode()
        self.codes = encoded.indices.to_numpy()
        self.spellings = trimmed_cells(encoded.dictionary)
        self.plain = pc.utf8_lower(numbers.plain_forms(self.spellings))
        self.empty = _among(self.spellings, ["", *(trimmed(str(word)) for word in missing)])
        self.absent = self.empty | _among(self.plain, MISSING_AMONG_NUMBERS)
        none = _among(self.plain, [NONE])
        # Among a few small codes, "none" is the opt-out; among measurements, it is a gap.
        if none.any() and not matches(self.plain.filter(~self.absent & ~none), r"^1?\d$").all():
            self.absent = self.absent | none
        self.present = self.plain.filter(~self.absent)
        self._stored = stored

    @cached_property
    def is_stored(self) -> np.ndarray:
        """Which of the present values a workbook stores as numbers."""
        if not self._stored:
            return np.zeros(len(self.present), bool)
        return np.array([cell in self._stored for cell in self.present.to_pylist()], bool)

    def fitting(self, notations: list[Notation]) -> list[Notation]:
        """The notations in which every value is a number."""
        typed = self.present.filter(~self.is_stored)
        return [way for way in notations if way.fits(typed[:20]).all() and way.fits(typed).all()]

    def example(self, pattern: str) -> str | None:
        """The first typed value that matches."""
        found = self.present.filter(matches(self.present, pattern) & ~self.is_stored)
        return found[0].as_py() if len(found) else None

    def standard(self, notation: Notation) -> pa.Array:
        return pc.if_else(self.is_stored, self.present, notation.standard(self.present))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a value for each present spelling to a value for each row."""
        if not self.absent.any():
            return values[self.codes]
        every = np.full(len(self.absent), np.nan)
        every[~self.absent] = values
        return every[self.codes]

    def as_text(self, spellings: pa.Array, absent: np.ndarray) -> pd.Series:
        return pd.Series(pc.if_else(absent, None, spellings).take(self.codes), dtype="str")


class Interpreter:
    """Reads the columns of one file together, since one column's decimal mark settles another's."""

    def __init__(self, options: Options, *, separator: str = "", stored: Collection[str] = ()) -> None:
        self._options = options
        self._separator = separator
        self._stored = stored
        self._notations = numbers.notations(options)
        self._found: dict[str, list[str]] = defaultdict(list)

    def notes(self) -> list[str]:
        return [sentence.format(listing(places)) for sentence, places in self._found.items()]

    def read(self, cells: dict[str, pa.ChunkedArray], text: Collection[str]) -> dict[str, Values]:
        """The columns of a text file or a sheet."""
        values: dict[str, Values] = {}
        numeric: dict[str, tuple[Column, list[Notation]]] = {}
        shown: set[str] = set()
        others: dict[str, Column] = {}
        for name, written in cells.items():
            if name in text:
                values[name] = self.verbatim(written)
            elif (quick := self._quick_numbers(written, shown)) is not None:
                values[name] = quick
            else:
                column = Column(written, self._options.missing, self._stored)
                if fitting := column.fitting(self._notations):
                    numeric[name] = column, fitting
                else:
                    others[name] = column
        shown |= {
            ways[0].decimal for column, ways in numeric.values() if len(ways) == 1 and column.example(_MARKED)
        }
        doubtful = {
            name: example
            for name, (column, ways) in numeric.items()
            if len(ways) > 1 and (example := column.example(_MARKED))
        }
        mark = numbers.settled_mark(shown, doubtful, self._separator) if doubtful else max(shown, default=".")
        usual = next((way for way in self._notations if way.decimal == mark), self._notations[0])
        for name, (column, ways) in numeric.items():
            values[name] = self._numbers(name, column, usual if usual in ways else ways[0])
        for name, column in others.items():
            values[name] = self._words(name, column, usual)
        return {name: values[name] for name in cells}

    def verbatim(self, cells: pa.ChunkedArray) -> pd.Series:
        column = Column(cells, self._options.missing, ())
        return column.as_text(column.spellings, column.empty)

    def declared_text(self, name: str, cells: pa.ChunkedArray) -> Values:
        """A column that its file declares to be text, so that its digits stay text."""
        return self._words(name, Column(cells, self._options.missing, ()), self._notations[0])

    def _quick_numbers(self, cells: pa.ChunkedArray, shown: set[str]) -> np.ndarray | None:
        if any(isinstance(word, str) and not word.isalpha() for word in self._options.missing):
            return None
        values = numbers.machine_numbers(cells)
        if values is None:
            return None
        if values.dtype != np.int64 and pc.any(pc.match_substring(cells[:1000], ".")).as_py():
            start = cells[:1000].combine_chunks()
            if self._stored or self._notations[0].decimal != "." or matches(start, _COULD_BE_THOUSANDS).all():
                return None
            shown.add(".")
        elif values.dtype != np.int64 and pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        return self._without_missing_codes(values)

    def _without_missing_codes(self, values: np.ndarray) -> np.ndarray:
        absent = np.isin(values, [code for code in self._options.missing if not isinstance(code, str)])
        return np.where(absent, np.nan, values) if absent.any() else values

    def _numbers(self, name: str, column: Column, notation: Notation) -> Values:
        standard = column.standard(notation)
        self._note_gaps(name, column)
        values = None if numbers.are_ids(standard) else numbers.to_numbers(standard, gaps=column.absent.any())
        if values is None:
            return column.as_text(column.spellings, column.absent)
        if len(self._notations) > 1:
            if notation.decimal == "," and column.example(","):
                self._found["The decimal mark is a comma in {} (option decimal)."].append(repr(name))
            if example := column.example(f"[{notation.thousands or '_'}]"):
                self._found["Thousands are grouped in {} (option thousands)."].append(f"{name!r} ({example})")
        return self._without_missing_codes(column.spread(values))

    def _note_gaps(self, name: str, column: Column) -> None:
        usual = _among(column.plain, ["na", "nan"]) & (len(column.present) > 0)
        if unusual := column.spellings.filter(column.absent & ~column.empty & ~usual).to_pylist():
            self._found["Taken as missing: {}; the option text keeps a column as written."].append(
                f"{' and '.join(map(repr, dict.fromkeys(unusual)))} in {name!r}"
            )

    def _words(self, name: str, column: Column, notation: Notation) -> Values:
        if len(column.present) <= labels.MOST_LABELS:
            words = column.present.to_pylist()
            if (truth := labels.to_truth(words)) is not None and not _among(column.plain, [NONE]).any():
                self._note_gaps(name, column)
                if not set(words) <= {"true", "false"}:
                    sentence = "Yes and no are read as 1 and 0 in {}; the option text keeps the words."
                    self._found[sentence].append(repr(name))
                return column.spread(truth)
        if (durations := self._durations(name, column, notation)) is not None:
            return durations
        return self._labels(name, column)

    def _durations(self, name: str, column: Column, notation: Notation) -> np.ndarray | None:
        start = column.present[:20]
        if not (numbers.are_durations(start) | notation.fits(start) | column.is_stored[:20]).all():
            return None
        timed = numbers.are_durations(column.present)
        if not timed.any() or not (timed | notation.fits(column.present) | column.is_stored).all():
            return None
        values = np.empty(len(timed))
        values[timed] = numbers.to_durations(
            column.present.filter(timed), self._options.durations or "minutes"
        )
        values[~timed] = column.standard(notation).filter(~timed).cast(pa.float64()).to_numpy()
        if self._options.durations is None:
            example = column.present.filter(timed)[0].as_py()
            if values[~timed].any():
                raise DataError(
                    f"The column {name!r} mixes durations such as {example!r} with plain numbers such as "
                    f'{values[~timed].max():g}. Give the unit of the numbers, as in durations="minutes", or keep the '
                    f"column as written with text=[{name!r}]."
                )
            self._found["Hours and minutes are read as minutes in {} (option durations)."].append(
                f"{name!r} ({example} is {values[timed][0]:g})"
            )
        self._note_gaps(name, column)
        whole = np.isfinite(values).all() and not (values % 1).any() and np.abs(values).max() < 2**53
        return column.spread(values.astype(np.int64) if whole else values)

    def _labels(self, name: str, column: Column) -> pd.Series:
        errors = _among(column.plain, SPREADSHEET_ERRORS) & ~column.empty
        if errors.any():
            self._found["Spreadsheet errors are taken as missing in {}."].append(repr(name))
        absent = column.empty | errors
        if doubtful := column.spellings.filter(_among(column.plain, LIKELY_MISSING) & ~absent).to_pylist():
            self._found[
                "Kept as a label: {}; if it means a missing value, list it in the option missing."
            ].append(f"{doubtful[0]!r} in {name!r}")
        spellings = column.spellings
        if not self._options.case_sensitive:
            spellings, replaced = labels.unified(
                pc.if_else(absent, None, spellings), np.bincount(column.codes)
            )
            sentence = "Labels that differ only by case or spacing are one: {}; case_sensitive=true keeps them apart."
            for rare, usual in replaced.items():
                self._found[sentence].append(f"{rare!r} is {usual!r} in {name!r}")
        return column.as_text(spellings, absent)
