"""Writing files so that a failure never damages an earlier result."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayeschoice.errors import ModelError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        shown = repr(path) if isinstance(path, str | os.PathLike) else f"a {type(path).__name__}"
        raise ModelError(f"This needs the path of a file, not {shown}.")
    return Path(path).expanduser()


def write_atomically(path: str | os.PathLike[str], content: bytes, like: Path | None = None) -> Path:
    """The file is either as it was, or wholly new. It gets the rights of the file that it replaces, or of ``like``."""
    target = as_path(path)
    earlier = like or target
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"The folder {target.parent} cannot be made ({error.strerror}). Choose another.") from None
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        mode = 0o600 if earlier.is_file() else 0o666
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if earlier.is_file():
                copy_rights(earlier, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}. Any earlier file is unchanged", str(target)) from None
    finally:
        draft.unlink(missing_ok=True)
    return target


def copy_rights(source: Path, target: Path) -> None:
    """The owner, group, mode and access list, as far as the user and the file system allow."""
    with suppress(OSError):
        held, mask = source.stat(), 0o7777
        if hasattr(os, "chown"):
            with suppress(OSError):
                os.chown(target, held.st_uid, -1)
            try:
                os.chown(target, -1, held.st_gid)
            except OSError:
                mask = 0o7707  # the rights of one group must not pass to another
        shutil.copystat(source, target)
        target.chmod(held.st_mode & mask)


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
