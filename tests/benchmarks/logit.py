"""Logits beside Biogeme and xlogit, on one core. Set BAYESCHOICE_PEERS to a Python that has both installed."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.ratio import Ratio
from tests.families.logit.surveys import electricity_logit, swissmetro
from tests.reference_data import FOLDER, reference_table

SCRIPT = Path(__file__).with_name("peers") / "logit.py"
PEERS = os.environ.get("BAYESCHOICE_PEERS")
RIVALS = [
    ("xlogit", "logit"),
    ("biogeme", "logit"),
    ("biogeme", "nested"),
    ("xlogit", "mixed"),
]


def run(folder, tool, model, method, **environment):
    data = folder / "swissmetro.csv"
    command = [sys.executable if tool == "bayeschoice" else PEERS, SCRIPT, tool, model, method, data.resolve()]
    environment |= os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def write_swissmetro(folder):
    """In the units of the published model."""
    data = swissmetro().copy()
    data[["TRAIN_CO", "SM_CO"]] = data[["TRAIN_CO", "SM_CO"]].mul(data["GA"] == 0, axis=0)
    scaled = [f"{mode}_{attribute}" for mode in ("TRAIN", "SM", "CAR") for attribute in ("TT", "CO")]
    data[scaled] = data[scaled] / 100
    data.to_csv(folder / "swissmetro.csv", index=False)


def posteriors(folder):
    for model in ("logit", "nested"):
        theirs = run(folder, "biogeme", model, "posterior")
        cache = {"NUMBA_CACHE_DIR": str(folder / f"cache_{model}")}
        for state in ("first ever run", "kernels cached"):
            ours = run(folder, "bayeschoice", model, "posterior", **cache)
            yield Ratio(
                f"{model}, {state}: least ESS a CPU second, over Biogeme's",
                (ours["result"] / ours["seconds"]) / (theirs["result"] / theirs["seconds"]),
                target=10,
                at_least=True,
                detail=" against ".join(f"{each['result']:.0f} in {each['seconds']:.1f} s" for each in (ours, theirs)),
            )


def maxima(folder):
    for tool, model in RIVALS:
        ours, theirs = run(folder, "bayeschoice", model, "ml"), run(folder, tool, model, "ml")
        detail = " against ".join(
            f"{each['again']:.3f} s (first {each['seconds']:.2f} s, LL {each['result']:.2f})" for each in (ours, theirs)
        )
        yield Ratio(f"{model} by ml: time over {tool}'s", ours["again"] / theirs["again"], 1, False, detail)


def electricity_panel():
    model = electricity_logit(random={f"b_{name}": "normal" for name in ("pf", "cl", "loc", "wk", "tod", "seas")})
    start = time.process_time()
    table = model.fit(reference_table("electricity.csv"), seed=1, cores=1, progress=False).summary()
    detail = f"least ESS {table['ess_bulk'].min():.0f}, worst R-hat {table['r_hat'].max():.3f}"
    return Ratio("panel mixed logit of electricity: CPU seconds", time.process_time() - start, 180, False, detail)


def measure():
    if not (FOLDER / "swissmetro.csv").exists():
        print("logit: skipped: set BAYESCHOICE_DATA to the folder of reference data")
        return
    yield electricity_panel()
    if not PEERS:
        print("logit: comparisons skipped: set BAYESCHOICE_PEERS to a Python that has biogeme and xlogit")
        return
    with tempfile.TemporaryDirectory() as folder:
        write_swissmetro(Path(folder))
        yield from posteriors(Path(folder))
        yield from maxima(Path(folder))
