"""Writing files so that a failure never damages an earlier result."""

import os
import secrets
from pathlib import Path

import pandas as pd

from bayeschoice.errors import ModelError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        shown = repr(path) if isinstance(path, str | os.PathLike) else f"a {type(path).__name__}"
        raise ModelError(f"This needs the path of a file, not {shown}.")
    return Path(path).expanduser()


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """The file is either as it was, or wholly new."""
    target = as_path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"The folder {target.parent} cannot be made ({error.strerror}). Choose another.") from None
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}. Any earlier file is unchanged", str(target)) from None
    finally:
        draft.unlink(missing_ok=True)
    return target


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], index: bool = True) -> Path:
    """A CSV that a spreadsheet opens as it is: text that it would run as a formula gets a leading apostrophe."""
    flat = table.reset_index() if index else table.copy()
    for name in flat.columns[[dtype.kind not in "biuf" for dtype in flat.dtypes]]:
        flat[name] = flat[name].map(_inert)
    text = flat.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    # Without the byte-order mark, Excel reads other scripts in the local code page.
    return write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
