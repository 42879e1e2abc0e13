"""Text files: the separator, and the cells between."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayeschoice.data.reading import r_text
from bayeschoice.data.reading.encodings import DOUBTFUL, UnclearEncoding, as_utf8
from bayeschoice.data.reading.layout import (
    TOP_ROWS,
    TextLayout,
    columns_of,
    data_cells,
    find_layout,
    top_rows_needed,
    trimmed,
)
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.spellings import looks_like_number, looks_like_word
from bayeschoice.errors import DataError, listing

# In order of preference: a comma is the likeliest of them to stand inside a cell.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK = 2**18
_EXCEL_HINT = re.compile(rb'"?sep=([\t -~])"?[,;]*(?=[\r\n])', re.IGNORECASE)


@dataclass(frozen=True)
class Delimited:
    """The cells as text by column. ``unread`` says why each column that is not among them cannot be read."""

    cells: dict[str, pa.ChunkedArray]
    separator: str
    unread: dict[str, str] = field(default_factory=dict)


def read_delimited(content: bytes, options: Options, notes: list[str]) -> Delimited:
    try:
        return _split(as_utf8(content, options.encoding, notes), options, notes)
    except UnclearEncoding as fault:
        unclear = fault
    text = unclear.stand_in()
    found = _split(text, options, notes)
    # The second byte of a character may be a bar, though never another separator.
    if (
        found.separator not in ",;\t "
        and len({line.count(found.separator.encode()) for line in text.splitlines()} - {0}) > 1
    ):
        raise DataError(str(unclear))
    for place, (name, column) in enumerate(list(found.cells.items()), 1):
        doubtful = column.filter(pc.match_substring_regex(column, DOUBTFUL))
        if re.search(DOUBTFUL, name):
            found.unread[name] = unclear.explained(name, f"the name of column {place}")
        elif len(doubtful):
            found.unread[name] = unclear.explained(doubtful[0].as_py(), f"the column {name!r}")
    return replace(found, cells={name: column for name, column in found.cells.items() if name not in found.unread})


def _split(content: bytes, options: Options, notes: list[str]) -> Delimited:
    if re.match(rb"\s*(<(\?xml|!doctype|html|table)|[\[{]\s*[{\"][^\n]*\":)", content[:200], re.IGNORECASE):
        raise DataError("It holds HTML, XML or JSON. Export the table as CSV or .xlsx.")
    separator = options.separator
    if hint := _EXCEL_HINT.match(content):
        separator, content = separator or hint[1].decode().replace('"', ","), content[hint.end() :]
    content = r_text.with_doubled_quotes(content)
    as_in_r = r_text.quoted_separator(content)
    if as_in_r and not (separator in (None, as_in_r) and _has_row_names(content, as_in_r, options, quoted=True)):
        as_in_r = None
    if separator is None:
        separator = as_in_r or _detected_separator(content, options)
        if separator not in ",\t":
            notes.append(f"Columns are separated by {_SEPARATORS[separator]} (option separator).")
    bare_gaps = (as_in_r or content.startswith(f'""{separator}"'.encode())) and b'"NA"' not in content
    row_names = None
    if as_in_r or _has_row_names(content, separator, options, quoted=False):
        row_names = r_text.free_name(options.names or _top_rows(content, separator, 1)[0])
        content = f'"{row_names}"{separator}'.encode() + content
        options = replace(options, header=1, names=options.names and [row_names, *options.names])
    layout = find_layout(_top_rows(content, separator, top_rows_needed(options)), options, notes)
    columns = _regular_columns(content, separator, layout)
    if columns is None:
        columns = _irregular_columns(content, separator, layout, options, notes)
    cells = data_cells(columns, layout, options, notes)
    if row_names in cells:
        notes.append(r_text.settle_row_names(cells, str(row_names)))
    return Delimited(r_text.without_na(cells) if bare_gaps else cells, separator)


def _has_row_names(content: bytes, separator: str, options: Options, quoted: bool) -> bool:
    top = _top_rows(content, separator, min(TOP_ROWS, options.last_row or TOP_ROWS))
    if options.header not in (None, 1) or not top or len(options.names or top[0]) != len(top[0]):
        return False
    return r_text.lacks_first_name(top, separator, quoted)


def _records(content: bytes, separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _top_rows(content: bytes, separator: str, count: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(itertools.islice(_records(content, separator), min(count, len(content))))
    except csv.Error:
        # The full reading reports it, if this proves to be the separator.
        return rows or [["?"]]
    return rows


def _detected_separator(content: bytes, options: Options) -> str:
    """The separator that cuts the most rows into the same number of cells."""

    def regularity(separator: str) -> float:
        top = _top_rows(content, separator, top_rows_needed(options))[max((options.header or 0) - 1, 0) :]
        rows = [row for row in top[:TOP_ROWS] if any(map(trimmed, row))]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths.total() < min(2, len(rows)) or not widths:
            return 0
        if separator == " ":
            numeric = sum(any(map(looks_like_number, row)) for row in rows if len(row) > 1)
            if 2 * numeric < widths.total() or any(cell.endswith((",", ";")) for cell in rows[-1]):
                return 0
            return 2 * max(widths.values()) / len(rows)
        # Rows that are cut at all count too, for files that leave out trailing empty cells.
        return (max(widths.values()) + widths.total()) / len(rows)

    scores = {separator: regularity(separator) for separator in _SEPARATORS if separator != options.decimal}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0:
        return best
    # With decimal commas, only a comma between names shows that commas separate too.
    top = _top_rows(content, ",", top_rows_needed(options))
    between_names = any(len(row) > 1 and all(map(looks_like_word, row)) for row in top)
    return "," if options.decimal != "," or between_names else ";"


def _regular_columns(content: bytes, separator: str, layout: TextLayout) -> list[pa.ChunkedArray] | None:
    """The fast way, for a file in which each line is one full row. Otherwise None."""
    quoted = b'"' in content
    if quoted and (content.count(b'"') % 2 or f'{separator} "'.encode() in content):
        return None
    if separator == " " and not _has_single_spaces(content):
        return None
    start = 0
    for line_end in itertools.islice(re.finditer(rb"\r\n?|\n", content), min(layout.first_row - 1, len(content))):
        start = line_end.end()
    if layout.first_row > 2 and content.count(b"\n", 0, start) != layout.first_row - 1:
        return None
    if any(line.count(b'"') % 2 for line in content[:start].splitlines()) or (start == 0 and layout.first_row > 1):
        return None
    keys = [str(place) for place in range(len(layout.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    # Fewer rows than lines: a cell holds a line break, or a stray quotation mark has swallowed rows.
    if quoted and len(table) != content.count(b"\n", start) + (not content.endswith(b"\n")):
        return None
    return table.columns


def _has_single_spaces(content: bytes) -> bool:
    """Whether each space has something on both sides."""
    text = np.frombuffer(content, np.uint8)
    for start in range(0, len(text), _BLOCK):
        block = text[start : start + _BLOCK + 1]
        blank, space = block <= ord(" "), block == ord(" ")
        if (space[1:] & blank[:-1]).any() or (space[:-1] & blank[1:]).any():
            return False
    return b"\t" not in content and not content.startswith(b" ") and not content.endswith(b" ")


def _irregular_columns(
    content: bytes, separator: str, layout: TextLayout, options: Options, notes: list[str]
) -> list[pa.ChunkedArray]:
    body = _all_rows(content, separator)[layout.first_row - 1 : options.last_row]
    width = len(layout.names)
    uneven = {number: row for number, row in enumerate(body, layout.first_row) if len(row) != width}
    if long := [number for number, row in uneven.items() if any(map(trimmed, row[width:]))]:
        unnamed = "If a column has no name, give every column's with names=[...]. " * (len(long) == len(body))
        raise DataError(
            f"There are {width} names of columns, but more cells in row {listing(long)}. {unnamed}Put quotation marks "
            f"around cells that hold {separator!r}, or set separator, header, names or last_row."
        )
    named = max((place + 1 for place, name in enumerate(layout.names) if name), default=0)
    short = [number for number, row in uneven.items() if len(row) < named and any(map(trimmed, row))]
    if short and separator == " ":
        raise DataError(
            f"There are {width} names of columns, but fewer cells in row {listing(short)}, and spaces do not show "
            "which are absent. Write NA in the gaps, or set separator, header or last_row."
        )
    if short:
        notes.append(f"Row {listing(short)} has too few cells; the last ones are taken as missing.")
    return columns_of(body, width)


def _all_rows(content: bytes, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(_records(content, separator, strict=True))
        return rows
    except csv.Error:
        fault = DataError(
            f"Row {len(rows) + 1} opens a quotation mark that is not closed, or has a cell of more than "
            f"{csv.field_size_limit():,} characters. Mend that row in the file."
        )
    # Text after a closing quotation mark does no harm, as long as no cell runs on into the next line.
    try:
        rows = list(_records(content + b"\n", separator))
    except csv.Error:
        raise fault from None
    if any("\n" in cell for row in rows for cell in row):
        raise fault
    return rows
