"""From a file to a table."""

import os

import pandas as pd

from bayeschoice.errors import DataError


def read_table(
    path: str | os.PathLike[str], *, encoding: str | None = None, separator: str = ","
) -> pd.DataFrame:
    """Read a data file."""
    try:
        return pd.read_csv(path, encoding=encoding, sep=separator, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as fault:
        raise DataError(f"Cannot read {path}: {fault}") from fault
