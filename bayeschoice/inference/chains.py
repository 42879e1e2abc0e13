"""Running chains side by side, with a progress bar, and keeping what they have when interrupted."""

import multiprocessing
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayeschoice.inference.estimate import Chain, Estimate
from bayeschoice.inference.progress import progress_bar
from bayeschoice.inference.settings import Settings, available_cores

type Tick = Callable[[int], bool]
type Task[T] = Callable[[int, Tick], T]

_STOP = -1  # the board's last cell; the others hold each chain's steps so far
_inherited: Task | None = None


def run_chains[T](task: Task[T], chains: int, steps: int, settings: Settings, title: str = "Sampling") -> list[T]:
    """Call ``task(chain, tick)`` for each chain, on the cores there are, and list the results.

    A task calls ``tick(steps done)`` now and then, and returns what it has once that gives False, as after
    Ctrl-C. Chains that had not begun by then are left out.
    """
    cores = min(chains, settings.cores or available_cores())
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, threadpool_limits(1):
        path = Path(folder, "board")
        board = np.memmap(path, dtype=np.int64, mode="w+", shape=chains + 1)
        with _stopping_on_interrupt(board), progress_bar(title, chains * steps, settings.progress) as advance:

            def show() -> None:
                advance(int(board[:_STOP].sum()))

            if cores == 1 or multiprocessing.current_process().daemon:
                results = [_run(task, chain, path, show) for chain in range(chains)]
            else:
                results = _in_processes(task, chains, cores, path, board, show)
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


def _run[T](task: Task[T], chain: int, path: Path, show: Callable[[], None] = lambda: None) -> T | None:
    board = np.asarray(np.memmap(path, dtype=np.int64, mode="r+"))

    def tick(done: int) -> bool:
        board[chain] = done
        show()
        return not board[_STOP]

    return task(chain, tick) if tick(0) else None


def _in_processes[T](
    task: Task[T], chains: int, cores: int, path: Path, board: np.ndarray, show: Callable[[], None]
) -> list[T | None]:
    pool: futures.Executor
    if sys.platform == "linux":
        # A fork has the data and the compiled kernels already; a fresh process takes seconds to import them.
        pool = futures.ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _begin, (task,))
    else:
        from joblib.externals import loky

        pool = loky.ProcessPoolExecutor(cores, initializer=_begin, initargs=(_portable(task),))
    with pool:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # BLAS's threads are idle
                jobs = [pool.submit(_run_inherited, chain, path) for chain in range(chains)]
            while futures.wait(jobs, timeout=0.1).not_done:
                show()
                for job in filter(futures.Future.done, jobs):
                    job.result()
            return [job.result() for job in jobs]
        except BaseException:
            board[_STOP] = 1
            raise


def _portable[T](task: Task[T]) -> Task[T]:
    from joblib import wrap_non_picklable_objects

    return wrap_non_picklable_objects(task)


def _begin(task: Task) -> None:
    global _inherited
    _inherited = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "linux":
        threadpool_limits(1)


def _run_inherited(chain: int, path: Path) -> Any:
    assert _inherited is not None
    return _run(_inherited, chain, path)


@contextmanager
def _stopping_on_interrupt(board: np.ndarray) -> Iterator[None]:
    """The first Ctrl-C asks the chains to stop; the second gives up on them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        if board[_STOP]:
            raise KeyboardInterrupt
        board[_STOP] = 1

    before = signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
