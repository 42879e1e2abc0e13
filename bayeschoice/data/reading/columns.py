"""What each column of text means: numbers, durations, yes and no, or labels."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading import ids, labels, numbers
from bayeschoice.data.reading.cells import Cells, among
from bayeschoice.data.reading.numbers import Notation, matches
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.spellings import LIKELY_MISSING, NONE, SPREADSHEET_ERRORS
from bayeschoice.errors import DataError, listing

type Values = np.ndarray | pd.Series

_COMMA = "The decimal mark is a comma in {} (option decimal)."
_THOUSANDS = "Thousands are grouped in {} (option thousands)."
_CURRENCY = "The currency sign is dropped in {}; the option text keeps it."
_GAPS = "Taken as missing: {}; the option text keeps a column as written."
_TRUTH = "Yes and no are read as 1 and 0 in {}; the option text keeps the words."
_DURATIONS = "Durations are read as minutes in {}; the option durations sets another unit."
_ERRORS = "Spreadsheet errors are taken as missing in {}."
_KEPT = "Kept as a label: {}; if it means a missing value, list it in the option missing."
_MERGED = "Labels that differ only by case or spacing are one: {}; case_sensitive=true keeps them apart."
_APART = "Kept as text, so that ids stay apart: {}. A model still takes them as numbers where it needs numbers."
_ALIKE = "Read as one number: {}; the option text keeps them apart."
_TWINS = "Some values differ only by case in {}. They are too many to be labels, so they are kept apart."


class Interpreter:
    """Reads the columns of one file together, since one column's decimal mark settles another's."""

    def __init__(self, options: Options, *, separator: str = "", stored: Collection[str] = ()) -> None:
        self._options = options
        self._separator = separator
        self._stored = stored
        self._notations = numbers.notations(options)
        self._marks_shown: set[str] = set()
        self._found: dict[str, list[str]] = defaultdict(list)
        self.merged: dict[str, list[str]] = {}  # see `remarks.MERGED`

    def notes(self) -> list[str]:
        return [sentence.format(listing(places)) for sentence, places in self._found.items()]

    def read(self, columns: dict[str, pa.ChunkedArray], text: Collection[str]) -> dict[str, Values]:
        """The columns of a text file or a sheet."""
        values: dict[str, Values] = {}
        waiting: dict[str, tuple[Cells, list[Notation]]] = {}
        doubtful: dict[str, str] = {}
        for name, written in columns.items():
            if name in text:
                values[name] = self.verbatim(written)
            elif (quick := self._quick_numbers(name, written)) is not None:
                values[name] = quick
            else:
                cells = Cells(written, self._options.words(), self._stored)
                ways = cells.notations(self._notations)
                waiting[name] = cells, ways
                if ways and (example := cells.example(".,")):
                    if len(ways) == 1:
                        self._marks_shown.add(ways[0].decimal)
                    else:
                        doubtful[name] = example
        mark = numbers.settled_mark(self._marks_shown, doubtful, self._separator)
        usual = next((way for way in self._notations if way.decimal == mark), self._notations[0])
        for name, (cells, ways) in waiting.items():
            if ways:
                values[name] = self._numbers(name, cells, usual if usual in ways else ways[0])
            else:
                values[name] = self._words(name, cells, usual)
        return {name: values[name] for name in columns}

    def verbatim(self, written: pa.ChunkedArray) -> pd.Series:
        cells = Cells(written, self._options.words(), self._stored)
        return cells.as_text(cells.spellings, cells.empty)

    def declared_text(self, name: str, written: pa.ChunkedArray) -> Values:
        """A column that its file declares to be text, so that its digits stay text."""
        return self._words(name, Cells(written, self._options.words()), self._notations[0])

    def _quick_numbers(self, name: str, written: pa.ChunkedArray) -> np.ndarray | None:
        """The fast way, for ungrouped numbers whose first rows leave no doubt about the decimal mark."""
        if self._stored or any(isinstance(word, str) and not word.isalpha() for word in self._options.missing):
            return None
        start = written[:1000].combine_chunks()
        mark = next((way.decimal for way in self._notations if way.is_shown_by(start)), None)
        if mark == ",":
            if _has_point(written):
                return None
            written = pc.replace_substring(written, ",", ".")
        values = numbers.machine_numbers(written)
        if values is None or (mark is None and values.dtype != np.int64 and _has_point(written)):
            return None
        if self._options.codes() and (np.abs(values) > numbers.LARGEST_EXACT).any():
            return None  # a gap would turn long ids into floats
        if values.dtype != np.int64 and ids.may_merge(name, written, values):
            return None
        if mark:
            self._marks_shown.add(mark)
        if mark == "," and len(self._notations) > 1:
            self._found[_COMMA].append(repr(name))
        return self._without_missing_codes(values)

    def _without_missing_codes(self, values: np.ndarray) -> np.ndarray:
        absent = np.isin(values, self._options.codes())
        return np.where(absent, np.nan, values) if absent.any() else values

    def _numbers(self, name: str, cells: Cells, notation: Notation) -> Values:
        self._note_gaps(name, cells)
        if numbers.are_ids(cells.present):
            return cells.as_text(cells.spellings, cells.absent & ~cells.strays)
        if len(self._notations) > 1:
            if notation.decimal == "," and cells.example(","):
                self._found[_COMMA].append(repr(name))
            if self._options.thousands is None and (example := cells.example(notation.thousands)):
                self._found[_THOUSANDS].append(f"{name!r} ({example})")
        if cells.currency:
            self._found[_CURRENCY].append(repr(name))
        standard = cells.standard(notation)
        values = numbers.to_numbers(standard, gaps=bool(cells.absent.any()))
        spelt, gaps = cells.spelt(standard), cells.absent & ~cells.strays
        if values is not None and not cells.strays.any():
            coded = np.isin(values, self._options.codes())
            exact = values.dtype != np.int64 or not coded.any() or (np.abs(values) <= numbers.LARGEST_EXACT).all()
            if exact and not self._stay_apart(name, spelt.filter(~coded), values[~coded]):
                return self._without_missing_codes(cells.spread(values))
            gaps[~cells.absent] = coded
        return cells.as_text(pc.replace_with_mask(cells.spellings, pa.array(~cells.absent), spelt), gaps)

    def _stay_apart(self, name: str, spellings: pa.Array, values: np.ndarray) -> bool:
        if not (pairs := ids.merged_pairs(spellings, values)):
            return False
        apart = ids.are_ids(name, spellings, pairs)
        self._found[_APART if apart else _ALIKE].append(f"{pairs[0][0]!r} and {pairs[0][1]!r} in {name!r}")
        if not apart and (fractions := [pair for pair in pairs if float(pair[0]) % 1]):
            self.merged[name] = list(fractions[0])
        return apart

    def _note_gaps(self, name: str, cells: Cells) -> None:
        worded = cells.absent & ~cells.empty & ~cells.strays
        if worded.any() and len(cells.present):
            worded &= ~among(cells.plain, ["na", "nan"])  # as clean files have them
        if worded.any():
            words = pc.unique(cells.spellings.filter(worded)).to_pylist()
            self._found[_GAPS].append(f"{' and '.join(map(repr, words))} in {name!r}")

    def _words(self, name: str, cells: Cells, notation: Notation) -> Values:
        if len(cells.present) <= labels.MOST_LABELS and not (among(cells.plain, [NONE]) & ~cells.empty).any():
            words = cells.present.to_pylist()
            if (truth := labels.to_truth(words)) is not None:
                self._note_gaps(name, cells)
                if not set(words) <= {"true", "false"}:
                    self._found[_TRUTH].append(repr(name))
                return cells.spread(truth)
        if (durations := self._durations(name, cells, notation)) is not None:
            return durations
        return self._labels(name, cells)

    def _durations(self, name: str, cells: Cells, notation: Notation) -> np.ndarray | None:
        start = cells.present[:20]
        if not (numbers.are_durations(start) | notation.fits(start) | cells.is_stored[:20]).all():
            return None
        timed = numbers.are_durations(cells.present)
        if not timed.any() or not (timed | notation.fits(cells.present) | cells.is_stored).all():
            return None
        unit = self._options.durations or "minutes"
        values = np.empty(len(timed))
        values[timed] = numbers.to_durations(cells.present.filter(timed), unit)
        values[~timed] = cells.standard(notation).filter(~timed).cast(pa.float64()).to_numpy()
        if self._options.durations is None:
            example = cells.present.filter(timed)[0].as_py()
            if values[~timed].any():
                raise DataError(
                    f"The column {name!r} mixes durations such as {example!r} with plain numbers such as "
                    f"{max(values[~timed], key=abs):g}. Give the unit of the numbers, as in "
                    f'durations="minutes", or keep the column as written with text=[{name!r}].'
                )
            self._found[_DURATIONS].append(f"{name!r} ({example} is {values[timed][0]:g})")
        self._note_gaps(name, cells)
        whole = (np.abs(values) < 2**53).all() and not (values % 1).any()
        return cells.spread(values.astype(np.int64) if whole else values)

    def _labels(self, name: str, cells: Cells) -> pd.Series:
        absent = cells.empty
        # "none" is how people name the opt-out; "None" may be Python's missing value.
        pythons_none = (among(cells.spellings, ["None"]) & ~absent).any()
        if (cells.absent & ~absent).any():
            errors = among(cells.plain, SPREADSHEET_ERRORS) & ~absent
            if errors.any():
                self._found[_ERRORS].append(repr(name))
            absent = absent | errors
            if doubtful := cells.spellings.filter(among(cells.plain, LIKELY_MISSING) & ~absent).to_pylist():
                self._found[_KEPT].append(f"{doubtful[0]!r} in {name!r}")
        elif pythons_none and len(cells.present) > 1 and matches(cells.present, rf"^(\d+|{NONE})$").all():
            self._found[_KEPT].append(f"'None' in {name!r}")
        spellings = cells.spellings
        if not self._options.case_sensitive:
            spellings = self._unified(name, pc.if_else(absent, None, spellings), cells.codes)
        return cells.as_text(spellings, absent)

    def _unified(self, name: str, spellings: pa.Array, codes: np.ndarray) -> pa.Array:
        if len(spellings) > 100 * labels.MOST_LABELS:
            return spellings
        written = spellings.to_pylist()
        usual = labels.usual_spellings(written, np.bincount(codes))
        replaced = {rare: common for rare, common in usual.items() if rare != common}
        if not replaced:
            return spellings
        if len(usual) - len(replaced) > labels.MOST_LABELS:
            self._found[_TWINS].append(repr(name))
            return spellings
        self._found[_MERGED] += [f"{rare!r} is {common!r} in {name!r}" for rare, common in replaced.items()]
        return pa.array([usual.get(label) for label in written], spellings.type)


def _has_point(written: pa.ChunkedArray) -> bool:
    return pc.any(pc.match_substring(written, ".")).as_py()
