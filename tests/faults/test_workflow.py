"""Every family offers the same calls, for a fitted model and for published estimates."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import bayeschoice as bc
from tests.faults.studies import NAMES, PEOPLE, STUDIES, TRIPS, every, quick_forecast


def published(study):
    return bc.Fit.from_estimates(study.model(), study.fit().estimates, study.fit().covariance / 4)


@every()
@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_a_point_estimate_offers_every_call(study):
    model, data = study.model(), study.data()
    fit = model.fit(data, "ml", draws=120, seed=1, progress=False, **study.options)
    assert {"mean", "sd", "lower", "upper", "robust_sd"} <= set(fit.summary())
    assert fit.statistics["n"] == PEOPLE * TRIPS
    assert model.log_likelihood(data, fit.estimates).sum() == pytest.approx(fit.statistics["log_likelihood"])
    assert fit.loo().elpd < fit.statistics["log_likelihood"]
    assert fit.prior_predictive(2)["prior_predictive"].sizes["draw"] == 2
    assert fit.posterior_predictive(2)["posterior_predictive"].sizes["case"] == PEOPLE * TRIPS
    assert model.check(model.simulate(study.population(), fit.estimates, seed=2)) == []

    held = study.fit(model=model.replace(fixed={"b_age[rail]": 1}))
    assert list(bc.compare({"held": held, "free": fit}).index) == ["free", "held"]


@every()
def test_published_estimates_forecast_and_report(study, tmp_path):
    fit, name = published(study), "share" if study.chooses else "participation"
    np.testing.assert_allclose(fit.summary()["sd"], study.fit().summary()["sd"] / 2)
    forecast = quick_forecast(fit, study.data(), {"shut": {"open[rail]" if study.long else "open": 0}})
    rail = forecast.aggregate[name].sel(alt=NAMES[2]).mean("draw")
    assert rail.sel(scenario="shut") == 0 < rail.sel(scenario="baseline")
    assert "b_age[rail]" in bc.report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    for call in (fit.loo, fit.posterior_predictive, lambda: bc.compare({"a": fit, "b": study.fit()})):
        with pytest.raises(bc.ModelError, match="made from estimates"):
            call()


_FORECAST_SAVED_FITS = """
import pickle, sys
import bayeschoice as bc

found = []
for path, data in pickle.load(sys.stdin.buffer):
    fit = bc.load(path)
    found.append((fit.model, bc.forecast(fit, data, draws=2, seed=1, progress=False).aggregate))
pickle.dump(found, sys.stdout.buffer)
"""


def test_saved_fits_give_the_same_forecasts_in_another_process(tmp_path):
    jobs = [(study.fit(), None) for study in STUDIES]
    jobs += [(published(study), study.data()) for study in STUDIES if study.stands_for_family]
    for number, (fit, _) in enumerate(jobs):
        bc.save(fit, tmp_path / f"{number}.nc")
    request = pickle.dumps([(tmp_path / f"{number}.nc", data) for number, (_, data) in enumerate(jobs)])
    done = subprocess.run([sys.executable, "-c", _FORECAST_SAVED_FITS], input=request, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    for (fit, data), (model, aggregate) in zip(jobs, pickle.loads(done.stdout), strict=True):
        assert model == fit.model
        xr.testing.assert_identical(aggregate, quick_forecast(fit, data).aggregate)
