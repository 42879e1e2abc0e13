"""Arrow's tables, from Parquet, Feather or another library such as Polars, as those of pandas."""

import io
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.data.reading.numbers import LARGEST_EXACT
from bayeschoice.data.reading.options import Options
from bayeschoice.data.reading.stored import Stored
from bayeschoice.errors import DataError


def read_parquet(content: bytes, options: Options, notes: list[str]) -> Stored:
    import pyarrow.parquet as pq

    return Stored(frame_of(pq.read_table(io.BytesIO(content))))


def read_feather(content: bytes, options: Options, notes: list[str]) -> Stored:
    from pyarrow import feather

    streamed = content.startswith(b"\xff")
    table = pa.ipc.open_stream(content).read_all() if streamed else feather.read_table(pa.BufferReader(content))
    table.validate(full=True)  # Arrow trusts the offsets in a file, and bad ones would crash it
    return Stored(frame_of(table))


def from_other_library(data: Any) -> pd.DataFrame:
    """From anything that hands over its columns in Arrow's way."""
    try:
        return frame_of(pa.RecordBatchReader.from_stream(data).read_all())
    except pa.ArrowException as fault:
        raise DataError(f"This {type(data).__name__} cannot be read as a table ({fault}). Give a DataFrame.") from None


def frame_of(table: pa.Table) -> pd.DataFrame:
    """A named index becomes a column. Whole numbers keep all their digits, also beside gaps."""
    for place, field in enumerate(table.schema):
        if (kind := _plain_type(field)) != field.type:
            table = table.set_column(place, field.name, _cast(table.column(place), kind))
    frame = table.to_pandas(use_threads=False)
    if index := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(index)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count and name in frame and _is_long(column):
            nullable = pd.Int64Dtype() if pa.types.is_signed_integer(column.type) else pd.UInt64Dtype()
            frame[name] = column.to_pandas(types_mapper={column.type: nullable}.get).array
    return frame


def _is_long(column: pa.ChunkedArray) -> bool:
    return any(abs(end or 0) > LARGEST_EXACT for end in pc.min_max(column).as_py().values())


def _plain_type(field: pa.Field) -> pa.DataType:
    kind = field.type
    if not pa.types.is_dictionary(kind):
        return pa.large_string() if pa.types.is_string_view(kind) else kind
    values = _plain_type(pa.field("", kind.value_type))
    # Polars lists the levels of a Categorical, unlike an Enum's, as it met them. That must not choose the reference.
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
        return values
    return pa.dictionary(pa.int32(), values, kind.ordered)


def _cast(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type) and not pa.types.is_dictionary(kind):
        column = column.cast(pa.dictionary(pa.int32(), kind))
    return column.cast(kind)
