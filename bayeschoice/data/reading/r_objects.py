"""R's ``.rds`` and ``.RData``. The package rdata parses them, and evaluates nothing.

Only the chosen data frame is converted, so the functions and models in a workspace do no harm.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rdata import parser
from rdata.parser import CharFlags, RObject, RObjectType
from rdata.parser._xdr import ParserXDR

from bayeschoice.data.reading.encodings import text_encoding
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.r_text import free_name
from bayeschoice.data.reading.stored import Stored
from bayeschoice.errors import DataError, listing, suggestion

_USUAL_START = re.compile(rb"(RDX[23]\n)?X\n")
_BASE_AND_UNBOUND = ((250).to_bytes(4), (252).to_bytes(4))
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_MARKED = CharFlags.UTF8 | CharFlags.LATIN1 | CharFlags.ASCII


def read_r(content: bytes, options: Options, notes: list[str]) -> Stored:
    try:
        parsed = _parsed(content)
    except (NotImplementedError, KeyError, RecursionError) as fault:
        raise DataError(
            f"It holds a kind of R object that cannot be read here ({fault}). In R, save the table alone, with "
            "saveRDS(as.data.frame(x), 'x.rds') or write.csv."
        ) from None
    converter = _Converter(options.encoding or parsed.extra.encoding, notes)
    return converter.table(_chosen(dict(converter.tables(parsed.object, "")), options.sheet, notes))


def _parsed(content: bytes) -> parser.RData:
    if not (start := _USUAL_START.match(content)):
        with warnings.catch_warnings(action="ignore"):  # about the file's name, which it is not told
            return parser.parse_data(content, altrep_constructor_dict=_COMPACT_FORMS)
    reader = _Parser(memoryview(content)[start.end() :], expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
    parsed = reader.parse_all()
    reader.check_complete()
    return parsed


class _Parser(ParserXDR):
    """Passes over two markers that rdata does not know, and that any workspace with a ``glm`` holds."""

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        at = self.file.tell()
        if info_int is None and self.file.read(4) in _BASE_AND_UNBOUND:
            self.file.seek(at)
            self.file.write(RObjectType.EMPTYENV.value.to_bytes(4))
        self.file.seek(at)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)


def _numbers_as_text(state: RObject) -> Any:
    """R puts off ``as.character``, and rdata would spell its NA as a number."""
    numbers = state.value[0]
    gaps = np.isnan(values := np.ma.filled(numbers.value.astype(float), np.nan))
    numbers.value = np.where(gaps, 0, values)
    info, cells = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for place in np.flatnonzero(gaps):
        cells[place].value = None
    return info, cells


_COMPACT_FORMS = {
    **parser.DEFAULT_ALTREP_MAP,
    b"deferred_string": _numbers_as_text,
    b"wrap_list": parser.DEFAULT_ALTREP_MAP[b"wrap_real"],
}


def _chosen(tables: dict[str, RObject], wanted: str | int | None, notes: list[str]) -> RObject:
    names = list(tables)
    if not names:
        raise DataError("It holds no data frame. In R, save one with saveRDS(as.data.frame(x), 'x.rds').")
    if names == [""] and wanted is not None:
        notes.append("It holds one table, and has no use for the option sheet.")
    elif wanted is not None:
        name = names[wanted - 1] if isinstance(wanted, int) and wanted <= len(names) else wanted
        if name not in names:
            raise DataError(f"It has no table {wanted!r}, only {listing(map(repr, names))}.{suggestion(wanted, names)}")
        return tables[str(name)]
    if len(names) > 1:
        raise DataError(f"It holds the tables {listing(map(repr, names))}. Choose one, as in sheet={names[0]!r}.")
    return tables[names[0]]


@dataclass
class _Converter:
    """``native`` is the encoding of text that R has not marked with one."""

    native: str | None
    notes: list[str]

    def tables(self, item: RObject, name: str) -> Iterator[tuple[str, RObject]]:
        """The data frames in a workspace or in lists; or if there are none, the matrices with named columns."""
        found = list(self._leaves(item, name))
        frames = [(name, item) for name, item in found if "data.frame" in self._classes(item)]
        yield from frames or [(name, item) for name, item in found if self._column_names(item)]

    def _leaves(self, item: RObject, name: str) -> Iterator[tuple[str, RObject]]:
        if item.info.type == RObjectType.LIST:
            parts = list(self._pairs(item).items())
        elif item.info.type == RObjectType.VEC and not self._classes(item):
            parts = self._elements(item)
        else:
            yield name, item
            return
        for own, part in parts:
            yield from self._leaves(part, f"{name}${own}" if name else own)

    def table(self, item: RObject) -> Stored:
        found = list(self._columns(item, ""))
        columns = [(name, column) for name, column, _ in found if column is not None]
        if lists := [name for name, column, _ in found if column is None]:
            self.notes.append(f"Columns of lists or other objects are left out: {listing(map(repr, lists))}.")
        rows = self._pairs(item.attributes).get("row.names")
        if rows is not None and not np.ma.is_masked(rows.value):  # a masked pair stands for 1, 2, ...
            names = self._plain(rows)
            if names.astype("str").tolist() != [str(row + 1) for row in range(len(names))]:
                columns.insert(0, (free_name([name for name, _ in columns]), names))
        if len({len(column) for _, column in columns}) > 1:
            raise ValueError("its columns differ in length")
        table = pd.DataFrame(dict(enumerate(column for _, column in columns)))
        labels = {name: known for name, _, known in found if known}
        return Stored(table.set_axis([name for name, _ in columns], axis="columns"), labels)

    def _columns(self, item: RObject, name: str) -> Iterator[tuple[str, pd.Series | None, dict[Any, str]]]:
        """A data frame or a matrix within a column becomes several, as ``idx_person`` and ``idx_alt``."""
        attributes = self._pairs(item.attributes)
        if "data.frame" in self._classes(item):
            for own, part in self._elements(item):
                yield from self._columns(part, f"{name}_{own}" if name else own)
        elif item.info.type not in (*_NUMBERS, RObjectType.STR):
            yield name, None, {}
        elif "dim" in attributes and (width := int(np.prod(attributes["dim"].value[1:]))) > (1 if name else 0):
            cells, rows = self._plain(item), int(attributes["dim"].value[0])
            for place, own in enumerate(self._column_names(item) or map(str, range(1, width + 1))):
                column = cells.iloc[place * rows : (place + 1) * rows].reset_index(drop=True)
                yield f"{name}_{own}" if name else own, column, {}
        else:
            known = attributes.get("labels") if "haven_labelled" in self._classes(item) else None
            labels = {} if known is None else dict(zip(self._plain(known), self._names(known), strict=False))
            yield name, self._column(item, attributes), labels

    def _column(self, item: RObject, attributes: dict[str, RObject]) -> pd.Series:
        classes, values = self._classes(item), self._plain(item)
        if "factor" in classes:
            codes, levels = pd.factorize(self._plain(attributes["levels"]))  # a level may be NA
            codes = np.r_[-1, codes][values.fillna(0).to_numpy(np.int64)]
            return pd.Series(pd.Categorical.from_codes(codes, levels, "ordered" in classes))
        if "integer64" in classes:
            whole = np.asarray(item.value).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        if "haven_labelled_spss" in classes:
            if "na_values" in attributes:
                values = values.mask(values.isin(self._plain(attributes["na_values"])))
            if "na_range" in attributes:
                values = values.mask(values.between(*attributes["na_range"].value))
        if "difftime" in classes or "ITime" in classes:
            unit = self._texts(attributes["units"])[0] if "units" in attributes else "secs"
            return _spans(values, _SECONDS_IN[str(unit)])
        if "Date" in classes:
            return pd.Timestamp(0, unit="s") + _spans(values, _SECONDS_IN["days"])
        if "POSIXct" in classes:
            zone = self._texts(attributes["tzone"])[0] if "tzone" in attributes else None
            moments = pd.Timestamp(0, unit="s", tz="UTC") + _spans(values, 1)
            try:
                return moments.dt.tz_convert(zone or "UTC")
            except (KeyError, ValueError):  # a zone that only the writer's machine knows
                return moments
        return values

    def _plain(self, item: RObject) -> pd.Series:
        if item.info.type == RObjectType.STR:
            return pd.Series(self._texts(item), dtype="str")
        if item.info.type == RObjectType.REAL or np.ma.is_masked(item.value):
            # R's NA is a signalling NaN, of which NumPy would warn in every sum.
            values = np.ma.filled(item.value.astype(float), np.nan)
            return pd.Series(np.where(np.isnan(values), np.nan, values))
        return pd.Series(np.asarray(item.value, dtype=np.int64))

    def _texts(self, item: RObject) -> list[str | None]:
        unmarked = [cell.value for cell in item.value if cell.value and not cell.info.gp & _MARKED]
        native = text_encoding(unmarked, self.native, self.notes)

        def text(cell: RObject) -> str | None:
            flags = cell.info.gp
            encoding = "cp1252" if flags & CharFlags.LATIN1 else "utf-8" if flags & _MARKED else native
            return None if cell.value is None else cell.value.decode(encoding, "backslashreplace")

        return [text(cell) for cell in item.value]

    def _pairs(self, pairs: RObject | None) -> dict[str, RObject]:
        found = {}
        while pairs is not None and pairs.info.type == RObjectType.LIST:
            if pairs.tag is not None:
                symbol = pairs.tag.referenced_object or pairs.tag
                found[symbol.value.value.decode(errors="backslashreplace")] = pairs.value[0]
            pairs = pairs.value[1]
        return found

    def _names(self, item: RObject, attribute: str = "names") -> list[str]:
        names = self._pairs(item.attributes).get(attribute)
        return [] if names is None else [name or "" for name in self._texts(names)]

    def _classes(self, item: RObject) -> list[str]:
        return self._names(item, "class")

    def _elements(self, item: RObject) -> list[tuple[str, RObject]]:
        names = self._names(item) or [""] * len(item.value)
        return [(name or str(at), part) for at, (name, part) in enumerate(zip(names, item.value, strict=True), 1)]

    def _column_names(self, item: RObject) -> list[str]:
        names = self._pairs(item.attributes).get("dimnames")
        if names is None or len(names.value) != 2 or names.value[1].info.type != RObjectType.STR:
            return []
        return [name or "" for name in self._texts(names.value[1])]


def _spans(values: pd.Series, seconds: int) -> pd.Series:
    microseconds = np.round(values.to_numpy(float) * seconds * 1e6)
    known = np.abs(microseconds) < 2**62
    return pd.Series(np.where(known, microseconds, 0).astype("timedelta64[us]")).where(known)
