"""The command line. Heavy imports wait until a command runs, so that ``--help`` is quick."""

from bayeschoice.cli.commands import app
from bayeschoice.cli.terminal import plain_messages, sigterm_as_ctrl_c


def main() -> None:
    with plain_messages(), sigterm_as_ctrl_c():
        app()
