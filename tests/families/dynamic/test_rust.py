"""Group 4 of Rust (1987), table IX."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.families.dynamic.reference import rust_model
from tests.reference_data import reference_table

COSTS = ["b_replace", "b_mileage"]


@pytest.fixture(scope="module")
def whole():
    return reference_table("rust_bus.csv").query("group == 4")


@pytest.fixture(scope="module")
def buses(whole):
    return whole.query("month > 0")


@pytest.fixture(scope="module")
def nfxp(buses):
    return rust_model().fit(buses, "ml", seed=1)


@pytest.fixture(scope="module")
def posterior(buses):
    return rust_model().fit(buses, seed=1, cores=1, progress=False)


def test_table_ix(nfxp):
    published = [10.0750, 2.2930, 0.3919, 0.5953]
    assert_allclose(nfxp.estimates[[*COSTS, "p_increment[0]", "p_increment[1]"]], published, atol=1e-4)
    assert nfxp.statistics["log_likelihood"] == pytest.approx(-3304.155, abs=5e-4)
    assert nfxp.statistics["choice_log_likelihood"] == pytest.approx(-163.584, abs=5e-4)


def test_rusts_standard_errors_are_those_of_the_outer_product_of_monthly_scores(buses, nfxp):
    problem = rust_model(person=None).bind(buses)
    theta = problem.vector(nfxp.estimates)
    steps = 1e-5 * np.eye(len(theta))[[problem.layout.position[label] for label in COSTS]]
    scores = np.array([problem.log_likelihoods(theta + h) - problem.log_likelihoods(theta - h) for h in steps]) / 2e-5
    assert_allclose(np.sqrt(np.diag(np.linalg.inv(scores @ scores.T))), [1.582, 0.639], atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("period", [None, "month"])
def test_month_0_adds_its_choices_and_no_increment(whole, nfxp, period):
    fit = rust_model(period=period).fit(whole, "ml", draws=10)
    assert fit.statistics["n"] == len(whole)
    assert_allclose(fit.estimates, nfxp.estimates, atol=3e-3)
    # 37 new engines are kept, each with the odds exp(RC).
    added = -37 * np.log1p(np.exp(-nfxp.estimates["b_replace"]))
    assert fit.statistics["log_likelihood"] - nfxp.statistics["log_likelihood"] == pytest.approx(added, rel=0.01)


def test_npl_ends_at_the_maximum_of_the_likelihood(buses, nfxp):
    fit = rust_model().fit(buses, "npl", draws=10)
    assert fit.details["rounds"] > 1
    assert_allclose(fit.estimates, nfxp.estimates, atol=1e-4)


@pytest.mark.parametrize("method", ["ccp", "ccp-simulated"])
def test_two_step_estimates_are_near(buses, nfxp, method):
    fit = rust_model().fit(buses, method, draws=10, seed=1)
    assert ((fit.estimates - nfxp.estimates).abs() < 0.5 * nfxp.summary()["sd"]).all()


def test_a_discount_of_0_is_the_static_logit(buses):
    fit = rust_model(discount=0).fit(buses, "ml", draws=10)
    static = sm.Logit(buses["replaced"], np.c_[-np.ones(len(buses)), 0.001 * buses["state"]]).fit(disp=False)
    assert_allclose(fit.estimates[COSTS], [7.6358, 71.5133], atol=1e-4)
    assert_allclose(fit.estimates[COSTS], static.params, rtol=1e-6)
    assert_allclose(fit.summary()["sd"][COSTS], static.bse, rtol=1e-4)
    assert fit.statistics["log_likelihood"] == pytest.approx(-3306.029, abs=5e-4)


def test_the_posterior_converges_with_default_settings(posterior, nfxp):
    table = posterior.summary()
    assert not posterior.doubts
    assert (table["r_hat"] < 1.01).all()
    assert (table["ess_bulk"] > 1_000).all()
    assert ((table["mean"] - nfxp.estimates).abs() < 0.5 * table["sd"]).all()
    increments = np.array([1682, 2555, 55]) + 1
    mean = increments / increments.sum()
    assert_allclose(table["sd"].iloc[2:], np.sqrt(mean * (1 - mean) / (increments.sum() + 1)), rtol=0.06)


def test_the_demand_for_engines_falls_with_their_price(posterior):
    table = posterior.demand_curve("replace", "b_replace", [0.25, 0.5, 1, 2], periods=12, draws=100).summary()
    assert table["mean"].is_monotonic_decreasing
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()


def test_loo_leaves_out_whole_buses(posterior):
    assert posterior.loo().pareto_k.size == 37
