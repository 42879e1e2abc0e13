"""Ctrl-C, and the SIGTERM of a scheduler, as requests to stop sampling and keep the draws."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

terminated = threading.Event()  # a SIGTERM has been held back, so that the program can save its fit


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Either signal calls ``stop``. A second Ctrl-C gives up; a second SIGTERM does not, since they come in pairs."""
    if terminated.is_set():
        raise KeyboardInterrupt("This process was asked to end (SIGTERM), so it starts no further sampling.")
    received: set[int] = set()

    def handle(number: int, frame: object) -> None:
        if received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received.add(number)
        stop()

    taken = {}
    if threading.current_thread() is threading.main_thread():
        if signal.getsignal(signal.SIGINT) is not None:  # None is a handler of C code, which Python cannot put back
            taken[signal.SIGINT] = signal.signal(signal.SIGINT, handle)
        if signal.getsignal(signal.SIGTERM) in (signal.SIG_DFL, signal.default_int_handler):
            taken[signal.SIGTERM] = signal.signal(signal.SIGTERM, handle)
    try:
        yield
    finally:
        for number, before in taken.items():
            signal.signal(number, before)
        if signal.SIGTERM in received:
            terminated.set()
