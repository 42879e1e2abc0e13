"""Where compiled kernels are kept between runs.

Numba looks only at a kernel's own file, though the code that it keeps holds the kernels and constants of other files
too. Here a kernel is kept under a digest of its module and of every module of ours that this imports, however remotely.
"""

import ast
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from bayeschoice.errors import warn

_ROOT = Path(__file__).parents[2]


def cached(dispatcher: Any, function: Callable[..., Any]) -> Any:
    """As Numba's ``cache=True``, which raises where no folder can be written."""
    try:
        dispatcher._cache = _KernelCache(function)
    except (RuntimeError, OSError):
        _tell_once()
    return dispatcher


@cache
def _tell_once() -> None:
    warn(
        "Compiled kernels cannot be saved, so each run compiles them again, which takes up to a minute. Set the "
        "environment variable NUMBA_CACHE_DIR to a folder that can be written.",
        UserWarning,
    )


@cache
def _source(path: Path) -> tuple[bytes, set[Path]]:
    """A module's text, and the files of ours that it imports."""
    text, names = path.read_bytes(), []
    for node in ast.parse(text).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    places = [_ROOT.joinpath(*name.split(".")) for name in names if name.startswith("bayeschoice.")]
    return text, {file for at in places for file in (at.with_suffix(".py"), at / "__init__.py") if file.is_file()}


@cache
def _digest(path: Path) -> str:
    reached = {path}
    while further := set().union(*(_source(file)[1] for file in reached)) - reached:
        reached |= further
    return hashlib.sha256(b"\0".join(sorted(_source(file)[0] for file in reached))).hexdigest()[:12]


class _Naming(caching.CompileResultCacheImpl):
    """The digest is in the files' names, so that a write that fails halfway cannot pass old code off as new."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.stem: str = self.filename_base
        self._filename_base = f"{self.stem}.{_digest(Path(function.__code__.co_filename))}"


class _KernelCache(caching.FunctionCache):
    _impl_class = _Naming

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):  # another user's files
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # a full disk
            _tell_once()
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{self._impl.stem}.*.nb[ic]"):
                if not file.name.startswith(self._impl.filename_base):
                    file.unlink()
