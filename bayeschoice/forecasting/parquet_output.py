"""Every case's predictions as a Parquet data set, which appears only once it is whole."""

import itertools
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bayeschoice.contract import labelled
from bayeschoice.data.cases import Cases
from bayeschoice.data.writing import copy_rights
from bayeschoice.errors import ModelError
from bayeschoice.forecasting.simulation import Predictions
from bayeschoice.forecasting.sums import Axes
from bayeschoice.numerics.compiled import Array

MANIFEST = "_forecast.json"  # readers of Parquet skip names that start with _ or .
_CELLS_A_GROUP = 4_000_000


class Draft:
    """A hidden folder beside the target, which takes the target's name when the forecast is complete.

    A target that cannot be renamed, such as a mounted volume, holds the draft itself, and gets its files one by one.
    """

    def __init__(self, target: str | os.PathLike[str]) -> None:
        self.target = Path(target).expanduser().resolve()
        self.folder = self.target.with_name(f".{self.target.name}.{secrets.token_hex(4)}.partial")

    def __enter__(self) -> "Draft":
        self._check_target()
        try:
            if self.target.exists():
                self._start_within()
            else:
                self.folder.mkdir(parents=True)
        except OSError as error:
            raise OSError(f"The folder {self.target} cannot be written ({error.strerror}). Choose another.") from None
        return self

    def _start_within(self) -> None:
        (within := self.target / self.folder.name).mkdir()
        copy_rights(self.target, within)
        try:
            within.rename(self.folder)
        except OSError:
            self.folder = within

    def __exit__(self, *error: object) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def publish(self, rows: int, about: Mapping[str, Any]) -> None:
        for abandoned in self.folder.glob(".*"):  # by a worker that stopped
            abandoned.unlink()
        files = sorted(file.name for file in self.folder.iterdir())
        if (found := sum(pq.read_metadata(self.folder / name).num_rows for name in files)) != rows:
            raise OSError(f"Only {found:,} of {rows:,} rows reached {self.target}. Every worker must see that folder.")
        (self.folder / MANIFEST).write_text(json.dumps({**about, "rows": rows, "files": files}, indent=1))
        self._check_target()
        earlier = self.folder.with_suffix(".earlier")
        if self.folder.parent != self.target:
            with suppress(OSError):  # it is not there, or cannot be renamed after all
                self.target.rename(earlier)
        if self.target.exists():
            for name in sorted(self._held(), key=lambda name: name == MANIFEST):
                (self.target / name).unlink()
            for name in (*files, MANIFEST):
                (self.folder / name).rename(self.target / name)
        else:
            self.folder.rename(self.target)
            shutil.rmtree(earlier, ignore_errors=True)

    def _held(self) -> set[str]:
        """The target's files, apart from drafts and the folder that a new volume comes with."""
        names = {file.name for file in self.target.iterdir() if not file.match(".*.partial")}
        return names - {"lost+found"} if self.target.is_mount() else names

    def _check_target(self) -> None:
        """An earlier forecast is replaced, and nothing else is."""
        if not self.target.exists():
            return
        try:
            held = self._held()
            ours = not held or held <= {MANIFEST, *json.loads((self.target / MANIFEST).read_text())["files"]}
        except (OSError, ValueError, KeyError, TypeError):
            ours = False
        if not ours:
            raise ModelError(f"{self.target} holds something other than an earlier forecast. Choose another folder.")


class PartWriter:
    """A row for each scenario, draw and case, and a column for each cell of each measure."""

    def __init__(self, axes: Axes, cases: Cases, first_place: int, path: Path) -> None:
        self.axes, self.first_place, self.path = axes, first_place, path
        self.measures = axes.individual_measures()
        self.ids = {"case": labelled.coordinate(cases.ids.get_level_values(-1) if cases.grouped else cases.ids)}
        if cases.persons is not None:
            self.ids["person"] = labelled.coordinate(cases.persons)[cases.person_of]
        self.waiting: list[pa.RecordBatch] = []
        self.writer: pq.ParquetWriter | None = None

    def adder(self, scenario: str, chunk: Array) -> Callable[[int, Predictions], None]:
        name_column = pa.repeat(pa.scalar(scenario), len(chunk))
        who = {"place": pa.array(chunk + self.first_place)} | {k: pa.array(v[chunk]) for k, v in self.ids.items()}

        def add(draw: int, predictions: Predictions) -> None:
            columns = {"scenario": name_column, "draw": np.full(len(chunk), draw, dtype=np.int32), **who}
            for name in [name for name in self.measures if name in predictions]:
                values = np.array(predictions[name], dtype=float).reshape(-1, len(chunk))
                columns |= zip(self._headers(name), values, strict=True)
            self.waiting.append(pa.record_batch(columns))
            if len(self.waiting) * len(chunk) * len(columns) > _CELLS_A_GROUP:
                self.flush()

        return add

    def flush(self) -> None:
        if self.waiting:
            table, self.waiting = pa.Table.from_batches(self.waiting), []
            self.writer = self.writer or pq.ParquetWriter(self.path, table.schema, use_dictionary=["scenario", "draw"])
            self.writer.write_table(table)

    def _headers(self, name: str) -> list[str]:
        cells = itertools.product(*(map(str, self.axes.coords[dim]) for dim in self.measures[name].dims))
        return [self.axes.individual_name(name) + (f"[{', '.join(cell)}]" if cell else "") for cell in cells]


@contextmanager
def writing_part(folder: Path, number: int, axes: Axes, cases: Cases, first_place: int) -> Iterator[PartWriter]:
    """One file of the data set. A part that is run twice, as after a worker's death, leaves one file."""
    if not folder.is_dir():
        raise OSError(f"A worker cannot see {folder.parent}. Write to a folder that all the machines share.")
    part = PartWriter(axes, cases, first_place, folder / f".{number}.{secrets.token_hex(4)}")
    try:
        yield part
        part.flush()
    finally:
        if part.writer is not None:
            part.writer.close()
    part.path.replace(folder / f"part-{number:06}.parquet")
