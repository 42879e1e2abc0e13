"""One table in many Parquet files: a folder, or a pattern with ``*`` and ``**``. Arrow finds and reads the files."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from bayeschoice.errors import DataError

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class DataSet:
    """``files`` are Arrow's fragments, by name, with ``part.2`` before ``part.10`` as Dask reads them."""

    files: list[Any]
    schema: pa.Schema

    def table(self) -> pa.Table:
        return pa.concat_tables(read_part(file, self.schema) for file in self.files)


def is_data_set(path: Path) -> bool:
    return os.path.isdir(path) or (not os.path.exists(path) and "*" in str(path))


def open_data_set(path: Path) -> DataSet:
    import pyarrow.dataset as ds

    try:
        names = sorted(_matches(path) if not path.exists() else _files_in(str(path.resolve())), key=_natural)
        if not names:
            raise DataError(f"{path} holds no rows of Parquet. Check the path.")
        plain = ds.dataset(names, pa.schema([]), "parquet")
        stored = pa.unify_schemas([f.physical_schema for f in plain.get_fragments()], promote_options="permissive")
        base = path.resolve().as_posix() if path.exists() else ""
        keys = pa.schema(_folder_columns([name.removeprefix(base) for name in names], stored))
        schema = pa.schema([*stored, *keys])
        folders = ds.HivePartitioning(keys, null_fallback=_NO_VALUE)
        dataset = ds.dataset(names, schema, "parquet", partitioning=folders, partition_base_dir=base)
        return DataSet(list(dataset.get_fragments()), schema)
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{path} is no Parquet data set ({error}). Keep only its own files there, or name them with a pattern "
            "such as 'people/**/*.parquet'."
        ) from None


def read_part(fragment: Any, schema: pa.Schema, columns: Iterable[str] | None = None) -> pa.Table:
    try:
        return fragment.to_table(schema=schema, columns=columns, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{fragment.path} cannot be read ({error}). Write it again.") from None


def _files_in(path: str) -> list[str]:
    """Arrow passes over names that start with ``_`` or ``.``, such as Spark's ``_SUCCESS`` and ``_temporary``."""
    import pyarrow.dataset as ds

    return ds.dataset(path, pa.schema([]), "parquet").files if os.path.isdir(path) else [Path(path).as_posix()]


def _matches(pattern: Path) -> list[str]:
    """Arrow takes no patterns. A folder that matches stands for its files."""
    first = next(place for place, part in enumerate(pattern.parts) if "*" in part)
    root = Path(*pattern.parts[:first]).absolute()
    while not root.exists() and first:  # an earlier part has ? or [...] in it
        root = Path(*pattern.parts[: (first := first - 1)]).absolute()
    rest = re.sub(r"\*\*(?=[^/])", "**/*", "/".join(pattern.parts[first:]))  # Dask's **.parquet
    shown = {name for name in pattern.parts if name.startswith("_")}
    found: dict[str, str] = {}
    for match in glob.glob(rest, root_dir=root, recursive=True):
        if not any(name.startswith("_") and "=" not in name and name not in shown for name in Path(match).parts):
            found |= {os.path.realpath(name): name for name in _files_in(os.path.abspath(root / match))}
    return list(found.values())


def _natural(name: str) -> list[Any]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]


def _folder_columns(names: list[str], stored: pa.Schema) -> list[tuple[str, pa.DataType]]:
    """The columns that only folders such as ``region=01`` hold."""
    values: dict[str, set[str]] = {}
    for folder in {folder for name in names for folder in name.split("/")[:-1] if "=" in folder}:
        key, _, value = map(unquote, folder.partition("="))
        values.setdefault(key, set()).add(value)
    written = {
        column.get("name"): column.get("pandas_type") for column in (stored.pandas_metadata or {}).get("columns", ())
    }
    return [
        (key, pa.large_string() if written.get(key) in ("unicode", "object") else _type_of(values[key] - {_NO_VALUE}))
        for key in sorted(values)
        if key not in stored.names
    ]


def _type_of(values: set[str]) -> pa.DataType:
    """Text, unless another type loses nothing."""
    if {value.lower() for value in values} <= {"true", "false"}:
        return pa.bool_()
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in values):
        return pa.int64()
    shortest = all(re.fullmatch(r"-?(0|[1-9][0-9]*)(\.(0|[0-9]*[1-9]))?(e[-+][0-9]+)?", value) for value in values)
    exact = shortest and all(value in (repr(float(value)), repr(float(value)).removesuffix(".0")) for value in values)
    return pa.float64() if exact and len(set(map(float, values))) == len(values) else pa.large_string()
