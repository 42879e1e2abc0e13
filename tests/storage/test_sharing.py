"""Who may read a saved fit, and a fit saved without its data."""

import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from tests.faults.studies import PEOPLE, TRIPS, every, quick_forecast, study_of


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_file_keeps_its_rights_and_its_draft_has_no_more(tmp_path, monkeypatch, mode):
    (path := tmp_path / "fit.nc").touch()
    path.chmod(mode)
    if os.getuid() == 0:
        os.chown(path, 1234, 5678)
    before, drafts = path.stat(), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: drafts.append(os.fstat(descriptor)))
    bc.save(study_of("logit").fit(), path)
    (draft,) = drafts
    assert len({(each.st_mode, each.st_uid, each.st_gid) for each in (before, draft, path.stat())}) == 1


@every(lambda study: study.stands_for_family or study.name in ("missing", "random"))
def test_a_fit_without_its_data_gives_the_same_forecast(study, tmp_path):
    shared = bc.load(bc.save(study.fit(), tmp_path / "fit.nc", data=False))
    pd.testing.assert_frame_equal(shared.summary(), study.fit().summary())
    xr.testing.assert_identical(*(quick_forecast(fit, study.data()).aggregate for fit in (shared, study.fit())))
    for call in (shared.pointwise_log_likelihood, shared.posterior_predictive, lambda: quick_forecast(shared)):
        with pytest.raises(bc.ModelError, match="saved with data=False"):
            call()
    assert "saved without its data" in bc.report(shared, tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
def test_nothing_of_a_case_or_a_person_is_left_in_the_file(tmp_path):
    study = study_of("random")
    data = study.data().assign(person=lambda data: "respondent-" + data["person"].astype(str))
    fit = study.model().fit(data, draws=50, tune=20, chains=2, cores=1, seed=1, progress=False)
    fit.pointwise_log_likelihood(), fit.posterior_predictive(2), fit.prior_predictive(2)
    fit.idata["by_case"] = xr.Dataset({"x": ("case", np.ones(len(data)))})
    assert b"respondent-" in bc.save(fit, tmp_path / "whole.nc").read_bytes()
    assert b"respondent-" not in bc.save(fit, tmp_path / "fit.nc", data=False).read_bytes()
    tree = xr.load_datatree(tmp_path / "fit.nc", engine="h5netcdf")
    assert set(tree.children) == {"posterior", "sample_stats", "prior"}
    assert not {size for node in tree.subtree for size in node.sizes.values()} & {PEOPLE, PEOPLE * TRIPS}
    assert fit.data is not None and "individual" in fit.idata.children
    shared = bc.load(tmp_path / "fit.nc")
    assert shared.individual(data=data).shape == (PEOPLE, 1)
    with pytest.raises(bc.ModelError, match="saved with data=False"):
        shared.loo()
    pd.testing.assert_frame_equal(*(each.elasticities("cost_bus", data, draws=2) for each in (shared, fit)))
    assert "R-hat" in bc.report(shared, tmp_path / "report.html").read_text(encoding="utf-8")
