"""Run the benchmarks on one core: ``python -m tests.benchmarks [NAME ...]``."""

import importlib
import pkgutil
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

every = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
for name in sys.argv[1:] or [name for name in every if name not in ("__main__", "ratio")]:
    module = importlib.import_module(f"tests.benchmarks.{name}")
    with threadpool_limits(1):
        for ratio in module.measure():
            target = f"{'at least' if ratio.at_least else 'at most'} {ratio.target:g}"
            verdict = "met" if ratio.met else "MISSED"
            print(f"{name}: {ratio.name}: {ratio.value:.3g} ({target}: {verdict}) {ratio.detail}", flush=True)
