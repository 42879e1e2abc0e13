"""What the commands print."""

import io
import re
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bayeschoice.errors import DataError, DataNotice, FitWarning, ModelError

INTERRUPTED = 130
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: object, error: bool = False) -> None:
    """Print as it is, but with control characters spelt out, so that a label cannot steer the terminal."""
    print(
        _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text)),
        file=sys.stderr if error else sys.stdout,
        flush=True,
    )


@contextmanager
def plain_messages() -> Iterator[None]:
    """Users' mistakes end the program with a message and no traceback, and warnings are one plain line."""

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        say(f"{'Note' if category is DataNotice else 'Warning'}: {message}", error=True)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console that lacks a label's script
    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        for category in (DataNotice, FitWarning):
            warnings.simplefilter("once", category)
        try:
            yield
        except (DataError, ModelError, OSError) as error:
            say(f"Error: {error}", error=True)
            sys.exit(1)
        except MemoryError as error:
            say(f"Error: Memory ran out. Use fewer draws, cases or cores. {error}", error=True)
            sys.exit(1)


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """So that a job that is ended leaves no half-written file behind."""
    if usual := signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if usual:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
