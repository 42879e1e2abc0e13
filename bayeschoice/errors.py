"""What goes wrong, and the wording that every message shares."""

import contextlib
import difflib
import warnings
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

_NOT_THE_USERS = (str(Path(__file__).parent), str(Path(contextlib.__file__).with_suffix("")))


class DataError(ValueError):
    """The data cannot be used as it is. The message names the column, the rows and the remedy."""


class ModelError(ValueError):
    """The model, or a setting, cannot be used as it is. The message names the remedy."""


class MismatchError(DataError, ModelError):
    """The model and the data disagree, and either could be the one to mend."""


class FitWarning(UserWarning):
    """A result is doubtful."""


class DataNotice(UserWarning):
    """Something was detected in the data, or changed in it on request."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    warnings.warn(message, category, skip_file_prefixes=_NOT_THE_USERS, stacklevel=2)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    every = list(items)
    shown = ", ".join(str(item) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def suggestion(name: object, known: Iterable[object]) -> str:
    """`` Did you mean 'x'?`` for the nearest known name, or nothing if none is near."""
    folded = {str(candidate).casefold(): str(candidate) for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


class Faults:
    """Gathers mistakes, so that a user hears of all of them at once."""

    def __init__(self) -> None:
        self._found: dict[Hashable, DataError | ModelError] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, fault: DataError | ModelError, key: Hashable = None) -> None:
        """A fault takes the place of an earlier one with the same ``key``, or else with the same words."""
        for part in getattr(fault, "parts", [fault]):
            self._found[str(part) if key is None else key] = part

    @contextlib.contextmanager
    def gathering(self) -> Iterator[None]:
        """Note a mistake raised in the block, and go on after it."""
        try:
            yield
        except (DataError, ModelError) as fault:
            self.add(fault)

    def raise_any(self) -> None:
        faults = list({str(fault): fault for fault in self._found.values()}.values())
        self._found = {}
        if len(faults) == 1:
            raise faults[0]
        if faults:
            kinds = {type(fault) for fault in faults}
            kind = kinds.pop() if len(kinds) == 1 else MismatchError
            error = kind(f"{len(faults)} problems:\n" + "\n".join(f"- {fault}" for fault in faults))
            error.__dict__["parts"] = faults  # so that a list gathered into another stays one flat list
            raise error
