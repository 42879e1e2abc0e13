"""Reading and checking a million-row CSV, against `pandas.read_csv` on the same simulated file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bayeschoice.data.cases import Cases
from bayeschoice.data.reading import read_table
from tests.benchmarks.ratio import Ratio, best_seconds

ROWS = 1_000_000
MODES = ["train", "car", "bus", "none"]


def simulated_survey():
    """Wide choice data with ids, labels, flags, whole minutes, prices, full-length floats and gaps."""
    rng = np.random.default_rng(1)
    table = {"person": np.arange(ROWS) // 10 + 1, "choice": rng.choice(MODES, ROWS)}
    for mode in MODES[:3]:
        table[f"available_{mode}"] = rng.integers(0, 2, ROWS)
        table[f"time_{mode}"] = rng.integers(5, 240, ROWS)
        table[f"cost_{mode}"] = rng.gamma(4, 5, ROWS).round(2)
    table["weight"] = rng.lognormal(size=ROWS)
    table["income"] = np.where(rng.random(ROWS) < 0.05, np.nan, rng.integers(10_000, 200_000, ROWS))
    return pd.DataFrame(table)


def read_and_check(path):
    """Every column goes through the checks that a model makes of the columns it uses."""
    cases = Cases(read_table(path), MODES, person="person")
    cases.codes("choice", MODES)
    for name in cases.frame.columns.drop(["person", "choice"]):
        cases.numbers(name, needed=cases.frame[name].notna().to_numpy() if name == "income" else None)
    cases.faults.raise_any()


def measure() -> list[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        simulated_survey().to_csv(path, index=False)
        baseline = best_seconds(lambda: pd.read_csv(path), repeats=3)
        ours = best_seconds(lambda: read_and_check(path), repeats=3)
    return [
        Ratio(
            "reading and checking a million rows, over pandas.read_csv",
            ours / baseline,
            target=2,
            at_least=False,
            detail=f"{ours:.2f} s against {baseline:.2f} s",
        )
    ]
