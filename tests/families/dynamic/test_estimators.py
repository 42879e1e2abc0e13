"""Every estimator finds the truth, with standard errors that match its spread over samples."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.families.dynamic import estimators
from bayeschoice.families.dynamic.first_step import Beliefs, first_step
from tests.families.dynamic import studies
from tests.families.dynamic.reference import (
    GENERAL_TRUTH,
    RENEWAL_TRUTH,
    general_model,
    random_matrices,
    renewal_model,
    skeleton,
    value_iteration,
)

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


def test_two_step_errors_carry_those_of_the_transitions():
    """With one increment known for each unit, their error is a large part of that of the wear."""
    model = renewal_model()
    data = model.simulate(skeleton(4_000, 40), RENEWAL_TRUTH, seed=3).query("t >= 38")
    data = data.assign(unit=np.arange(len(data)), step=data["step"].where(np.arange(len(data)) < 30))
    ccp, ml = (model.fit(data, method, draws=1) for method in ("ccp", "ml"))
    increments = {label: p for label, p in ml.estimates.items() if label.startswith("p_")}
    known = model.replace(fixed=increments).fit(data, "ccp", draws=1)
    assert ccp.summary()["sd"]["b_wear"] > 1.3 * known.summary()["sd"]["b_wear"]
    assert_allclose(ccp.summary()[["sd", "robust_sd"]], ml.summary()[["sd", "robust_sd"]], rtol=0.05)


def test_ccp_is_near_ml_where_an_action_is_rare():
    """Sixty replacements in 8,320 months, with a hazard that spans three orders of magnitude."""
    gaps = []
    for seed in range(12):
        model, data, truth = studies.fleet(seed)
        ccp, ml = (model.fit(data, method, draws=1) for method in ("ccp", "ml"))
        assert not ccp.doubts
        gaps.append(errors_in_sds(ml, ccp.estimates[list(truth)].to_dict()))
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.3
    assert np.abs(gaps).max() < 1


def test_the_first_step_tends_to_the_frequencies_where_they_are_not_smooth():
    """Sixty states in no useful order, which no twenty sines could follow."""
    matrices = random_matrices(60)
    utilities = dict.fromkeys("abc", "asc[alt] + b_x * (x > 29)")
    model = general_model(states=60, transitions=list(matrices), available=None, utilities=utilities)
    u = np.array([[0], [-0.4], [-1]]) + 15.0 * (np.arange(60) > 29)
    data = model.simulate(skeleton(2_000, 50), {"asc[b]": -0.4, "asc[c]": -1, "b_x": 15}, seed=1)
    p = np.exp(value_iteration(u, matrices, 0.9)[0])
    assert np.ptp(p[0]) > 0.5
    assert np.abs(first_step(model.bind(data)).p[0, 0] - p).mean() < 0.015


@pytest.mark.filterwarnings("ignore:The fit does not give back")
@pytest.mark.parametrize("method", ["ccp", "ccp-simulated"])
def test_a_poor_first_step_is_named_and_widens_the_intervals(renewals, method, monkeypatch):
    ml = renewal_model().fit(renewals, "ml", draws=1).summary()
    monkeypatch.setattr(estimators, "first_step", lambda problem: Beliefs(np.full(problem.utilities.shape, 0.5)))
    with pytest.warns(bc.FitWarning, match="One step of NPL would move b_wear"):
        table = renewal_model().fit(renewals, method, seed=1).summary()
    assert (table["mean"] - ml["mean"]).abs()["b_wear"] > ml["sd"]["b_wear"]
    assert ((table["lower"] < ml["mean"]) & (ml["mean"] < table["upper"])).all()


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
def test_few_or_short_paths_widen_the_errors(renewals):
    def table(**options):
        return renewal_model().fit(renewals, "ccp-simulated", draws=10, seed=1, **options).summary()

    exact = renewal_model().fit(renewals, "ccp", draws=10).summary()
    assert_allclose(table(paths=4_000)[["mean", "sd"]], exact[["mean", "sd"]], rtol=0.03)
    few, short = table(paths=10), table(periods=1)
    assert short["sd"]["b_wear"] > 1.1 * exact["sd"]["b_wear"]
    for poor in (few, short):
        assert_allclose(poor["sd"], np.hypot(exact["sd"], poor["mean"] - exact["mean"]), rtol=0.1)


@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
@pytest.mark.parametrize("method", POINT_METHODS)
@pytest.mark.parametrize("transitions", [bc.Renewal("step", "renew"), "counts"], ids=["renewal", "counts"])
def test_a_frequency_is_that_many_units(transitions, method):
    utilities = {"keep": "-b_wear * x", "renew": "-b_new * price"}
    model = renewal_model(utilities=utilities, states=5, period="t", weight="w")
    data = skeleton(60, 12).assign(n=lambda d: d["unit"] % 4, w=lambda d: 1 + d["unit"] % 3)
    data = model.simulate(data.assign(price=1 - 0.1 * (data["unit"] % 8)), RENEWAL_TRUTH, seed=1)
    data.loc[1, ["x", "step"]] = 4  # a move that only a unit of frequency 0 makes
    copies = pd.concat(
        data[data["n"] > copy].assign(unit=lambda d, copy=copy: d["unit"] + 100 * copy) for copy in range(3)
    )
    model = model.replace(transitions=transitions)
    options = {"paths": 200} if method == "ccp-simulated" else {}
    counted = model.replace(frequency="n").fit(data, method, draws=200, seed=1, **options)
    repeated = model.fit(copies, method, draws=200, seed=1, **options)
    assert counted.intervals == repeated.intervals == "robust"
    pd.testing.assert_frame_equal(counted.summary(), repeated.summary(), rtol=1e-4, atol=1e-6)
    pd.testing.assert_series_equal(counted.statistics, repeated.statistics, rtol=1e-6)


@pytest.mark.parametrize("method", ["npl", "ccp", "ccp-simulated"])
def test_robust_draws_are_given_when_asked_for(renewals, method):
    """Every unit's history is told four times over, so the model takes it for four times the evidence."""
    data = pd.concat([renewals.assign(t=renewals["t"] + 100 * copy) for copy in range(4)], ignore_index=True)
    for robust, column in ((None, "sd"), (True, "robust_sd")):
        table = renewal_model(period="t").fit(data, method, seed=1, robust=robust).summary().iloc[:2]
        assert (table["robust_sd"] > 1.5 * table["sd"]).all()
        assert_allclose((table["upper"] - table["lower"]) / 3.92, table[column], rtol=0.06)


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
@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
@pytest.mark.parametrize(("method", "samples"), [("ccp", 400), ("ccp-simulated", 100)])
def test_two_step_intervals_cover_at_rusts_own_size(method, samples):
    held, warned = [], []
    for seed in range(samples):
        model, data, truth = studies.fleet(seed)
        fit = model.fit(data, method, draws=1, seed=seed)
        held.append(errors_in_sds(fit, truth).abs() < 1.96)
        warned.append(bool(fit.doubts))
    assert pd.DataFrame(held).mean().between(0.9, 0.99).all()
    assert np.mean(warned) < 0.1


@pytest.mark.slow
def test_the_posterior_with_counted_transitions(general):
    fit = general_model(transitions="counts").fit(general, seed=1, cores=1, progress=False)
    assert not fit.doubts
    assert errors_in_sds(fit, GENERAL_TRUTH).abs().max() < 3
