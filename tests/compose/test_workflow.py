"""Mixtures go through the calls that every family offers, and wrap the MDCEV as they do the logit."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.numerics.streams import Stream
from tests.compose.classes.panels import TWO_CLASSES, by_class, two_classes
from tests.families.logit.surveys import TRUTH, assert_gradient, assert_recovers, maximised, sampled, trip_logit, trips

DAY = {"asc[shop]": -6.5, "asc[play]": -6.0, "b_age": 0.5, "gamma[shop]": 30.0, "gamma[play]": 80.0, "sigma": 0.8}
SPREADS = {"b_cost": 0.0, "sd[b_time]": 0.9, "sd[b_cost]": 0.8, "corr[b_time, b_cost]": 0.3}


def day(**keywords):
    return bc.MDCEV({"shop": "shop", "play": "play"}, 1_440, "asc[alt] + b_age * age", person="id", **keywords)


MIXTURES = {
    "classes with gaps": (two_classes(missing={"age": "normal"}), TWO_CLASSES),
    "correlated logit": (
        trip_logit(random={"b_time": "normal", "b_cost": "-lognormal"}, correlated=True, person="id", points=100),
        TRUTH | SPREADS,
    ),
    "mixed MDCEV": (day(random={"asc[play]": "normal"}, points=30), DAY | {"sd[asc[play]]": 0.9}),
    "classes of MDCEVs": (
        bc.LatentClass(day(maximum={"shop": 200}), 2),
        by_class(DAY, DAY | {"asc[shop]": -8.0, "asc[play]": -4.5, "gamma[play]": 20.0}) | {"asc_class[2]": -0.7},
    ),
}


@pytest.fixture(scope="module", params=MIXTURES)
def fitted(request):
    model, truth = MIXTURES[request.param]
    data = trips(150, 6).assign(age=lambda d: d["age"].mask((d["id"] < 9) & ("gaps" in request.param)))
    data = model.simulate(data, truth, seed=1)
    options = {"starts": 3} if isinstance(model, bc.LatentClass) else {}
    return maximised(model, data, **options), data, {"mean[age]": 0, "sd[age]": 1} | truth


def test_the_truth_is_recovered_with_a_right_gradient(fitted):
    fit, _, truth = fitted
    assert_recovers(fit, truth)
    assert_gradient(fit.problem, fit.problem.vector(fit.estimates))


def test_a_saved_fit_forecasts_and_knows_its_people_as_before(fitted, tmp_path):
    fit, data, _ = fitted
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    before, after = (bc.forecast(each, data.iloc[:70], draws=3, seed=1).aggregate for each in (fit, loaded))
    assert before.equals(after)
    of_people = "classes" if isinstance(fit.model, bc.LatentClass) else "individual"
    pd.testing.assert_frame_equal(getattr(loaded, of_people)(), getattr(fit, of_people)())


def test_the_forecast_matches_the_fitting_data(fitted):
    fit, data, _ = fitted
    observed = fit.problem.describe(fit.problem.observed())
    name = "share" if "share" in observed else "participation"
    forecast = bc.forecast(fit, data, draws=20, seed=1).aggregate[name].sel(scenario="baseline").mean("draw")
    np.testing.assert_allclose(forecast, observed[name].mean(axis=1), atol=0.03)


def test_the_report_has_the_mixtures_sections(fitted):
    fit = fitted[0]
    titles = {section.title for section in fit.model.sections(fit)}
    assert ("Classes" if isinstance(fit.model, bc.LatentClass) else "Random coefficients") in titles
    assert titles & {"Calibration", "Amounts, observed and replicated"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far from those of the answers", "ignore:Numba will use object mode")
def test_the_pymc_model_has_the_same_likelihood(fitted):
    import pymc as pm

    fit, data, _ = fitted
    with fit.model.build(data):
        prior = pm.sample_prior_predictive(2, random_seed=1)
        found = pm.compute_log_likelihood(prior.assign(posterior=prior["prior"]), progressbar=False)
    draw = prior["prior"].isel(chain=0, draw=0)
    params = {}
    for label in fit.estimates.index:
        name, _, index = label.partition("[")
        params[label] = float(draw[name].sel({draw[name].dims[0]: index[:-1]}) if index else draw[name])
    expected = fit.model.log_likelihood(data, params)
    np.testing.assert_allclose(found["log_likelihood"][fit.problem.outcome_name][0, 0], expected)


@pytest.mark.slow
def test_the_hierarchical_posterior_of_an_mdcev_agrees_with_simulated_ml():
    model, truth = MIXTURES["mixed MDCEV"]
    data = model.simulate(trips(150, 6), truth, seed=1)
    point, posterior = maximised(model, data), sampled(model, data, tune=150)
    table = posterior.summary()
    np.testing.assert_allclose((table["mean"] - point.estimates) / table["sd"], 0, atol=0.5)
    assert np.corrcoef(posterior.individual().iloc[:, 0], point.individual().iloc[:, 0])[0, 1] > 0.99


def test_unmixed_states_average_to_the_forecast():
    logit = trip_logit(random={"b_time": "normal"}, points=20)
    model = bc.LatentClass(logit, 2, person="id", membership="asc_class + b_age * age", missing={"age": "normal"})
    problem = model.bind(trips(8, 2).assign(age=lambda d: d["age"].mask(d["id"] < 3)), outcomes=False)
    theta = problem.vector(TWO_CLASSES | {"sd[b_time, 1]": 0.5, "sd[b_time, 2]": 1.0})
    arguments = theta, Stream(1, 0, np.arange(16)), problem.request
    case, chance, found = problem.by_state(*arguments)
    np.testing.assert_allclose(np.bincount(case, chance), 1)
    np.testing.assert_allclose(np.bincount(case, chance * found["logsum"]), problem.predict(*arguments)["logsum"])
