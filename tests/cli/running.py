"""Running the command line within the test's own process."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

import pytest

from bayeschoice.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def run(*arguments):
    """Any exception that would reach the user as a traceback fails the test."""
    with (
        mock.patch.object(sys, "argv", ["bayeschoice", *map(str, arguments)]),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Outcome(stop.value.code, out.getvalue(), err.getvalue())
