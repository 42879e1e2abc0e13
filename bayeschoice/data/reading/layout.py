"""Where the table lies among the rows of a text file or a sheet. Rows count from 1, as in a spreadsheet."""

import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.spellings import TOTALS, looks_like_number, looks_like_word
from bayeschoice.errors import DataError, listing

TOP_ROWS = 200
_MOST_FOOTNOTES = 20
_PADDING = " \t\r\n\0\x1a\xa0\u3000\u2009\u202f\u200b\u200e\u200f\ufeff"

type Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class TextLayout:
    names: list[str]
    first_row: int


def trimmed(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip(_PADDING))


def trimmed_cells(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim(cells, _PADDING)
    if pc.all(pc.string_is_ascii(cells)).as_py() is False:
        return pa.array([cell and trimmed(cell) for cell in cells.to_pylist()], cells.type)
    return cells


def top_rows_needed(options: Options) -> int:
    return TOP_ROWS + (options.header or 0)


def find_layout(top: Rows, options: Options, notes: list[str]) -> TextLayout:
    """The names of the columns, and where the data starts."""
    rows = {
        number: cells
        for number, row in enumerate(top[: options.last_row], 1)
        if any(cells := [trimmed(cell) for cell in row])
    }
    if not rows:
        raise DataError("The file is empty. Export it again.")
    header = options.header
    if header is None:
        header = _header_row(rows)
        _check_is_header(header, rows)
        if header > min(rows):
            notes.append(f"The header is row {header}, and what stands above it is left out (option header).")
    elif header and header not in rows:
        raise DataError(f"Row {header} is empty, so it cannot be the header. Rows count from 1 (option header).")
    if options.first_row is None and header:
        _check_data_follows(header, rows)
    elif options.first_row is not None and options.first_row <= header:
        raise DataError(f"first_row={options.first_row} must lie below the header, which is row {header}.")
    return TextLayout(list(options.names or rows[header]), options.first_row or header + 1)


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _header_row(rows: dict[int, list[str]]) -> int:
    """The row with the most names, of those that are about as full as the data and come before it."""
    counts = [_filled(row) for row in rows.values()]
    usual = statistics.median_high(counts[len(counts) // 2 :])
    margin = min(next(place for place, cell in enumerate(row) if cell) for row in rows.values())
    # The first column does not count, since it may be an index that has no name.
    wide = {
        number: row
        for number, row in rows.items()
        if usual == 1 or (_filled(row[margin + 1 :]) and 2 * (_filled(row[margin + 1 :]) + 1) > usual)
    }
    if not wide or usual == 1:
        return min(rows)
    headings: list[int] = []
    for number, row in wide.items():
        if all(looks_like_word(cell) for cell in row if cell):
            headings.append(number)
        elif _filled(row) > 2 or _filled(row) >= usual:
            if len(headings) > _MOST_FOOTNOTES:
                break
            return max(headings, key=lambda n: len(set(rows[n][margin + 1 :]) - {""}), default=number)
    return min(wide)


def _check_is_header(header: int, rows: dict[int, list[str]]) -> None:
    below = next((row for number, row in rows.items() if number > header), [])
    above_numbers = [name for name, cell in zip(rows[header], below, strict=False) if looks_like_number(cell)]
    if any(map(looks_like_number, above_numbers)) and not any(map(looks_like_word, above_numbers)):
        raise DataError(
            f"Row {header} holds numbers where the names of the columns should be ({listing(map(repr, rows[header]))})"
            f". If these are the names, set header={header}. If the file has none, set header=0 and names=[...]."
        )


def _check_data_follows(header: int, rows: dict[int, list[str]]) -> None:
    """Refuse a row of units or a second header, which would turn every column into text."""
    below = [(number, row) for number, row in rows.items() if number > header]
    start = next((place for place, (_, row) in enumerate(below[:4]) if any(map(looks_like_number, row))), 0)
    if start == 0:
        return
    number, suspect = below[0]
    data = [row for _, row in below[start : start + 20]]
    words = [cell for cell in suspect if cell]
    misfits = []
    for place, cell in enumerate(suspect):
        column = [row[place] for row in data if place < len(row)]
        if looks_like_word(cell) and any(map(looks_like_number, column)) and not any(map(looks_like_word, column)):
            misfits.append(cell)
    if len(misfits) > 1 or (misfits and (misfits[0][0] in "([（" or not any(suspect[:1]) or misfits == words)):
        raise DataError(
            f"Row {number} has words ({listing(map(repr, misfits))}) above columns of numbers. If they are units or "
            f"notes, set first_row={below[start][0]}; if they are the names of the columns, header={number}; if they "
            f"are data, first_row={number}."
        )


def columns_of(body: Rows, width: int) -> list[pa.ChunkedArray]:
    """Rows of any length as columns of text."""
    padded = (row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for row in body)
    columns = list(zip(*padded, strict=True)) or [()] * width
    return [pa.chunked_array([pa.array(column, pa.string())]) for column in columns]


def data_cells(
    columns: list[pa.ChunkedArray], layout: TextLayout, options: Options, notes: list[str]
) -> dict[str, pa.ChunkedArray]:
    """The cells by column name, without empty rows and margins, totals or footnotes."""
    if options.last_row is not None:
        columns = [column[: max(options.last_row - layout.first_row + 1, 0)] for column in columns]
    named = [
        (name or f"Unnamed: {place}", column)
        for place, (name, column) in enumerate(zip(layout.names, columns, strict=True))
        if name or not _is_blank(column).all()
    ]
    names = checked_names([name for name, _ in named], options)
    columns = [column for _, column in named]
    kept = _filled_rows(columns)
    if len(kept) == 0:
        raise DataError(f"It has no rows of data below the names {listing(map(repr, names))}.")
    if gaps := int(kept[-1] - kept[0]) + 1 - len(kept):
        notes.append(f"Empty rows within the table are left out ({gaps:,}).")
    if options.last_row is None:
        kept = _without_footer(columns, kept, layout.first_row, notes)
    if kept[-1] + 1 == len(kept):
        return {name: column[: len(kept)] for name, column in zip(names, columns, strict=True)}
    return {name: column.take(kept) for name, column in zip(names, columns, strict=True)}


def checked_names(written: Sequence[str], options: Options) -> list[str]:
    """The trimmed names, once it is sure that each means one column."""
    names = [trimmed(name) for name in written]
    seen: dict[str, int] = {}
    for place, name in enumerate(names):
        first = seen.setdefault(name if options.case_sensitive else name.casefold(), place)
        if first != place and names[first] == name:
            raise DataError(
                f"Columns {first + 1} and {place + 1} are both called {name!r}. Rename one in the file, or give "
                "every column's name with names=[...]."
            )
        if first != place:
            raise DataError(
                f"The names of the columns {names[first]!r} and {name!r} differ only by case. If they are different "
                "things, set case_sensitive=true; otherwise remove one."
            )
    return names


def _is_blank(cells: pa.ChunkedArray) -> np.ndarray:
    return pc.equal(pc.utf8_trim(cells, _PADDING), "").to_numpy(zero_copy_only=False)


def _filled_rows(columns: list[pa.ChunkedArray]) -> np.ndarray:
    if not columns:
        return np.arange(0)
    blank = _is_blank(columns[0]).copy()
    for column in columns[1:]:
        suspects = np.flatnonzero(blank)
        if len(suspects) == 0:
            break
        blank[suspects] = _is_blank(column.take(suspects))
    return np.flatnonzero(~blank)


def _without_footer(columns: list[pa.ChunkedArray], kept: np.ndarray, first_row: int, notes: list[str]) -> np.ndarray:
    last = kept[-_MOST_FOOTNOTES:]
    offset = int(last[0])
    rows = list(zip(*(column[offset:].take(last - offset).to_pylist() for column in columns), strict=True))
    rows = [tuple(map(trimmed, row)) for row in rows]
    end = len(rows)
    while end > 1 and _filled(rows[end - 1]) == 1 and looks_like_word(rows[end - 1][0]):
        end -= 1
    # A lone word could be a case with no answers, unless a gap or the numbers above it set it apart.
    if end < len(rows) and not (
        _filled(rows[end - 1]) > 1
        and (last[end] > last[end - 1] + 1 or all(looks_like_number(row[0]) for row in rows[: max(end - 1, 1)]))
    ):
        end = len(rows)
    if end > 2 and _is_total(rows[end - 1], [column[: int(last[end - 1])] for column in columns]):
        end -= 1
    if end == len(rows):
        return kept
    notes.append(
        f"From row {first_row + last[end]} ({next(filter(None, rows[end]))[:30]!r}) the file holds totals or notes, "
        f"which are left out; last_row={first_row + last[-1]} keeps them."
    )
    return kept[: len(kept) - len(rows) + end]


def _is_total(row: Sequence[str], above: list[pa.ChunkedArray]) -> bool:
    """The row's only word is "Total", and that is no label of the rows above."""
    words = [(place, cell) for place, cell in enumerate(row) if looks_like_word(cell)]
    if len(words) != 1 or len(row) == 1:
        return False
    place, word = words[0]
    return word.lower().rstrip(":") in TOTALS and not pc.any(pc.equal(above[place], word)).as_py()
