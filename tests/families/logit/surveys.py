"""The surveys, real and simulated, that the tests of the logit and its mixtures share."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayeschoice as bc
from tests.reference_data import reference_table

MODES = ["car", "bus", "tram", "walk"]
TRUTH = {"asc[bus]": 0.4, "asc[tram]": 0.2, "asc[walk]": -0.3, "b_time": -0.8, "b_cost": -0.5}
UTILITIES = "asc[alt] + b_time * time_{alt} + b_cost * cost_{alt}"


def swissmetro():
    data = reference_table("swissmetro.csv")
    return data[data["PURPOSE"].isin([1, 3]) & (data["CHOICE"] > 0)]


def swissmetro_logit(time="b_time", **keywords):
    return bc.Logit(
        choice="CHOICE",
        codes={"train": 1, "metro": 2, "car": 3},
        utilities={
            "train": f"asc_train + {time} * TRAIN_TT / 100 + b_cost * TRAIN_CO * (GA == 0) / 100",
            "metro": f"{time} * SM_TT / 100 + b_cost * SM_CO * (GA == 0) / 100",
            "car": f"asc_car + {time} * CAR_TT / 100 + b_cost * CAR_CO / 100",
        },
        available={"train": "TRAIN_AV", "metro": "SM_AV", "car": "CAR_AV"},
        **keywords,
    )


def trips(people=300, each=1, seed=0):
    """Simulated attributes, without choices. Bus and tram are not always on offer, and then hold NaN."""
    rng = np.random.default_rng(seed)
    size = people * each
    data = pd.DataFrame({"id": np.repeat(np.arange(people), each), "age": np.repeat(rng.normal(size=people), each)})
    for mode in MODES:
        data[f"on_{mode}"] = 1 * (rng.random(size) < (0.8 if mode in ("bus", "tram") else 1))
        for attribute in ("time", "cost"):
            data[f"{attribute}_{mode}"] = np.where(data[f"on_{mode}"], rng.uniform(0.2, 4, size), np.nan)
    return data


def trip_logit(utilities=UTILITIES, **keywords):
    return bc.Logit("mode", utilities, alternatives=MODES, available="on_{alt}", **keywords)


def assert_gradient(problem, theta):
    """The pullback of uneven weights, and the fused gradient, against central differences."""
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(problem.weights))
    steps = 1e-6 * np.eye(len(theta))
    slopes = np.array([problem.log_likelihoods(theta + h) - problem.log_likelihoods(theta - h) for h in steps]) / 2e-6
    np.testing.assert_allclose(problem.evaluate(theta).pullback(weights), slopes @ weights, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(problem.value_and_gradient(theta)[1], slopes @ problem.weights, rtol=1e-5, atol=1e-5)


def distance(fit, truth):
    """The squared Mahalanobis distance of the estimates from the truth: chi-squared, if all is well."""
    covariance = np.asarray(_covariance_of_draws(fit) if fit.sampled else fit.covariance)
    sd = np.sqrt(covariance.diagonal())
    gap = (fit.estimates - pd.Series(truth))[fit.estimates.index].to_numpy() / sd
    return gap @ np.linalg.pinv(covariance / np.outer(sd, sd), rcond=1e-10) @ gap


def _covariance_of_draws(fit):
    return np.cov(fit.draws.to_numpy().reshape(-1, len(fit.estimates)).T)


def electricity_logit(**keywords):
    utilities = " + ".join(f"b_{name} * {name}{{alt}}" for name in ("pf", "cl", "loc", "wk", "tod", "seas"))
    return bc.Logit("choice", utilities, person="id", **keywords)


def sampled(model, data, **keywords):
    """A short posterior. Its warnings stay in ``fit.doubts``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        return model.fit(data, **({"seed": 1, "draws": 300, "chains": 2, "cores": 1, "progress": False} | keywords))


def maximised(model, data, method="ml", **keywords):
    return sampled(model, data, method=method, chains=None, **keywords)


def assert_recovers(fit, truth):
    assert stats.chi2.cdf(distance(fit, truth), len(fit.estimates)) < 0.999
