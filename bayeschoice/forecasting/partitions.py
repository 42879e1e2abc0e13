"""Data too large for memory, as parts that load themselves, and running work on them with or without Dask."""

import importlib.util
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bayeschoice.data.reading.arrow_tables import frame_of
from bayeschoice.data.reading.data_sets import is_data_set, open_data_set, read_part
from bayeschoice.errors import DataError
from bayeschoice.forecasting.allocator import reusing_memory

ROWS_A_PART = 250_000


@dataclass(frozen=True)
class ParquetPart:
    """Some row groups of one file. Its rows are numbered by their place in the whole data set."""

    fragment: Any
    schema: pa.Schema
    first_row: int
    columns: Sequence[str] | None = None

    def __call__(self) -> pd.DataFrame:
        frame = frame_of(read_part(self.fragment, self.schema, self.columns).replace_schema_metadata())
        return frame.set_axis(pd.RangeIndex(self.first_row, self.first_row + len(frame)))


@dataclass(frozen=True)
class Partitions:
    """A Dask DataFrame, or the parts of a Parquet data set."""

    source: Any

    def __len__(self) -> int:
        return len(self.source) if isinstance(self.source, list) else self.source.npartitions

    def with_columns(self, columns: Sequence[str]) -> "Partitions":
        if isinstance(self.source, list):
            return Partitions([replace(part, columns=list(columns)) for part in self.source])
        return Partitions(self.source[list(columns)])

    def map[T](
        self, calls: dict[int, Callable[[pd.DataFrame], T]], done: Callable[[float], None] = lambda _: None
    ) -> Iterator[T]:
        """Each call's result on the part of its number, in order, from whichever Dask scheduler is active."""
        if isinstance(self.source, list) and importlib.util.find_spec("dask") is None:
            for number, call in calls.items():
                yield call(self.source[number]())
                done(1 / len(calls))
            return
        import dask

        delayed = dask.delayed(_apply, pure=False)
        parts = self.source if isinstance(self.source, list) else self.source.to_delayed()
        yield from _computed([delayed(_Opaque(call), _held(parts[number])) for number, call in calls.items()], done)


def partitions_of(data: Any) -> Partitions | None:
    """None for a table that is read whole: a pandas DataFrame, or any file but a large Parquet one."""
    if (dask_dataframe := sys.modules.get("dask.dataframe")) and isinstance(data, dask_dataframe.DataFrame):
        return Partitions(data)
    if isinstance(data, Partitions):
        return data
    if not isinstance(data, str | os.PathLike):
        return None
    path = Path(data).expanduser()
    if is_data_set(path) or _parquet_rows(path) > 2 * ROWS_A_PART:
        return parquet_partitions(path)
    return None


def parquet_partitions(path: Path) -> Partitions:
    dataset = open_data_set(path)
    parts, first_row = [], 0
    for file in dataset.files:
        for groups in _batches(file.row_groups):
            fragment = file.subset(row_group_ids=[group.id for group in groups])
            parts.append(ParquetPart(fragment, dataset.schema, first_row))
            first_row += sum(group.num_rows for group in groups)
    if not first_row:
        raise DataError(f"{path} holds no rows of Parquet. Check the path.")
    return Partitions(parts)


def _parquet_rows(path: Path) -> int:
    import pyarrow.parquet as pq

    try:
        return pq.read_metadata(path).num_rows if path.is_file() else 0
    except (pa.ArrowException, OSError):
        return 0


def _batches(row_groups: Sequence[Any]) -> Iterator[list[Any]]:
    batch: list[Any] = []
    rows = 0
    for group in row_groups:
        if batch and rows + group.num_rows > ROWS_A_PART:
            yield batch
            batch, rows = [], 0
        batch.append(group)
        rows += group.num_rows
    if batch:
        yield batch


class _Opaque:
    """Dask would take a dataclass or a partial apart, to look for its own collections in it."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.call = call


def _held(part: Any) -> Any:
    return _Opaque(part) if isinstance(part, ParquetPart) else part


def _apply(work: _Opaque, part: Any) -> Any:
    with reusing_memory():
        return work.call(part.call() if isinstance(part, _Opaque) else part)


def _computed(tasks: list[Any], done: Callable[[float], None]) -> Iterator[Any]:
    import dask
    from dask.callbacks import Callback

    client = getattr(dask.base.get_scheduler(collections=tasks), "__self__", None)
    if not hasattr(client, "compute"):
        keys = {task.key for task in tasks}
        with Callback(posttask=lambda key, *_: done(1 / len(tasks)) if key in keys else None):
            results = dask.compute(*tasks)
        yield from results
        return
    futures = client.compute(tasks)[::-1]  # type: ignore[union-attr]
    try:
        while futures:
            yield futures.pop().result()
            done(1 / len(tasks))
    finally:
        client.cancel(futures)  # type: ignore[union-attr]
