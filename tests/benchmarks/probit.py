"""A multinomial probit beside R's MNP and bayesm: least bulk ESS a CPU second, tuning included.

The data is MNP's own example: 2,657 purchases of six detergents, with a strong price effect.
"""

import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from arviz_stats.base import array_stats

import bayeschoice as bc
from tests.benchmarks.ratio import Ratio

SCRIPT = Path(__file__).with_suffix(".R")
PEERS = ("MNP", "bayesm")
SWEEPS, BURN_IN = 10_000, 1_000


def run_r(*arguments):
    return subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def r_is_ready():
    wanted = " && ".join(f'requireNamespace("{peer}", quietly = TRUE)' for peer in PEERS)
    return shutil.which("Rscript") is not None and run_r("-e", f"cat({wanted})").strip() == "TRUE"


def ours(cases):
    """Least ESS, CPU seconds and sweeps of a default fit, once the kernels are loaded."""
    model = bc.Probit("y", "asc[alt] + b_price * price_{alt}", alternatives=range(1, 7))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        model.fit(cases, chains=1, draws=5, tune=5, progress=False)
    start = time.process_time()
    fit = model.fit(cases, seed=1, cores=1, progress=False)
    seconds = time.process_time() - start
    return fit.summary()["ess_bulk"].min(), seconds, int(fit.sample_stats["sweeps"].sum())


def theirs(peer, path):
    out = path.with_name(f"{peer}.csv")
    seconds = float(run_r(SCRIPT, peer, path, out, SWEEPS).split()[-1])
    draws = pd.read_csv(out).iloc[BURN_IN:]
    moving = draws.loc[:, draws.std() > 1e-9].to_numpy()
    return array_stats.ess(moving.T[:, None, :], method="bulk").min(), seconds, SWEEPS


def words(ess, seconds, sweeps):
    return (
        f"ESS {ess:.0f} in {seconds:.0f} s, {1e3 * seconds / sweeps:.1f} ms a sweep, {sweeps / ess:.0f} sweeps a draw"
    )


def measure():
    if not r_is_ready():
        print("probit: skipped: it needs Rscript with MNP and bayesm (Debian's r-cran-mnp and r-cran-bayesm)")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.csv")
        run_r(SCRIPT, "data", path)
        own = ours(pd.read_csv(path))
        for peer in PEERS:
            other = theirs(peer, path)
            ratio = (own[0] / own[1]) / (other[0] / other[1])
            yield Ratio(f"ESS a second over {peer}'s", ratio, 3, True, f"{words(*own)}; {peer}: {words(*other)}")
