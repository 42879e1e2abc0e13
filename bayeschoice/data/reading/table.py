"""From a file to a table."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from bayeschoice.data.reading.arrow_tables import frame_of
from bayeschoice.data.reading.columns import Interpreter
from bayeschoice.data.reading.data_sets import is_data_set, open_data_set
from bayeschoice.data.reading.delimited import read_delimited
from bayeschoice.data.reading.encodings import DOUBTFUL
from bayeschoice.data.reading.options import Options, named_columns
from bayeschoice.data.reading.remarks import MERGED, UNREAD
from bayeschoice.data.reading.stored import Stored
from bayeschoice.data.reading.typed_formats import read_typed, standardised
from bayeschoice.data.reading.unpacking import file_bytes, format_of
from bayeschoice.data.reading.workbooks import read_workbook
from bayeschoice.errors import DataError, DataNotice, ModelError, listing, warn

_OF_CELLS = ("sheet", "separator", "header", "first_row", "last_row")
_IDLE_OPTIONS = {
    "text": ("sheet",),
    "Excel": ("encoding", "separator"),
    "Parquet": ("encoding", *_OF_CELLS),
    "Feather": ("encoding", *_OF_CELLS),
    "R": _OF_CELLS[1:],
    "Stata": _OF_CELLS,
    "SPSS": _OF_CELLS,
    "SAS": _OF_CELLS,
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    first_row: int | None = None,
    last_row: int | None = None,
    names: Sequence[str] | None = None,
    sheet: str | int | None = None,
    text: str | Sequence[str] = (),
    missing: str | float | Sequence[str | float] = (),
    durations: str | None = None,
    case_sensitive: bool = False,
    value_labels: bool | Sequence[str] = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, ``.dat``, Excel, Parquet, Feather, R, Stata, SPSS or SAS file, compressed or not.

    Whatever is not given is detected, and one `DataNotice` says what was found. A clean file gives none.

    Parameters
    ----------
    path : str or path
        A local file. Its content decides the format, not its name. Or a folder of Parquet files, or a pattern for them.
    encoding : str, optional
        Of a text file with no byte-order mark, or of the text in a file of R, Stata, SPSS or SAS, such as ``"cp932"``.
    separator : str, optional
        One character. ``" "`` means any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'", ""}, optional
        What groups thousands; ``""`` for nothing.
    header : int, optional
        The row of column names, counted from 1 as in a spreadsheet. 0 means none, and needs `names`.
    first_row, last_row : int, optional
        The first and last rows of data, counted in the same way.
    names : list of str, optional
        A name for every column, in place of those in the file.
    sheet : str or int, optional
        A workbook's sheet or one of the data frames in a file of R, by name or counted from 1.
    text : list of str, optional
        Columns to keep as written, apart from padding.
    missing : list of str or number, optional
        Further values that mean "missing" in every column, such as ``["NA", -99]``.
    durations : {"minutes", "hours", "seconds"}, optional
        The unit that ``1:30`` (an hour and a half) is turned into. Minutes by default.
    case_sensitive : bool, default False
        Keep apart the headers, and the labels of a column, that differ only by case.
    value_labels : bool or list of str, default True
        Whether the value labels of Stata, SPSS and haven replace their codes, or the columns in which they do.

    Returns
    -------
    pandas.DataFrame
        Rows in the file's order. Numbers are int64 or float64, and yes and no are 1 and 0. Labels, dates and ids
        such as ``007`` are text. R's factors are categorical.

    Raises
    ------
    DataError
        If the file cannot be read, or could mean two things. The message names the option that settles it.
    ModelError
        If an option's value is not one that it takes.
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    options = Options(
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        thousands=thousands,
        header=header,
        first_row=first_row,
        last_row=last_row,
        names=names,
        sheet=sheet,
        text=text,
        missing=missing,
        durations=durations,
        case_sensitive=case_sensitive,
        value_labels=value_labels,
    )
    return _announced(path, options, whole=True)


def read_for_model(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """As `read_table`, but a column whose encoding is unclear is an error only once a model asks for it."""
    return _announced(path, Options(**options), whole=False)


def _announced(path: str | os.PathLike[str], options: Options, whole: bool) -> pd.DataFrame:
    notes: list[str] = []
    name, place = os.fspath(path), Path(os.path.expanduser(path))
    files = open_data_set(place) if is_data_set(place) else None
    try:
        if files is None:
            table = _read(file_bytes(place), options, notes)
        else:
            _note_idle("Parquet", options, notes)
            table = _with_text_read(standardised(Stored(frame_of(files.table())), options, notes), options, notes)
        if (unread := table.attrs.get(UNREAD)) and (whole or table.empty):
            raise DataError(next(iter(unread.values())))
    except DataError as fault:
        raise DataError(f"{name}: {fault}") from fault.__cause__
    except MemoryError:
        raise DataError(f"{name}: It does not fit in memory. Export fewer rows or columns.") from None
    if unread:
        table.attrs[UNREAD] = {column: f"{name}: {reason}" for column, reason in unread.items()}
        shown = listing(repr(re.sub(DOUBTFUL, "?", column)) for column in unread)
        notes.append(f"The encoding of {shown} is unclear, so a model cannot use it unless you set encoding.")
    if notes:
        warn(f"{name}: {' '.join(dict.fromkeys(notes))}", DataNotice)
    return table


def _note_idle(kind: str, options: Options, notes: list[str]) -> None:
    if idle := [name for name in _IDLE_OPTIONS[kind] if getattr(options, name) is not None]:
        notes.append(f"This format ({kind}) has no use for the option {listing(idle)}.")


def _read(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    kind = format_of(content)
    _note_idle(kind, options, notes)
    unread: dict[str, str] = {}
    if kind == "text":
        found = read_delimited(content, options, notes)
        cells, unread, interpreter = found.cells, found.unread, Interpreter(options, separator=found.separator)
    elif kind == "Excel":
        cells, stored = read_workbook(content, options, notes)
        interpreter = Interpreter(options, stored=stored)
    else:
        return _with_text_read(read_typed(content, kind, options, notes), options, notes)
    values = interpreter.read(cells, named_columns("text", options.text, [*cells, *unread]))
    notes += interpreter.notes()
    table = pd.DataFrame(values, copy=False)
    table.attrs = {key: found for key, found in ((UNREAD, unread), (MERGED, interpreter.merged)) if found}
    return table


def _with_text_read(table: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    interpreter = Interpreter(options)
    text = named_columns("text", options.text, list(table.columns))
    for name, column in list(table.items()):
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        if name in text or infer_dtype(column.cat.categories if is_category else column) == "string":
            cells = pa.chunked_array([pa.array(column.astype("str").tolist(), pa.string(), from_pandas=True)])
            values = interpreter.verbatim(cells) if name in text else interpreter.declared_text(name, cells)
            if not (is_category and isinstance(values, pd.Series)):
                table[name] = values
            elif not column.astype("str").equals(values):  # the levels keep their order when some are mended
                levels = values.iloc[column.cat.codes.argsort()].dropna().unique()
                table[name] = pd.Categorical(values, levels, column.cat.ordered)
    notes += interpreter.notes()
    return table
