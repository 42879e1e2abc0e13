import json
import os
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from bayeschoice.data.writing import write_csv
from bayeschoice.storage import frames
from tests.families.mdcev.variants import VARIANTS, people

VERSION_1 = Path(__file__).with_name("simulated_fit_version_1.nc")


@pytest.fixture(scope="module")
def fit():
    model, params = VARIANTS["caps"]
    return model.fit(model.simulate(people(200), params, seed=1), seed=1, progress=False)


def test_format_version_1_opens_whole():
    """The file stays as it is. A later format must still read it."""
    fit = bc.load(VERSION_1)
    assert fit.model.maximum == {"買物": "p90"}
    assert fit.coding.learnt["levels"] == {"region": ["north", "south"]}
    assert fit.draws.shape == (2, 50, 6)
    assert fit.idata["sample_stats"]["diverging"].dtype == bool
    assert len(fit.data) == 80
    assert set(fit.priors) == set(fit.estimates.index)
    assert "recoded" in fit.notes[0]
    np.testing.assert_allclose(fit.draws.mean(["chain", "draw"]), fit.estimates)
    problem = fit.problem
    assert problem.log_likelihoods(problem.vector(fit.estimates)).sum() == pytest.approx(
        fit.statistics["log_likelihood"]
    )
    np.testing.assert_allclose(bc.forecast(fit, draws=5, seed=1).aggregate["quantity"].sum("alt"), 600)


def test_format_version_2_opens_whole():
    fit = bc.load(VERSION_1.with_name("simulated_fit_version_2.nc"))
    assert fit.model.bounds == {"b_cost": (-np.inf, 0)}
    assert fit.intervals == "robust"
    assert list(fit.estimates.filter(like="b_age").index) == ["b_age[east]", "b_age[north]", "b_age[west]"]
    assert fit.draws.shape == fit.sampled_draws.shape == (2, 50, 6)
    assert (fit.summary()["sd"] != fit.summary()["classical_sd"]).all()
    assert fit.problem.space.describe() == fit.priors
    total = fit.problem.log_likelihoods(fit.problem.vector(fit.estimates)) @ fit.problem.weights
    assert total == pytest.approx(fit.statistics["log_likelihood"])


def test_arviz_opens_the_file(fit, tmp_path):
    fit.pointwise_log_likelihood()
    bc.save(fit, tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(az.summary(idata, round_to="none")["mean"], fit.estimates)
    assert az.loo(idata).elpd == pytest.approx(fit.loo().elpd)


def test_a_large_record_and_published_estimates_survive(tmp_path):
    labels = [f"{i}" + "a long name " * 20 + "." for i in range(300)]
    given = bc.Fit.from_estimates(VARIANTS["log"][0], {f"b[{label}]": 1.0 for label in labels})
    bc.save(given, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), given.summary())
    assert loaded.coding == given.coding


def test_every_kind_of_column_survives(tmp_path):
    frame = pd.DataFrame(
        {
            "a/b": [1.5, np.nan, np.inf],
            "買物": ["=1+1", None, "007"],
            3: np.array([1, 2, 2**62]),
            "flag": [True, False, True],
            "whole": pd.array([1, None, 3], dtype="Int64"),
            "level": pd.Categorical(["low", None, "high"], ["low", "mid", "high"], ordered=True),
            "mixed": [1, "1", 2.5],
            "day": pd.to_datetime(["2024-01-02", None, "2024-03-04"]),
        },
        index=pd.MultiIndex.from_tuples([("p", 1), ("p", 1), ("q", 2)], names=["who", None]),
    )
    frames.to_dataset(frame).to_netcdf(tmp_path / "frame.nc", engine="h5netcdf")
    pd.testing.assert_frame_equal(frames.from_dataset(xr.load_dataset(tmp_path / "frame.nc", engine="h5netcdf")), frame)


def edited(fit, path, **changes):
    bc.save(fit, path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayeschoice"] = json.dumps(json.loads(file.attrs["bayeschoice"]) | changes)
    return path


def test_a_newer_or_truncated_or_foreign_file_says_what_it_is(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(bc.DataError, match=r"newer bayeschoice.*upgrade"):
        bc.load(edited(fit, path, format_version=3))
    with pytest.raises(bc.DataError, match="damaged"):
        bc.load(edited(fit, path, estimates={"other": 1}))
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(bc.DataError, match="truncated"):
        bc.load(path)
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bc.DataError, match="no fit that bayeschoice saved"):
        bc.load(tmp_path / "other.nc")


def test_a_saved_fit_cannot_name_code_to_run(fit, tmp_path):
    with pytest.raises(bc.ModelError, match=r"no family 'os\.system'"):
        bc.load(edited(fit, tmp_path / "fit.nc", model={"family": "os.system", "command": "true"}))
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    loaded = bc.load(edited(fit, tmp_path / "fit.nc", model=fit.model.to_dict() | {"utilities": code}))
    with pytest.raises(bc.ModelError, match="no function 'open'"):
        bc.forecast(loaded)
    assert not (tmp_path / "ran").exists()


def test_a_full_disk_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*unchanged") as caught:
        bc.save(fit, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
    # A notebook keeps the traceback, and a view of a buffer in it can crash the garbage collector.
    assert not any(isinstance(value, memoryview) for entry in caught.traceback for value in entry.locals.values())


def test_a_path_that_cannot_be_a_file(fit, tmp_path):
    with pytest.raises(bc.ModelError, match="path of a file"):
        bc.load(fit)
    (tmp_path / "notes").write_text("no folder")
    with pytest.raises(OSError, match="notes cannot be made"):
        bc.save(fit, tmp_path / "notes" / "fit.nc")


def test_a_spreadsheet_takes_labels_as_text(tmp_path):
    table = pd.DataFrame({"@mean": [-1.5, 2.0]}, index=pd.Index(["=1+1", "買物"], name="alt"))
    text = write_csv(table, tmp_path / "table.csv").read_bytes()
    assert text == "\ufeffalt,'@mean\n'=1+1,-1.5\n買物,2.0\n".encode()
