"""A real cluster of processes, on loopback."""

import os
import platform
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice.forecasting.allocator import reusing_memory
from tests.cli.running import run
from tests.forecasting.commuters import diarists, forecast
from tests.forecasting.loopback import loopback_cluster

KEYWORDS = {"scenarios": {"weekend": {"weekend": 1}}, "by": "region", "weight": "factor"}


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(2) as cluster:
        yield cluster


@pytest.mark.parametrize("count", [1, 3, 8])
def test_any_partitioning_gives_the_local_result(cluster, count):
    fit, people = diarists(200)
    with Client(cluster) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        found = forecast(fit, dd.from_pandas(people, count), individual=True, **KEYWORDS)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before
    local = forecast(fit, people, individual=True, **KEYWORDS)
    xr.testing.assert_allclose(found.aggregate, local.aggregate, rtol=1e-11)
    xr.testing.assert_allclose(found.individual, local.individual, rtol=1e-11)


@pytest.mark.parametrize("data", ["people", "people.csv"])
def test_the_command_runs_on_the_scheduler(cluster, tmp_path, data):
    fit, people = diarists(200)
    bc.save(fit, tmp_path / "fit.nc")
    people.to_parquet(tmp_path / "people", partition_cols=["region"])
    people.to_csv(tmp_path / "people.csv", index=False)
    flags = ["--data", tmp_path / data, "--draws", 3, "--seed", 1, "--individual"]
    assert run("forecast", tmp_path / "fit.nc", *flags, "--scheduler", cluster.scheduler_address).code == 0
    assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["mean"], forecast(fit, people).summary()["mean"])
    assert len(list((tmp_path / "individual.parquet").glob("part-*"))) > 1


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc is set to hand memory back at once.")
def test_a_worker_reuses_its_memory_during_a_forecast_and_is_then_as_it_was(cluster):
    def page_faults():
        import resource

        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(50):
            np.ones((2, 200_000)).sum()
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    def during_and_after():
        with reusing_memory():
            during = page_faults()
        return during, page_faults()

    with Client(cluster) as client:
        during, after = client.submit(during_and_after).result()
    assert during < after / 10


def test_a_worker_that_dies_in_mid_run_changes_nothing(cluster, tmp_path):
    fit, people = diarists(200)

    def fatal_once(frame):
        """Ends its own worker, the first time that it runs after a part has been written."""
        if list(tmp_path.glob(".out*/part-*")):
            try:
                Path(tmp_path / "died").touch(exist_ok=False)
            except FileExistsError:
                return frame
            os._exit(1)
        return frame

    with Client(cluster):
        data = dd.from_pandas(people, 16).map_partitions(fatal_once, meta=people.iloc[:0])
        found = forecast(fit, data, individual=tmp_path / "out", **KEYWORDS)
    assert (tmp_path / "died").exists()
    local = forecast(fit, people, individual=tmp_path / "local", **KEYWORDS)
    xr.testing.assert_allclose(found.aggregate, local.aggregate, rtol=1e-11)
    order = ["scenario", "draw", "place"]
    written = (pd.read_parquet(tmp_path / name).sort_values(order, ignore_index=True) for name in ("out", "local"))
    pd.testing.assert_frame_equal(*written)
