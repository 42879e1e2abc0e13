"""Numbers and durations, however they are written."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading.options import SECONDS_IN, Options
from bayeschoice.errors import DataError, listing

_PLAIN_FORMS = str.maketrans("０１２３４５６７８９．，－＋：／−’\xa0\u202f\u2009", "0123456789.,-+:/-'   ")
_DURATION = r"^(?P<sign>-?)(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?$"
LARGEST_EXACT = 2**53


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def plain_forms(cells: pa.Array) -> pa.Array:
    """Full-width digits, typographic minus signs and no-break spaces as their ASCII forms."""
    if pc.all(pc.string_is_ascii(cells)).as_py() is False:
        return pa.array([cell and cell.translate(_PLAIN_FORMS) for cell in cells.to_pylist()], cells.type)
    return cells


@dataclass(frozen=True)
class Notation:
    """A decimal mark, and the characters that may group thousands."""

    decimal: str
    thousands: str

    def fits(self, cells: pa.Array) -> np.ndarray:
        mark = re.escape(self.decimal)
        wholes = [r"\d+", *(rf"[1-9]\d{{0,2}}([{group}]\d{{3}})+" for group in self.thousands)]
        return matches(cells, rf"(?i)^[-+]?((({'|'.join(wholes)})({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?|inf|infinity)$")

    def is_shown_by(self, cells: pa.Array) -> bool:
        """Whether some cell has the decimal mark where it cannot be grouping thousands."""
        mark = re.escape(self.decimal)
        return bool(matches(cells, rf"^-?(\d+{mark}(\d\d?|\d{{4,}})|(0|\d{{4,}}){mark}\d+)$").any())

    def standard(self, cells: pa.Array) -> pa.Array:
        """The cells as a program would write them."""
        for group in self.thousands:
            cells = pc.replace_substring(cells, group, "")
        return pc.utf8_ltrim(pc.replace_substring(cells, self.decimal, "."), "+")


def notations(options: Options) -> list[Notation]:
    """The notations that the options leave open."""
    marks = [options.decimal] if options.decimal else [mark for mark in ".," if mark != options.thousands]
    usual = {".": ", '", ",": ". '"}
    return [Notation(mark, usual[mark] if options.thousands is None else options.thousands) for mark in marks]


def settled_mark(shown: set[str], doubtful: dict[str, str], separator: str) -> str:
    """The decimal mark of columns such as ``1,234``, from the marks that the file's other columns show.

    ``doubtful`` holds an example from each such column. ``separator`` is empty for a workbook.
    """
    if not doubtful:
        return max(shown, default=".")
    points_only = not any("," in example for example in doubtful.values())
    if shown == {"."} or (points_only and not shown and separator not in (";", "")):
        return "."
    if points_only and "." in shown and separator == ",":
        return "."
    # Between commas, "1,2" may be a list of answers: too little to turn 1.234 into a thousand.
    if shown == {","} and not (separator == "," and any("." in example for example in doubtful.values())):
        return ","
    example = next((cell for cell in doubtful.values() if "," in cell), next(iter(doubtful.values())))
    mark = "," if "," in example else "."
    raise DataError(
        f"In {listing(map(repr, doubtful))}, {example!r} is ambiguous: it could be {example.replace(mark, '')} or "
        f'{example.replace(",", ".")}. Set thousands="{mark}" for the first, or decimal="{mark}" for the second.'
    )


def are_ids(cells: pa.Array) -> bool:
    """Whole numbers that would lose something as numbers: leading zeros, or digits past 64 bits."""
    if len(cells) == 0 or not pc.all(pc.ascii_is_decimal(cells)).as_py():
        return False
    return bool(matches(cells, r"^0\d").any()) or _cast(cells, [pa.int64()]) is None


def to_numbers(standard: pa.Array, *, gaps: bool) -> np.ndarray | None:
    """Integers or floats; None for ids too long for the floats that a column with gaps must have."""
    if matches(standard, r"^-?\d+$").all() and (whole := _cast(standard, [pa.int64()])) is not None:
        values = whole.to_numpy()
        return None if gaps and (np.abs(values) > LARGEST_EXACT).any() else values
    return standard.cast(pa.float64()).to_numpy()


def machine_numbers(cells: pa.ChunkedArray) -> np.ndarray | None:
    """The fast way, for a column of numbers as programs write them, with gaps empty or NA. Otherwise None."""
    # A failing cast is slow, so the first cells choose which to try.
    start = cells[:100].combine_chunks()
    if not matches(start, r"^(-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|NA|)$").all():
        return None
    kinds = [pa.int64(), pa.float64()] if matches(start, r"^(-?\d+|NA|)$").all() else [pa.float64()]
    numbers = None if matches(start, "^(NA|)$").any() else _cast(cells, kinds[:1])
    if numbers is None:
        cells = pc.if_else(pc.is_in(cells, pa.array(["", "NA"], cells.type)), None, cells)
        numbers = _cast(cells, kinds)
    if numbers is None or numbers.null_count == len(numbers):
        return None
    values = numbers.to_numpy()
    if numbers.type == pa.int64() and any(map(_has_leading_zero, cells.chunks)):
        return None
    if len(kinds) == 2 and values.dtype != np.int64 and (np.abs(values) >= LARGEST_EXACT).any():
        return None
    if len(kinds) == 2 and numbers.type == pa.float64() and not (values[np.isfinite(values)] % 1).any():
        return None  # whole numbers with "NaN" or a plus sign among them, which may yet be ids
    return values if values.flags.writeable else values.copy()


def _cast(cells: pa.ChunkedArray, kinds: Iterable[pa.DataType]) -> pa.ChunkedArray | None:
    for kind in kinds:
        try:
            return cells.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def _has_leading_zero(cells: pa.Array) -> bool:
    """Finds ``007``, and ``0x1F``, which Arrow would take for a number. On the buffers, for speed."""
    if len(cells) == 0:
        return False
    _, offsets, characters = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    longer = np.diff(bounds) > 1
    if not longer.any():
        return False
    firsts = np.frombuffer(characters, np.uint8).take(bounds[:-1], mode="clip")
    return bool((longer & (firsts == ord("0"))).any())


def clock(seconds: float) -> str:
    """``h:mm:ss``, with as many hours as it takes."""
    whole = round(abs(seconds), 3)
    text = f"{whole // 3600:.0f}:{whole % 3600 // 60:02.0f}:{whole % 60:06.3f}"
    return ("-" if seconds < 0 else "") + text.removesuffix(".000")


def are_durations(cells: pa.Array) -> np.ndarray:
    return matches(cells, _DURATION)


def to_durations(cells: pa.Array, unit: str) -> np.ndarray:
    """``h:mm`` and ``h:mm:ss`` in the unit given."""
    sign, hours, minutes, seconds = pc.extract_regex(cells, _DURATION).flatten()
    total = sum(
        size * pc.utf8_lpad(part, 1, "0").cast(pa.float64()).to_numpy()
        for size, part in ((3600, hours), (60, minutes), (1, seconds))
    )
    return np.where(matches(sign, "-"), -1, 1) * total / SECONDS_IN[unit]
