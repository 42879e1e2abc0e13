"""From a file to a table."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from bayeschoice.data.reading.columns import Interpreter
from bayeschoice.data.reading.delimited import read_delimited
from bayeschoice.data.reading.options import Options, named_columns
from bayeschoice.data.reading.typed_formats import read_typed
from bayeschoice.data.reading.unpacking import file_bytes, format_of
from bayeschoice.data.reading.workbooks import read_workbook
from bayeschoice.errors import DataError, DataNotice, ModelError, listing, warn

_OF_CELLS = ("sheet", "separator", "header", "first_row", "last_row")
_IDLE_OPTIONS = {
    "text": ("sheet",),
    "Excel": ("encoding", "separator"),
    "Parquet": ("encoding", *_OF_CELLS),
    "Stata": ("encoding", *_OF_CELLS),
    "SPSS": _OF_CELLS,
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
    """Read a CSV, TSV, ``.dat``, Excel, Parquet, Stata or SPSS file, compressed or not.

    Whatever is not given is detected, and one `DataNotice` says what was found. A clean file gives none.

    Parameters
    ----------
    path : str or path
        A local file. Its content decides the format, not its name.
    encoding : str, optional
        Of a text file with no byte-order mark, such as ``"cp932"`` or ``"cp1250"``.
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
        A workbook's sheet, by name or counted from 1.
    text : list of str, optional
        Columns to keep as written, apart from padding.
    missing : list of str or number, optional
        Further values that mean "missing" in every column, such as ``["NA", -99]``.
    durations : {"minutes", "hours", "seconds"}, optional
        The unit that ``1:30`` (an hour and a half) is turned into. Minutes by default.
    case_sensitive : bool, default False
        Keep apart the headers, and the labels of a column, that differ only by case.
    value_labels : bool or list of str, default True
        Whether the value labels of Stata and SPSS replace their codes, or the columns in which they do.

    Returns
    -------
    pandas.DataFrame
        Rows in the file's order. Numbers are int64 or float64, and yes and no are 1 and 0. Labels, dates and ids
        such as ``007`` are text.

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
        separator="\t" if separator in ("tab", "\\t") else separator,
        decimal=decimal,
        thousands=thousands,
        header=header,
        first_row=first_row,
        last_row=last_row,
        names=names,
        sheet=sheet,
        text=[text] if isinstance(text, str) else text,
        missing=[missing] if isinstance(missing, str | int | float) else missing,
        durations=durations,
        case_sensitive=case_sensitive,
        value_labels=value_labels,
    )
    notes: list[str] = []
    try:
        table = _read(file_bytes(Path(os.path.expanduser(path))), options, notes)
    except DataError as fault:
        raise DataError(f"{os.fspath(path)}: {fault}") from fault.__cause__
    if notes:
        warn(f"{os.fspath(path)}: {' '.join(notes)}", DataNotice)
    return table


def _read(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    kind = format_of(content)
    if idle := [name for name in _IDLE_OPTIONS[kind] if getattr(options, name) is not None]:
        notes.append(f"This format ({kind}) has no use for the option {listing(idle)}.")
    if kind == "text":
        cells, separator = read_delimited(content, options, notes)
        interpreter = Interpreter(options, separator=separator)
    elif kind == "Excel":
        cells, stored = read_workbook(content, options, notes)
        interpreter = Interpreter(options, stored=stored)
    else:
        return _with_text_read(read_typed(content, kind, options, notes), options, notes)
    values = interpreter.read(cells, named_columns("text", options.text, list(cells)))
    notes += interpreter.notes()
    return pd.DataFrame(values, copy=False)


def _with_text_read(table: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    interpreter = Interpreter(options)
    text = named_columns("text", options.text, list(table.columns))
    for name, column in list(table.items()):
        is_category = isinstance(column.dtype, pd.CategoricalDtype)
        if name in text or infer_dtype(column.cat.categories if is_category else column) == "string":
            cells = pa.chunked_array([pa.array(column.astype("str").tolist(), pa.string(), from_pandas=True)])
            values = interpreter.verbatim(cells) if name in text else interpreter.declared_text(name, cells)
            # Categories that needed no mending keep their order.
            if not (is_category and column.astype("str").equals(values)):
                table[name] = values
    notes += interpreter.notes()
    return table
