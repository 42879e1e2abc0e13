"""The files of Stata, SPSS and SAS."""

import codecs
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.data.reading.encodings import codec, text_encoding
from bayeschoice.data.reading.numbers import clock
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.stored import Stored, ValueLabels
from bayeschoice.errors import DataError

_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")
_STATA_EPOCH = pd.Timestamp("1960-01-01")
_CLOCK_FORMAT = re.compile(r"([DM]?TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|(E|B|IS)8601TM)[\d.]*", re.IGNORECASE)
_ICONV_NAMES = {"mac-roman": "MACINTOSH", "euc_kr": "CP949", "gb2312": "GBK"}


def read_stata(content: bytes, options: Options, notes: list[str]) -> Stored:
    with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
        table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        labels = {} if options.value_labels is False else _stata_labels(content, table)
    for name, column in list(table.select_dtypes("datetime").items()):
        # Stata has no times of day. It counts from its epoch, and a format hides the date.
        spans = column - _STATA_EPOCH
        if spans.abs().max() < pd.Timedelta(days=31) and spans.dt.seconds.any():
            table[name] = _clocks(spans.dt.total_seconds())
    if not _UNICODE_STATA.match(content):
        return _decoded(table, labels, options.encoding, notes)
    if options.encoding is not None and codec(options.encoding) != "utf-8":
        notes.append("Files of Stata 14 and later are in UTF-8, and have no use for the option encoding.")
    return Stored(table, labels)


def _stata_labels(content: bytes, table: pd.DataFrame) -> ValueLabels:
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        if not reader.value_labels():
            return {}
    # pandas shows which set of labels belongs to a column only by applying it.
    try:
        with warnings.catch_warnings(action="ignore"):
            labelled = pd.read_stata(io.BytesIO(content))
    except ValueError:
        raise DataError("Two codes of a column share a value label. Set value_labels=false.") from None
    return {
        name: {code: label for code, label in zip(table[name], labelled[name], strict=True) if isinstance(label, str)}
        for name in labelled.select_dtypes("category")
    }


def _decoded(table: pd.DataFrame, labels: ValueLabels, encoding: str | None, notes: list[str]) -> Stored:
    """For text that was read byte by byte, as Latin-1, since its file names no encoding."""
    worded = [name for name, column in table.items() if column.dtype.kind in "OUT"]
    texts = {*table.columns, *(label for known in labels.values() for label in known.values())}
    texts.update(*(table[name].dropna().unique() for name in worded))
    written = {text: text.encode("latin-1") for text in sorted(text for text in texts if isinstance(text, str))}
    chosen = codec(encoding) if encoding else text_encoding(list(written.values()), None, notes)
    meant = {text: _strictly(raw, chosen) for text, raw in written.items()}
    for name in worded:
        table[name] = table[name].map(lambda cell: meant.get(cell, cell))
    labels = {meant[name]: {code: meant[label] for code, label in known.items()} for name, known in labels.items()}
    return Stored(table.rename(columns=meant), labels)


def _strictly(raw: bytes, encoding: str) -> str:
    try:
        # A field of fixed width may end in half a character.
        return codecs.getincrementaldecoder(encoding)().decode(raw)
    except UnicodeError:
        raise DataError(
            f"The text {raw[:40]!r} is not in the encoding {encoding}. Name the right one with the option encoding."
        ) from None


def read_spss(content: bytes, options: Options, notes: list[str]) -> Stored:
    return _by_readstat(_readstat("SPSS").read_sav, content, options)


def read_sas(content: bytes, options: Options, notes: list[str]) -> Stored:
    if not content.startswith(b"HEADER RECORD"):
        return _by_readstat(_readstat("SAS").read_sas7bdat, content, options)
    if len(content) % 80:
        raise ValueError("a transport file has records of 80 bytes")
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("The transport file holds several data sets. Export the one to read alone.")
    stored = _by_readstat(_readstat("SAS").read_xport, content, options, "ISO-8859-1")
    return _decoded(stored.table, stored.labels, options.encoding, notes)


def _readstat(kind: str) -> Any:
    try:
        import pyreadstat
    except ImportError:
        raise DataError(f"{kind} files need an extra: pip install 'bayeschoice[{kind.lower()}]'.") from None
    return pyreadstat


def _by_readstat(reader: Callable[..., Any], content: bytes, options: Options, encoding: str | None = None) -> Stored:
    encoding = encoding or (options.encoding and _iconv_name(options.encoding))

    def read(**keywords: Any) -> tuple[pd.DataFrame, Any]:
        try:
            return reader(io.BytesIO(content), encoding=encoding, **keywords)
        except Exception as fault:
            if isinstance(fault, UnicodeError) or re.search("encoding|character set", str(fault)):
                tried = f"the encoding {options.encoding}" if options.encoding else "the encoding that it names"
                raise DataError(f"Its text cannot be read in {tried}. Name another with the option encoding.") from None
            raise

    _, about = read(metadataonly=True)
    timed = [name for name, form in about.original_variable_types.items() if _CLOCK_FORMAT.fullmatch(form or "")]
    if not timed:
        table, about = read()
        return Stored(table, about.variable_value_labels)
    # As a time of day, 25:30 would be 1:30.
    table, about = read(disable_datetime_conversion=True)
    if others := [name for name in table.columns if name not in timed]:
        table[others] = read(usecols=others)[0][others]
    for name in timed:
        table[name] = _clocks(table[name].mask(table[name].isin(options.codes())))
    return Stored(table, {name: known for name, known in about.variable_value_labels.items() if name not in timed})


def _clocks(seconds: pd.Series) -> pd.Series:
    """As a text file would have them, to be read as durations."""
    return seconds.map({value: clock(value) for value in seconds.unique() if np.isfinite(value)}).astype("str")


def _iconv_name(encoding: str) -> str:
    """ReadStat takes the names of iconv, which are not Python's."""
    name = codec(encoding).removesuffix("-sig")
    return _ICONV_NAMES.get(name, name.replace("iso8859", "iso-8859").replace("iso2022", "iso-2022").replace("_", "-"))
