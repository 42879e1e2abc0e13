"""Running chains side by side, with a progress bar, and keeping what they have when interrupted."""

import mmap
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from bayeschoice.inference.estimate import Chain, Estimate
from bayeschoice.inference.progress import progress_bar
from bayeschoice.inference.settings import Settings, available_cores
from bayeschoice.inference.signals import stopping_on_signals
from bayeschoice.numerics.memory import check_memory

type Tick = Callable[[int], bool]
type Task[T] = Callable[[int, Tick], T]
type Board = Callable[[], np.ndarray]  # opens the cells that all the processes share

_STOP = -1  # the board's last cell; the others hold each chain's steps so far
_RETURN, _QUIT = 1, 2  # what that cell may ask of the workers
_LEAST_RESULT = 100  # floats, or as many bytes in Python's objects
_inherited: Callable[[int], Any] | None = None


def run_chains[T](task: Task[T], chains: int, steps: int, settings: Settings, title: str = "Sampling") -> list[T]:
    """Call ``task(chain, tick)`` for each chain, on the cores there are, and list the results.

    A task calls ``tick(steps done)`` now and then, and returns what it has once that gives False, as after
    Ctrl-C or SIGTERM. Chains that had not begun by then are left out.
    """
    check_memory(_LEAST_RESULT * int(chains), f"{chains:,} runs", "Lower their number.")
    cores = min(chains, settings.cores or available_cores())
    with _shared(chains + 1) as opened, threadpool_limits(1):
        board = opened()
        with (
            stopping_on_signals(lambda: board.put(_STOP, board[_STOP] or _RETURN)),
            progress_bar(title, chains * steps, settings.progress) as advance,
        ):

            def show() -> None:
                advance(int(board[:_STOP].sum()))

            if cores == 1 or multiprocessing.current_process().daemon:
                results = [_run(task, board, chain, show) for chain in range(chains)]
            else:
                results = _in_processes(task, chains, cores, opened, show)
            show()
    return [result for result in results if result is not None]


def from_chains(chains: Sequence[Chain], planned: tuple[int, int], sampler: str) -> Estimate:
    """Chains as one array. Of interrupted ones, of unequal lengths, as many draws as possible are kept."""
    lengths = sorted((len(chain.draws) for chain in chains), reverse=True)
    length = max(((rank + 1) * size, size) for rank, size in enumerate([*lengths, 0]))[1]
    if length == 0:
        raise KeyboardInterrupt("Interrupted during tuning, before there was a draw to keep.")
    kept = [chain for chain in chains if len(chain.draws) >= length]
    statistics = {name: np.stack([chain.statistics[name][:length] for chain in kept]) for name in kept[0].statistics}
    draws = np.stack([chain.draws[:length] for chain in kept])
    return Estimate(draws, statistics, complete=draws.shape[:2] == planned, sampler=sampler)


@contextmanager
def _shared(size: int) -> Iterator[Board]:
    if sys.platform == "linux":  # a fork needs no file, and so no room on a disk
        board = np.frombuffer(mmap.mmap(-1, 8 * size), np.int64)
        yield lambda: board
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        np.zeros(size, np.int64).tofile(path := Path(folder, "board"))
        yield lambda: np.asarray(np.memmap(path, np.int64, "r+"))


def _run[T](task: Task[T], board: np.ndarray, chain: int, show: Callable[[], None] = lambda: None) -> T | None:
    def tick(done: int) -> bool:
        board[chain] = done
        show()
        return not board[_STOP]

    return task(chain, tick) if tick(0) else None


def _in_processes[T](task: Task[T], chains: int, cores: int, opened: Board, show: Callable[[], None]) -> list[T | None]:
    pool: futures.Executor
    if sys.platform == "linux":
        # A fork has the data and the compiled kernels already; a fresh process takes seconds to import them.
        pool = futures.ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _begin, (task, opened))
    else:
        from joblib.externals import loky

        pool = loky.ProcessPoolExecutor(cores, initializer=_begin, initargs=(_portable(task), _portable(opened)))
    with pool:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # BLAS's threads are idle
                jobs = [pool.submit(_run_inherited, chain) for chain in range(chains)]
            while futures.wait(jobs, timeout=0.1).not_done:
                show()
                for job in filter(futures.Future.done, jobs):
                    job.result()
            return [job.result() for job in jobs]
        except futures.BrokenExecutor as error:
            opened()[_STOP] = _QUIT  # the pool would end the others by SIGTERM, which they ignore
            raise ChildProcessError(
                "The process of a chain was killed, most likely for want of memory. Lower cores= or draws=."
            ) from error
        except BaseException:
            opened()[_STOP] = _RETURN
            raise


def _portable[F](function: F) -> F:
    from joblib import wrap_non_picklable_objects

    return wrap_non_picklable_objects(function)


def _begin(task: Task, opened: Board) -> None:
    global _inherited
    _inherited = partial(_run, task, board := opened())
    for number in (signal.SIGINT, signal.SIGTERM):  # both go to every process of a job, and the parent answers them
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=(board,), daemon=True).start()
    if sys.platform != "linux":
        threadpool_limits(1)


def _end_with_parent(board: np.ndarray) -> None:
    parent = getattr(multiprocessing.parent_process(), "pid", None) or os.getppid()
    # An orphan gets a new parent, except on Windows.
    while board[_STOP] != _QUIT and (psutil.pid_exists(parent) if os.name == "nt" else os.getppid() == parent):
        time.sleep(0.2)
    os._exit(1)


def _run_inherited(chain: int) -> Any:
    assert _inherited is not None
    return _inherited(chain)
