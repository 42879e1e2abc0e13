"""A DataFrame as plain arrays that NetCDF holds, and back, with its labels, index and types."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Numbers stand as they are. Anything else becomes codes, whose labels are listed in the JSON of ``layout``."""
    series = [frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)]
    series += [column for _, column in frame.items()]
    encoded = [_encoded(column) for column in series]
    layout = {"index_levels": frame.index.nlevels, "columns": [described for described, _ in encoded]}
    arrays = {f"column_{place}": ("row", values) for place, (_, values) in enumerate(encoded)}
    text = json.dumps(layout, default=json_value).encode()
    return xr.Dataset(arrays | {"layout": ("byte", np.frombuffer(text, dtype=np.uint8))})


def from_dataset(dataset: xr.Dataset) -> pd.DataFrame:
    layout = json.loads(dataset["layout"].to_numpy().tobytes())
    series = [_decoded(column, dataset[f"column_{place}"].to_numpy()) for place, column in enumerate(layout["columns"])]
    levels, columns = series[: layout["index_levels"]], series[layout["index_levels"] :]
    index = pd.Index(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame({column.name: column.set_axis(index) for column in columns}, index=index)


def json_value(value: Any) -> Any:
    """For what `json` does not know."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _encoded(column: pd.Series) -> tuple[dict[str, Any], np.ndarray]:
    described: dict[str, Any] = {"name": column.name, "dtype": str(column.dtype)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return described, column.to_numpy(np.float32 if column.dtype == np.float16 else None)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
        described["ordered"] = bool(column.cat.ordered)
    else:
        codes, labels = pd.factorize(column)
    return described | {"labels": labels.tolist()}, codes.astype(np.int32)


def _decoded(described: dict[str, Any], values: np.ndarray) -> pd.Series:
    name, dtype = described["name"], described["dtype"]
    if "labels" not in described:
        return pd.Series(values, name=name).astype(dtype)
    labels = [tuple(label) if isinstance(label, list) else label for label in described["labels"]]
    if "ordered" in described:
        return pd.Series(pd.Categorical.from_codes(values, labels, described["ordered"]), name=name)
    column = pd.Series([*labels, None], dtype=object, name=name).iloc[values].reset_index(drop=True)
    try:
        return column.astype(dtype)
    except (TypeError, ValueError, NotImplementedError):  # a type that text cannot rebuild stays as its text
        return column
