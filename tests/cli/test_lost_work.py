"""A command that is interrupted, or cannot write, loses neither an earlier fit nor its own."""

import os
import signal
import tempfile
import threading
from pathlib import Path

import pytest

import bayeschoice as bc
from bayeschoice.cli import steps
from bayeschoice.inference import posterior, signals
from bayeschoice.inference.chains import run_chains
from tests.cli.running import run
from tests.cli.test_commands import folder, written  # noqa: F401 (a fixture)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_fit_is_kept_beside_a_finished_one(monkeypatch, number):
    def interrupted(task, *arguments):
        def chain(place, tick):
            return task(place, lambda done: (done > 800 and signal.raise_signal(number)) or tick(done))

        return run_chains(chain, *arguments)

    monkeypatch.setattr(posterior, "run_chains", interrupted)
    sampling = ["fit", "model.toml", "--method", "posterior", "--draws", 100_000, "--cores", 1]

    def stopped():
        for module in (signals, steps):
            monkeypatch.setattr(module, "terminated", threading.Event())
        return run(*sampling)

    assert stopped().code == stopped().code == 130
    results = Path("results")
    assert written(results) == ["fit.nc", "summary.csv"]
    assert not bc.load("results/fit.nc").complete

    assert run("fit", "model.toml").code == 0
    (results / "fit.nc").chmod(0o600)
    finished = {path: path.read_bytes() for path in results.iterdir()}
    assert "holds a finished fit, which is kept" in stopped().err
    assert {path: path.read_bytes() for path in finished} == finished
    assert written(results) == ["fit.interrupted.nc", "fit.nc", "summary.csv", "summary.interrupted.csv"]
    assert 400 < bc.load("results/fit.interrupted.nc").draws.sizes["draw"] < 100_000
    assert (results / "fit.interrupted.nc").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("failures", [1, 2])
def test_a_full_disk_loses_no_estimates(monkeypatch, tmp_path, failures):
    left = [OSError(28, "No space left on device")] * failures

    def fsync(descriptor):
        if left:
            raise left.pop()

    (spare := tmp_path / "spare").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    monkeypatch.setattr(os, "fsync", fsync)
    found = run("fit", "model.toml", "--quiet")
    assert (found.code, "b_cost" in found.out, "No space left" in found.err) == (1, True, True)
    if failures == 1:
        (rescued,) = spare.glob("*/fit.nc")
        assert str(rescued) in found.err
        assert "b_cost" in bc.load(rescued).estimates
    else:
        assert written(spare) == []
        assert "--seed 1" in found.err
