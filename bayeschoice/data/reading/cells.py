"""A column of text as its distinct spellings, so that each is judged once however often it occurs."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading.layout import trimmed, trimmed_cells
from bayeschoice.data.reading.numbers import Notation, matches, plain_forms
from bayeschoice.data.reading.spellings import CURRENCIES, MISSING_AMONG_NUMBERS, NONE

_MOST_CODES = 20
_PROBE = 2000


def among(cells: pa.Array, words: Iterable[str]) -> np.ndarray:
    return pc.is_in(cells, pa.array(list(words), cells.type)).to_numpy(zero_copy_only=False)


class Cells:
    """``codes`` leads from rows to ``spellings``, over which the masks run.

    ``empty`` marks what is missing in any column, and ``absent`` what is missing unless the column holds
    labels. ``present`` is the rest, in lower case and ASCII digits. ``stored`` lists the spellings of numbers
    that a workbook stores as numbers.
    """

    def __init__(self, cells: pa.ChunkedArray, missing: Iterable[str], stored: Collection[str] = ()) -> None:
        written = cells.fill_null("").cast(pa.large_string()).combine_chunks()
        if len(pc.unique(written[:_PROBE])) == _PROBE:  # repeats are too rare to be worth finding
            self.codes = np.arange(len(written))
        else:
            encoded = written.dictionary_encode()
            self.codes, written = encoded.indices.to_numpy(), encoded.dictionary
        self.spellings = trimmed_cells(written)
        self.plain = pc.utf8_lower(plain_forms(self.spellings))
        if stored:  # the zeros that set them apart from typed numbers are not the user's
            bare = pc.replace_substring_regex(self.spellings, r"^(-?\d+\.\d*[1-9])0+$", r"\1")
            self.spellings = pc.if_else(among(self.spellings, stored), bare, self.spellings)
        self.empty = among(self.spellings, ["", *map(trimmed, missing)])
        self.strays = np.zeros(len(written), bool)
        self.currency = ""
        self._stored = stored
        self._leave_out(self.empty | among(self.plain, MISSING_AMONG_NUMBERS))
        none = among(self.plain, [NONE]) & ~self.absent
        if none.any():
            # Among a few whole numbers "none" may be the opt-out; among measurements it is a gap.
            rest = self.plain.filter(~self.absent & ~none)
            if len(rest) > _MOST_CODES or not matches(rest, r"^\d+$").all():
                self._leave_out(self.absent | none)

    def _leave_out(self, absent: np.ndarray) -> None:
        self.absent = absent
        self.present = self.plain.filter(~absent) if absent.any() else self.plain
        self.is_stored = np.zeros(len(self.present), bool)
        if self._stored:
            self.is_stored[:] = [cell in self._stored for cell in self.present.to_pylist()]

    def notations(self, candidates: list[Notation]) -> list[Notation]:
        """The notations in which the column is numbers, perhaps with a currency sign or a few stray words."""
        if fitting := self._fitting(candidates):
            return fitting
        absent = self.absent
        if self._strip_currency() or self._set_strays_aside(candidates):
            if fitting := self._fitting(candidates):
                return fitting
            self.strays, self.currency = np.zeros_like(absent), ""
            self._leave_out(absent)
        return []

    def _fitting(self, candidates: list[Notation]) -> list[Notation]:
        typed = self.present.filter(~self.is_stored) if self._stored else self.present
        return [way for way in candidates if way.fits(typed[:20]).all() and way.fits(typed).all()]

    def _strip_currency(self) -> bool:
        start = "".join(self.present[:20].to_pylist())
        self.currency = next((sign for sign in CURRENCIES if sign in start), "")
        if self.currency:
            sign = f"\\x{{{ord(self.currency):x}}}"
            self.present = pc.replace_substring_regex(self.present, f"^(-?){sign} ?| ?{sign}$", r"\1")
        return bool(self.currency)

    def _set_strays_aside(self, candidates: list[Notation]) -> bool:
        """Words among numbers such as ``1.234,5``, which must not hide how the numbers are written."""
        if not matches(self.present[:_PROBE], r"^[-+]?\d+[., ']\d").any():
            return False
        numeric = np.any([way.fits(self.plain) for way in candidates], axis=0)
        strays = ~self.absent & ~numeric & matches(self.plain, r"\pL|^\D*$")
        if not strays.any() or strays[self.codes].sum() > numeric[self.codes].sum():
            return False
        self.strays = strays
        self._leave_out(self.absent | strays)
        return True

    def example(self, characters: str) -> str | None:
        """The first typed value that holds one of the characters."""
        for part in (slice(_PROBE), slice(_PROBE, None)) if characters else ():
            found = np.flatnonzero(matches(self.present[part], f"[{characters}]") & ~self.is_stored[part])
            if len(found):
                return self.present[part][found[0]].as_py()
        return None

    def standard(self, notation: Notation) -> pa.Array:
        """The present values as a program would write them."""
        return pc.if_else(self.is_stored, self.present, notation.standard(self.present))

    def spelt(self, standard: pa.Array) -> pa.Array:
        """The same as the file has them, where that is a program's way too."""
        written = self.spellings.filter(~self.absent)
        return pc.if_else(pc.or_(pc.equal(pc.utf8_lower(written), standard), self.is_stored), written, standard)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a value for each present spelling to a value for each row."""
        if not self.absent.any():
            return values[self.codes]
        every = np.full(len(self.absent), np.nan)
        every[~self.absent] = values
        return every[self.codes]

    def as_text(self, spellings: pa.Array, absent: np.ndarray) -> pd.Series:
        return pd.Series(pc.if_else(absent, None, spellings).take(self.codes), dtype="str")
