"""What a user waits for: the help, the demo with cold and with warm caches, LOO and the report."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bayeschoice as bc
from tests.benchmarks.ratio import Ratio


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def command(*arguments, **environment):
    line = [sys.executable, "-m", "bayeschoice", *arguments]
    return seconds(lambda: subprocess.run(line, env=os.environ | environment, check=True, capture_output=True))


def measure():
    quickest = min(command("--help") for _ in range(5))
    yield Ratio("--help over half a second", quickest / 0.5, 1, False, f"{quickest:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (command("demo", "--out", folder, NUMBA_CACHE_DIR=f"{folder}/cache") for _ in range(2))
        fit = bc.load(Path(folder, "fit.nc"))
        fit.summary()
        loo, report = seconds(fit.loo), seconds(lambda: bc.report(fit, Path(folder, "report.html")))
    detail = f"{warm:.0f} s, and {cold:.0f} s with cold caches; LOO {loo:.1f} s, the rest of the report {report:.1f} s"
    yield Ratio("the demo over a minute", warm / 60, 1, False, detail)
