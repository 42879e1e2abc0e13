"""One progress bar, in a terminal or a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_REFRESH_SECONDS = 0.1
_QUICK_SECONDS = 1.0


@contextmanager
def progress_bar(title: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of steps done so far."""
    if not show:
        yield lambda done: None
        return
    with (_in_notebook if "ipykernel" in sys.modules else _in_terminal)(title, total) as draw:
        drawn_at, latest = 0.0, 0

        def advance(done: int) -> None:
            nonlocal drawn_at, latest
            latest = done
            if time.monotonic() - drawn_at > _REFRESH_SECONDS:
                drawn_at = time.monotonic()
                draw(done)

        yield advance
        draw(latest)


@contextmanager
def fraction_bar(title: str, show: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each further fraction of the work. Quick work shows no bar."""
    with ExitStack() as stack:
        began, total, advance = time.monotonic(), 0.0, None

        def done(fraction: float) -> None:
            nonlocal total, advance
            total += fraction
            if advance is None and time.monotonic() - began > _QUICK_SECONDS:
                advance = stack.enter_context(progress_bar(title, 1_000, show))
            if advance is not None:
                advance(round(1_000 * total))

        yield done


@contextmanager
def _in_terminal(title: str, total: int) -> Iterator[Callable[[int], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    # No refresh thread: chains are forked while the bar is up.
    with progress.Progress(*columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)


@contextmanager
def _in_notebook(title: str, total: int) -> Iterator[Callable[[int], None]]:
    from IPython.display import HTML, display

    def bar(done: int) -> HTML:
        return HTML(f'{html.escape(title)} <progress value="{done}" max="{total}"></progress> {done / total:.0%}')

    shown = display(bar(0), display_id=True)
    try:
        yield lambda done: shown.update(bar(done)) if shown else None
    finally:
        if shown:
            shown.update(HTML(""))
