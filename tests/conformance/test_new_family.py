"""A family that the package has never heard of gets every tool. The data is simulated apart from it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayeschoice as bc
from tests.conformance import poisson

MODEL, QUIET = poisson.Poisson("trips", "asc + b_x * x"), {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 3, 1_500)
    return pd.DataFrame({"x": x, "trips": rng.poisson(np.exp(-0.3 + 0.5 * x))})


def test_it_is_short():
    assert len(Path(poisson.__file__).read_text().splitlines()) < 100


def test_both_methods_agree_with_statsmodels(data):
    theirs = sm.Poisson(data["trips"], sm.add_constant(data["x"])).fit(disp=0)
    ml, posterior = MODEL.fit(data, "ml", **QUIET), MODEL.fit(data, cores=1, **QUIET)
    np.testing.assert_allclose(ml.summary()[["mean", "sd"]].T, [theirs.params, theirs.bse], rtol=1e-4)
    assert ml.statistics["log_likelihood"] == pytest.approx(theirs.llf)
    assert (np.abs(posterior.estimates.to_numpy() - theirs.params) < 0.1 * theirs.bse).all()
    assert posterior.loo().elpd == pytest.approx(theirs.llf - 2, abs=0.5)


def test_forecasts_and_elasticities_are_the_known_ones(data):
    fit = MODEL.fit(data, "ml", **QUIET)
    rate = np.exp(fit.estimates["asc"] + fit.estimates["b_x"] * data["x"])
    means = bc.forecast(fit, data, {"more": {"x": "x + 1"}}, **QUIET).summary("count")["mean"].to_numpy()
    np.testing.assert_allclose(means, rate.mean() * np.exp([0, fit.estimates["b_x"]]), rtol=0.01)
    expected = fit.estimates["b_x"] * np.average(data["x"], weights=rate)
    assert fit.elasticities("x", draws=2)["mean"].item() == pytest.approx(expected, rel=0.01)


def test_it_says_when_it_misses_its_data_and_random_tastes_mend_that(data):
    rng = np.random.default_rng(1)
    spread = data.assign(trips=rng.poisson(np.exp(-0.3 + 0.5 * data["x"] + rng.normal(size=len(data)))))
    with pytest.warns(bc.FitWarning, match="share with no 'trips'"):
        MODEL.fit(spread, "ml", **QUIET)
    mixed = MODEL.replace(random={"asc": "normal"}).fit(spread, "ml", **QUIET)
    assert not mixed.misses
    assert mixed.summary().loc["sd[asc]", "lower"] < 1 < mixed.summary().loc["sd[asc]", "upper"]


def test_it_is_validated_and_recovered(data):
    assert "rmse_count" in bc.validate(MODEL, data, folds=2, method="ml", **QUIET).scores
    assert len(bc.recover(MODEL, data, {"asc": -0.3, "b_x": 0.5}, repeats=3, cores=1, **QUIET).summary()) == 2
