"""Every estimator finds the truth, with standard errors that match its spread over samples."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.core.density import Density
from bayeschoice.families.dynamic import estimators, first_step
from tests.families.dynamic.reference import GENERAL_TRUTH, RENEWAL_TRUTH, general_model, renewal_model, skeleton

POINT_METHODS = ["ml", "npl", "ccp", "ccp-simulated"]


def errors_in_sds(fit, truth):
    table = fit.summary().loc[list(truth)]
    return (table["mean"] - pd.Series(truth)) / table["sd"]


@pytest.fixture(scope="module")
def households():
    return examples.data("rebuilding")


@pytest.mark.parametrize("method", [*POINT_METHODS, "posterior"])
def test_the_rebuilding_model_is_recovered(households, method):
    fit = examples.model("rebuilding").fit(households, method, draws=400, seed=1, cores=1, progress=False)
    assert not fit.doubts
    assert errors_in_sds(fit, examples.truth("rebuilding")).abs().max() < 3


@pytest.mark.parametrize("method", POINT_METHODS)
def test_recovery_with_counted_transitions(general, method):
    fit = general_model(transitions="counts").fit(general, method, draws=10, seed=1)
    assert errors_in_sds(fit, GENERAL_TRUTH).abs().max() < 3


def test_the_shipped_buses_are_recovered():
    fit = examples.model("bus_engines").fit(examples.data("bus_engines"), "ml", draws=10)
    assert errors_in_sds(fit, examples.truth("bus_engines")).abs().max() < 3


def test_two_step_errors_are_those_of_refitting_without_each_unit(monkeypatch):
    """The infinitesimal jackknife runs through both steps, so it checks every term of the correction."""
    monkeypatch.setattr(first_step, "_ladder", lambda length: [1.0 * (length > 1)])
    monkeypatch.setattr(first_step, "_PRIOR_COUNT", 1e-3)
    model = renewal_model(weight="w")
    data = model.simulate(skeleton(12, 60), RENEWAL_TRUTH, seed=3).assign(w=1.0)

    def estimates(unit, change):
        return model.fit(data.assign(w=1 + change * (data["unit"] == unit)), "ccp", draws=1).estimates

    slopes = np.array([(estimates(unit, 0.02) - estimates(unit, -0.02)) / 0.04 for unit in range(12)])
    assert_allclose(model.fit(data, "ccp", draws=1).robust_covariance, slopes.T @ slopes, rtol=0.01, atol=1e-7)


def test_few_paths_widen_the_errors(renewals):
    few, many = (renewal_model().fit(renewals, "ccp-simulated", paths=n, draws=10, seed=1) for n in (20, 4_000))
    exact = renewal_model().fit(renewals, "ccp", draws=10)
    assert_allclose(many.summary()[["mean", "sd"]], exact.summary()[["mean", "sd"]], rtol=0.03)
    assert few.summary()["sd"]["b_wear"] > 1.1 * exact.summary()["sd"]["b_wear"]


def test_npl_says_when_it_has_not_settled(renewals, monkeypatch):
    monkeypatch.setattr(estimators, "MOST_NPL_ROUNDS", 1)
    with pytest.warns(bc.FitWarning, match="NPL did not reach its fixed point"):
        renewal_model().fit(renewals, "npl", draws=10)


@pytest.mark.parametrize("method", ["ml", "ccp"])
def test_fixed_increments_are_no_parameters(renewals, method):
    fixed = {label: value for label, value in RENEWAL_TRUTH.items() if label.startswith("p_")}
    fit = renewal_model(fixed=fixed).fit(renewals, method, draws=10)
    assert list(fit.estimates.index) == ["b_wear", "b_new"]
    assert errors_in_sds(fit, {"b_wear": 0.3, "b_new": 4}).abs().max() < 3


def test_the_pymc_model_has_the_density_that_fit_samples(renewals):
    problem = renewal_model().bind(renewals)
    density, built = Density(problem, problem.space), renewal_model().build(renewals)
    log_density = built.compile_logp(jacobian=False, mode="FAST_COMPILE")
    gradient = built.compile_dlogp([built["b_wear"], built["b_new"]], mode="FAST_COMPILE")
    ours, theirs = [], []
    for u in (np.array([0.3, 4.0, 0.5, -0.4]), np.array([0.2, 3.0, 0.1, 0.2])):
        p = problem.space.theta(u)[2:]
        point = {"b_wear": u[0], "b_new": u[1], "p_increment_shares_simplex__": (np.log(p) - np.log(p).mean())[:-1]}
        ours.append(density(u)[0] - np.log(p).sum())
        theirs.append(log_density(point))
        assert_allclose(gradient(point), density(u)[1][:2], rtol=1e-8)
    assert np.diff(ours) == pytest.approx(np.diff(theirs))


def test_counted_transitions_have_a_dirichlet_prior_in_pymc(general):
    built = general_model(transitions="counts").build(general)
    draws = pm.draw(built["p_move"], 400, random_seed=1, mode="FAST_COMPILE")
    first_row = draws[:, [move.startswith("a, 0,") for move in built.coords["move"]]]
    assert_allclose(first_row.sum(axis=1), 1)
    assert_allclose(first_row.mean(axis=0), 1 / first_row.shape[1], atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("method", POINT_METHODS)
def test_intervals_cover_the_truth(method):
    model, options = renewal_model(), {"paths": 100} if method == "ccp-simulated" else {}
    samples = (model.simulate(skeleton(100, 50), RENEWAL_TRUTH, seed) for seed in range(300))
    fits = (model.fit(data, method, draws=1, seed=seed, **options) for seed, data in enumerate(samples))
    errors = pd.DataFrame([errors_in_sds(fit, RENEWAL_TRUTH) for fit in fits])
    assert (errors.abs() < 1.96).mean().between(0.9, 0.99).all()


@pytest.mark.slow
def test_the_posterior_with_counted_transitions(general):
    fit = general_model(transitions="counts").fit(general, seed=1, cores=1, progress=False)
    assert not fit.doubts
    assert errors_in_sds(fit, GENERAL_TRUTH).abs().max() < 3
