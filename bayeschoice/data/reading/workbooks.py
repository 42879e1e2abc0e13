"""Excel workbooks: the sheet, and its cells as text."""

import datetime
import io
import warnings

import pandas as pd
import pyarrow as pa

from bayeschoice.data.reading.formulas import uncomputed_cells
from bayeschoice.data.reading.layout import (
    TOP_ROWS,
    columns_of,
    data_cells,
    find_layout,
    top_rows_needed,
    trimmed,
)
from bayeschoice.data.reading.numbers import clock
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.spellings import looks_like_number
from bayeschoice.data.reading.unpacking import reading_as
from bayeschoice.errors import DataError, listing, suggestion

_LONGEST_TIME = datetime.timedelta(days=366)


def read_workbook(content: bytes, options: Options, notes: list[str]) -> tuple[dict[str, pa.ChunkedArray], set[str]]:
    """The cells as text by column, and those spellings that stand for stored numbers and so are beyond doubt."""
    with reading_as("an Excel workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        with pd.ExcelFile(io.BytesIO(content), engine_kwargs=_quiet(content)) as book:
            sheet = _chosen_sheet(book, options.sheet, notes)
            values = _values(book, sheet)
            _restore_long_times(values, _epoch(book))
        uncomputed = uncomputed_cells(content, sheet)
    if uncomputed:
        notes.append(_blank_out(values, uncomputed))
    typed = {value.strip() for row in values for value in row if isinstance(value, str)}
    stored: set[str] = set()

    def spelt(value: object) -> str:
        cell = _as_text(value)
        if isinstance(value, float) and "." in cell:
            # The number 1.234 must not be taken for a typed "1.234", which may mean a thousand and more.
            while cell in typed and "e" not in cell:
                cell += "0"
            stored.add(cell)
        return cell

    rows = [[spelt(value) for value in row] for row in values]
    try:
        layout = find_layout(rows[: top_rows_needed(options)], options, notes)
        body = rows[layout.first_row - 1 :]
        if any(any(row[len(layout.names) :]) for row in body):
            raise DataError(f"The option names gives {len(layout.names)} names for {len(rows[0])} columns.")
        return data_cells(columns_of(body, len(layout.names)), layout, options, notes), stored
    except DataError as fault:
        raise DataError(f"{fault} {_blank_out(values, uncomputed)}" if uncomputed else str(fault)) from None


def _epoch(book: pd.ExcelFile) -> datetime.datetime:
    on_mac = book.book.datemode if book.engine == "xlrd" else book.book.epoch.year == 1904
    return datetime.datetime(1904, 1, 1) if on_mac else datetime.datetime(1899, 12, 30)


def _restore_long_times(values: list[list[object]], epoch: datetime.datetime) -> None:
    """A time of 24 hours or more comes as a date just after the epoch. Among true dates it stays one."""
    for place, column in enumerate(zip(*values, strict=True)):
        dates = {row: value for row, value in enumerate(column) if isinstance(value, datetime.datetime)}
        early = {row: value for row, value in dates.items() if abs(value - epoch) < _LONGEST_TIME}
        clocks = sum(isinstance(value, datetime.time | datetime.timedelta) for value in column) if early else 0
        if clocks + len(early) > len(dates) - len(early):
            for row, value in early.items():
                # Excel counts a 29 February 1900, so the days before it are one off.
                before_leap = epoch < value < datetime.datetime(1900, 3, 1)
                values[row][place] = value - epoch - datetime.timedelta(days=before_leap)


def _blank_out(values: list[list[object]], cells: dict[str, tuple[int, int]]) -> str:
    for row, place in cells.values():
        if row < len(values) and place < len(values[row]):
            values[row][place] = ""
    return (
        f"The formulas in {listing(cells)} have no stored value, and are taken as missing. To compute them, open the "
        "workbook in a spreadsheet program, recalculate and save it."
    )


def _quiet(content: bytes) -> dict[str, object]:
    """The reader of old .xls files prints its remarks unless it is given a log."""
    return {} if content.startswith(b"PK") else {"logfile": io.StringIO()}


def _values(book: pd.ExcelFile, sheet: str, rows: int | None = None) -> list[list[object]]:
    return pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows).to_numpy().tolist()


def _chosen_sheet(book: pd.ExcelFile, wanted: str | int | None, notes: list[str]) -> str:
    names = [str(name) for name in book.sheet_names]
    if wanted is not None:
        folded = {trimmed(name).casefold(): name for name in names}
        if isinstance(wanted, int) and wanted <= len(names):
            return names[wanted - 1]
        if (match := folded.get(trimmed(str(wanted)).casefold())) is None:
            raise DataError(f"It has no sheet {wanted!r}, only {listing(map(repr, names))}.{suggestion(wanted, names)}")
        return match
    if len(names) == 1:
        return names[0]
    tops = {name: [list(map(_as_text, row)) for row in _values(book, name, TOP_ROWS)] for name in names}
    used = [name for name in names if any(map(any, tops[name]))]
    tables = [name for name in used if _has_column_of_numbers(tops[name])] or used or names[:1]
    if len(tables) > 1:
        raise DataError(
            f"The sheets {listing(map(repr, tables))} could each be the data. Choose one, as in sheet={tables[0]!r}."
        )
    if len(used) > 1:
        notes.append(f"The data is on the sheet {tables[0]!r} (option sheet).")
    return tables[0]


def _has_column_of_numbers(rows: list[list[str]]) -> bool:
    wide = [row for row in rows if sum(map(bool, row)) > 1]
    return any(2 * sum(map(looks_like_number, column[1:])) > len(column[1:]) for column in zip(*wide, strict=True))


def _as_text(value: object) -> str:
    match value:
        case float() if value != value:
            return "#N/A"  # pandas gives NaN for a cell that holds an error
        case datetime.datetime():
            return value.isoformat(" ").removesuffix(" 00:00:00")
        case datetime.timedelta():
            return clock(value.total_seconds())
    return str(value)
