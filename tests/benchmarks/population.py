"""An MDCEV of 8 goods forecast for 10 million simulated people, from Parquet, on a local Dask cluster.

It needs two idle cores, and about 60 MB of disk, which it frees. Run it by itself: this process's peak memory counts.
"""

import resource
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import bayeschoice as bc
from bayeschoice import examples
from tests.benchmarks.ratio import Ratio
from tests.forecasting.loopback import loopback_cluster

MILLION, DRAWS, ROWS_A_GROUP = 1_000_000, 20, 250_000


@dataclass(frozen=True)
class Run:
    """``longest`` is the CPU time of the busiest worker and of this process, which is also the scheduler."""

    wall: float
    cpu: float
    longest: float
    gigabytes: float


def write_people(folder, millions):
    rng = np.random.default_rng(1)
    for number in range(millions):
        table = {"person": number * MILLION + np.arange(MILLION), "region": rng.integers(1, 48, MILLION)}
        table |= {"female": rng.binomial(1, 0.58, MILLION), "weekend": rng.binomial(1, 2 / 7, MILLION)}
        pd.DataFrame(table).to_parquet(folder / f"part.{number}.parquet", row_group_size=ROWS_A_GROUP)


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def warm_up(fit):
    bc.forecast(fit, pd.DataFrame({"female": [1], "weekend": [0]}), draws=1, progress=False)


def timed(client, fit, data):
    def clocks():
        return np.array([time.perf_counter(), time.process_time(), *client.run(time.process_time).values()])

    before = clocks()
    bc.forecast(fit, data, draws=DRAWS, seed=1, progress=False)
    wall, own, *workers = clocks() - before
    peak = max(peak_gigabytes(), *client.run(peak_gigabytes).values())
    return Run(wall, own + sum(workers), own + max(workers), peak)


def on_cluster(workers, fit, *data_sets):
    with loopback_cluster(workers) as cluster, Client(cluster) as client:
        client.run(warm_up, fit)
        return [timed(client, fit, data) for data in data_sets]


def measure() -> list[Ratio]:
    fit = bc.Fit.from_estimates(examples.model("time_use"), examples.truth("time_use"))
    with tempfile.TemporaryDirectory() as name:
        write_people(folder := Path(name), 10)
        small, large = on_cluster(1, fit, folder / "part.0.parquet", folder)
        (shared,) = on_cluster(2, fit, folder)
    growth = f"{large.cpu:.1f} s against {small.cpu:.1f} s"
    clock, busiest = (
        f"{getattr(large, kind):.1f} s against {getattr(shared, kind):.1f} s" for kind in ("wall", "longest")
    )
    return [
        Ratio("peak GB of any process, 10 million people", max(large.gigabytes, shared.gigabytes), 2, at_least=False),
        Ratio("CPU time for 10 million, over 1 million", large.cpu / small.cpu, 12, at_least=False, detail=growth),
        Ratio("one worker over two, by the clock", large.wall / shared.wall, 1.5, at_least=True, detail=clock),
        Ratio("one worker over two, by the busiest's CPU", large.longest / shared.longest, 1.5, True, busiest),
    ]
