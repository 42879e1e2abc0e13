"""What must be known of partitioned data before any part is forecast: where its cases stand, and how to read it."""

import copy
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeschoice.contract.abilities import admit
from bayeschoice.data.cases import MOST_IDS, Cases, as_frame
from bayeschoice.errors import DataError, DataNotice, ModelError
from bayeschoice.forecasting.partitions import Partitions
from bayeschoice.model.model import Model
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.fit import Fit
from bayeschoice.terms.parameters import Coding

_FIRST_ROWS = 2_000
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Part:
    """A partition, redrawn so that nobody's rows are split: it hands its first rows back, and takes ``extra``."""

    number: int
    handed_back: int = 0
    extra: tuple[pd.DataFrame, ...] = ()
    first_place: int = 0

    def whole(self, frame: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([frame.iloc[self.handed_back :], *self.extra]) if self.handed_back or self.extra else frame


@dataclass(frozen=True)
class PartitionIndex:
    """``sample`` is a small table that shows the categories' levels, which published estimates do not know."""

    partitions: Partitions
    parts: list[Part]
    cases: int
    sample: pd.DataFrame

    def map[T](
        self, work: Callable[[Part, pd.DataFrame], T], done: Callable[[float], None] = lambda _: None
    ) -> Iterator[T]:
        return self.partitions.map({part.number: partial(_on_whole, work, part) for part in self.parts}, done)

    def with_columns(self, columns: list[str]) -> "PartitionIndex":
        parts = [replace(part, extra=tuple(rows[columns] for rows in part.extra)) for part in self.parts]
        return replace(self, partitions=self.partitions.with_columns(columns), parts=parts)


def index_partitions(fit: Fit, partitions: Partitions) -> PartitionIndex:
    model, coding = fit.model, fit.new_coding()
    key = _unit_column(_arranged(model, coding, _first_rows(partitions)))
    parts = [Part(number) for number in range(len(partitions))] if key is None else _redrawn(partitions, key)
    count = partial(_count_and_sample, model, coding)
    found = list(PartitionIndex(partitions, parts, 0, pd.DataFrame()).map(count))
    places = np.cumsum([0, *(cases for cases, _ in found)]).tolist()
    kept = [replace(part, first_place=at) for part, at, (cases, _) in zip(parts, places, found, strict=False) if cases]
    return PartitionIndex(partitions, kept, places[-1], pd.concat([sample for cases, sample in found if cases]))


def check_nothing_measured(fit: Fit, coding: Coding) -> None:
    """Levels can be learnt from the sample. A percentile or a distribution cannot."""
    if fit.method == "given" and _holds_float(coding.learnt):
        raise ModelError(
            "This model takes numbers from its data, such as percentile caps or the answers to missing=, and a fit "
            "from estimates has none. Give them as numbers, or forecast from a pandas DataFrame."
        )


def _holds_float(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return isinstance(value, float) if items is None else any(map(_holds_float, items))


def _on_whole[T](work: Callable[[Part, pd.DataFrame], T], part: Part, frame: pd.DataFrame) -> T:
    return work(part, part.whole(frame))


def _head(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.head(_FIRST_ROWS).copy()


def _first_rows(partitions: Partitions) -> pd.DataFrame:
    heads: list[pd.DataFrame] = []
    for number in range(len(partitions)):
        heads += partitions.map({number: _head})
        if sum(len(head) for head in heads) >= 20:  # a partition may be empty, or hold only a part of a case
            break
    return as_frame(pd.concat(heads))


def _unit_column(cases: Cases) -> str | None:
    """The column whose rows must stay together."""
    name = cases.persons.name if cases.persons is not None else cases.ids.name if cases.grouped else None
    return None if name is None else cases.header(str(name))


def _arranged(model: Model, coding: Coding, frame: pd.DataFrame) -> Cases:
    """Under a copy of the coding, which takes any further alternatives. The forecast itself tells of those."""
    coding = copy.deepcopy(coding)
    with warnings.catch_warnings(action="ignore", category=DataNotice):
        admit(model, [frame], coding, None)
    return model.arrange(frame, coding)


def _count_and_sample(model: Model, coding: Coding, part: Part, frame: pd.DataFrame) -> tuple[int, pd.DataFrame]:
    if not len(frame):
        return 0, frame
    cases = _arranged(model, coding, frame)
    rows = [np.arange(min(len(frame), _FIRST_ROWS) if part.number == 0 else 1)]
    if cases.id_column is not None:  # the sample must show every alternative
        rows.append(np.flatnonzero(~cases.column(cases.id_column).duplicated().to_numpy())[: MOST_IDS + 1])
    for _, column in frame.items():
        with suppress(TypeError):  # a column of lists
            rows.append(_rows_of_levels(column))
    unit = cases.case_of_row if cases.person_of is None else cases.person_of[cases.case_of_row]
    return len(cases), frame[np.isin(unit, unit[np.concatenate(rows)])]


def _rows_of_levels(column: pd.Series) -> Array:
    """A row for each value; or if there are many, for the first in order, which has no coefficient to name it."""
    if column.head(_FIRST_ROWS).nunique() <= _MOST_LEVELS:
        firsts = np.flatnonzero(~column.duplicated().to_numpy())
        if len(firsts) <= _MOST_LEVELS:
            return firsts
    return np.array([column.argmin()])


@dataclass(frozen=True)
class _Edges:
    """The rows of a partition's first unit, and a hash of every unit's id: the first, the last, and all."""

    leading: pd.DataFrame
    rows: int
    first: int
    last: int
    units: Array


def _edges(key: str, frame: pd.DataFrame) -> _Edges | None:
    if not len(frame):
        return None
    ids = pd.util.hash_pandas_object(frame[key], index=False).to_numpy()
    run = int(np.argmax(ids != ids[0])) or len(ids)
    return _Edges(frame.iloc[:run].copy(), len(ids), int(ids[0]), int(ids[-1]), np.unique(ids[run:]))


def _redrawn(partitions: Partitions, key: str) -> list[Part]:
    parts: list[Part] = []
    seen: list[Array] = []
    last = None
    for number, edges in enumerate(partitions.map(dict.fromkeys(range(len(partitions)), partial(_edges, key)))):
        if edges is None:
            continue
        continues, last = edges.first == last, edges.last
        seen.append(edges.units if continues else np.union1d(edges.units, np.array([edges.first], dtype=np.uint64)))
        if continues:
            parts[-1] = replace(parts[-1], extra=(*parts[-1].extra, edges.leading))
        if not continues or len(edges.leading) < edges.rows:
            parts.append(Part(number, len(edges.leading) if continues else 0))
    _check_together(seen, key)
    return parts


def _check_together(seen: Sequence[Array], key: str) -> None:
    ids = np.concatenate(seen)
    ids.sort()
    if split := int((ids[1:] == ids[:-1]).sum()):
        raise DataError(
            f"Rows with the same {key!r} lie apart, in different partitions ({split:,} times). Sort the data by "
            f"{key!r}, or make its values differ between people."
        )
