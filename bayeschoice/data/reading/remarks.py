"""What the reader found wrong with a column that matters only if a model uses it. It travels in ``attrs``."""

import pandas as pd

from bayeschoice.data import labels
from bayeschoice.errors import DataError

UNREAD = "bayeschoice_unread"  # why each column that was left out could not be read
MERGED = "bayeschoice_merged"  # by column, two spellings that became one number


def check_was_read(frame: pd.DataFrame, name: str) -> None:
    """For a name that the table lacks."""
    for column, reason in frame.attrs.get(UNREAD, {}).items():
        if labels.find(name, [column]) is not None:
            raise DataError(reason)


def unread_names(frame: pd.DataFrame) -> str:
    """Why the name of some column could not be read, if that is so."""
    return next((f" {reason}" for name, reason in frame.attrs.get(UNREAD, {}).items() if not name.isascii()), "")


def check_kept_apart(frame: pd.DataFrame, ids: pd.Series) -> None:
    pair = frame.attrs.get(MERGED, {}).get(ids.name)
    if pair and ids.dtype.kind == "f" and (ids == float(pair[0])).any():
        raise DataError(
            f"The column {ids.name!r} is used for ids, but its {pair[0]!r} and {pair[1]!r} were read as one number. "
            f"Read the file with text=[{ids.name!r}], or spell them alike if they are the same."
        )
