"""Sampling that is ended from outside. Each program runs alone, and signals only itself and its own workers."""

import signal
import subprocess
import sys

import pytest

from bayeschoice.inference.chains import run_chains
from bayeschoice.inference.settings import Settings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the workers are forks")

PROGRAM = """
import os, signal, sys, time
from bayeschoice.inference.chains import run_chains
from bayeschoice.inference.settings import Settings

parent, settings = os.getpid(), Settings(seed=0, cores=2, progress=False)
begun, begin = os.pipe()

def task(chain, tick):
    if chain == 0:
        os.write(begin, b".")
    elif os.read(begun, 1):
        {event}
    while tick(1):
        time.sleep(0.01)
    return chain

try:
    for _ in range(2):
        print(run_chains(task, 2, 1, settings), flush=True)
except (KeyboardInterrupt, OSError) as error:
    print(error)
"""


def run(event):
    """Its output ends only when every worker has ended, since they hold the same pipe."""
    program = [sys.executable, "-c", PROGRAM.format(event=event)]
    return subprocess.run(program, stdout=subprocess.PIPE, text=True, start_new_session=True, timeout=300)


def test_sigterm_to_a_whole_job_keeps_the_chains_and_starts_no_more():
    kept, refusal = run(
        "os.killpg(parent, signal.SIGTERM); time.sleep(0.2); os.kill(parent, signal.SIGTERM)"
    ).stdout.splitlines()
    assert kept == "[0, 1]"
    assert "asked to end" in refusal


def test_workers_end_with_a_parent_that_is_killed():
    assert run("os.kill(parent, signal.SIGKILL)").returncode == -signal.SIGKILL


def test_a_worker_that_is_killed_is_reported():
    assert "for want of memory" in run("os.kill(os.getpid(), signal.SIGKILL)").stdout


@pytest.mark.parametrize(
    ("number", "handler"), [(signal.SIGINT, None), (signal.SIGTERM, None), (signal.SIGTERM, print)]
)
def test_a_handler_of_c_code_or_a_programs_own_for_sigterm_is_left_alone(monkeypatch, number, handler):
    """Python gives None for a handler that C code has set, and refuses to set None."""
    handlers = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL, number: handler}
    before = dict(handlers)

    def swap(number, new):
        assert new is not None
        old, handlers[number] = handlers[number], new
        return old

    monkeypatch.setattr(signal, "getsignal", handlers.get)
    monkeypatch.setattr(signal, "signal", swap)
    assert run_chains(lambda chain, tick: [handlers[number]], 1, 1, Settings(seed=0, progress=False)) == [[handler]]
    assert handlers == before
