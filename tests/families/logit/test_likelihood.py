import numpy as np
import pytest
from scipy import stats

from bayeschoice.contract.choices import shares
from bayeschoice.numerics.streams import Stream
from tests.families.logit.surveys import MODES, TRUTH, assert_gradient, distance, trip_logit, trips

NESTS = {"transit": ["tram", "bus"], "own": ["car", "walk"]}
WTP = "asc[alt] + b_cost * (cost_{alt} + b_time * time_{alt})"
BOX_COX = "asc[alt] + b_cost * cost_{alt} + b_time * (time_{alt} ** b_power - 1) / b_power"
CASES = {
    "plain": (trip_logit(), TRUTH),
    "one nest": (trip_logit(nests={"transit": ["bus", "tram"], "alone": ["car"]}), TRUTH | {"lambda[transit]": 0.4}),
    "two nests": (trip_logit(nests=NESTS), TRUTH | {"lambda[transit]": 0.3, "lambda[own]": 0.7}),
    "shared": (trip_logit(nests=NESTS, shared_lambda=True), TRUTH | {"lambda": 0.5}),
    "willingness to pay": (trip_logit(WTP), TRUTH | {"b_time": 1.5}),
    "box-cox": (trip_logit(BOX_COX), TRUTH | {"b_power": 0.5}),
}


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    model, truth = CASES[name]
    problem = model.bind(model.simulate(trips(), truth, seed=1))
    assert_gradient(problem, problem.vector(truth))


@pytest.mark.parametrize("name", CASES)
def test_ml_recovers_the_truth_within_its_covariance(name):
    model, truth = CASES[name]
    fits = [model.fit(model.simulate(trips(3_000), truth, seed=seed), "ml", draws=2) for seed in range(8)]
    wald = sum(distance(fit, truth) for fit in fits)
    assert 0.001 < stats.chi2.cdf(wald, len(fits) * len(truth)) < 0.999


def test_nested_probabilities_follow_the_textbook_formula():
    model, truth = CASES["two nests"]
    data = model.simulate(trips(), truth, seed=1)
    v = {m: truth.get(f"asc[{m}]", 0) - 0.8 * data[f"time_{m}"] - 0.5 * data[f"cost_{m}"] for m in MODES}
    scale = {mode: truth[f"lambda[{nest}]"] for nest, modes in NESTS.items() for mode in modes}
    e = {mode: np.exp(v[mode] / scale[mode]).fillna(0) for mode in MODES}
    a = {mode: sum(e[other] for other in modes) for modes in NESTS.values() for mode in modes}
    g = sum(a[modes[0]] ** scale[modes[0]] for modes in NESTS.values())
    expected = np.array([(e[mode] * a[mode] ** (scale[mode] - 1) / g).fillna(0) for mode in MODES])
    assert (a["bus"] == 0).any()  # some cases have an empty nest

    problem = model.bind(data)
    theta = problem.vector(truth)
    np.testing.assert_allclose(shares(problem, theta), expected, atol=1e-13)
    np.testing.assert_allclose(problem.probabilities(problem.utilities.at(theta).value, theta)[1], np.log(g))
    np.testing.assert_allclose(model.log_likelihood(data, truth), np.log((expected * problem.observed()).sum(axis=0)))


@pytest.mark.parametrize("name", ["plain", "two nests"])
def test_utility_maximisers_choose_with_these_probabilities(name):
    model, truth = CASES[name]
    problem = model.bind(trips(8).iloc[np.repeat(np.arange(8), 20_000)], outcomes=False)
    theta = problem.vector(truth)
    drawn = problem.replicate(theta, Stream(1, 0, np.arange(160_000)))
    gaps = (drawn - shares(problem, theta)).reshape(4, 8, -1).mean(axis=2)
    assert np.abs(gaps).max() < 4 * 0.5 / np.sqrt(20_000)


def test_lambdas_of_one_give_the_plain_logit():
    data = trip_logit().simulate(trips(), TRUTH, seed=1)
    nested = trip_logit(nests=NESTS, fixed={"lambda": 1})
    np.testing.assert_allclose(nested.log_likelihood(data, TRUTH), trip_logit().log_likelihood(data, TRUTH))


def test_extreme_utilities_stay_finite():
    model, truth = CASES["two nests"]
    problem = model.bind(model.simulate(trips(), truth, seed=1))
    value, gradient = problem.value_and_gradient(problem.vector(truth | {"b_time": -900, "lambda[transit]": 1e-3}))
    assert value < -1e4
    assert np.isfinite(value + gradient.sum())
