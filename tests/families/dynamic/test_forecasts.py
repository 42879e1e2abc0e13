"""Counterfactuals against dense linear algebra, and the rest of the workflow."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bayeschoice as bc
from bayeschoice import examples
from tests.families.dynamic.reference import (
    GENERAL_TRUTH,
    RENEWAL_TRUTH,
    general_model,
    random_matrices,
    renewal_matrices,
    renewal_model,
    value_iteration,
)

PRICED = renewal_model(utilities={"keep": "-b_wear * x", "renew": "-b_new * price"})
GIVEN = bc.Fit.from_estimates(PRICED, RENEWAL_TRUTH)


def solved(price):
    """Choice probabilities, values, the chain of states and its stationary distribution."""
    matrices = renewal_matrices([0.3, 0.5, 0.2], 12)
    log_p, value = value_iteration(np.array([-0.3 * np.arange(12), np.full(12, -4 * price)]), matrices, 0.9)
    chain = np.einsum("as,ast->st", np.exp(log_p), matrices)
    return np.exp(log_p), value, chain, np.linalg.matrix_power(chain, 2**12)[0]


def first_draw(fit, data, **options):
    return bc.forecast(fit, data, draws=1, progress=False, **options).aggregate.isel(draw=0)


@pytest.mark.parametrize(("scenario", "price"), [("baseline", 1), ("cheap", 0.5)])
def test_each_scenario_is_solved_again(scenario, price):
    units = pd.DataFrame({"x": [0, 5], "price": 1.0, "w": [3, 1]})
    found = first_draw(GIVEN, units, scenarios={"cheap": {"price": 0.5}}, weight="w", periods=9).sel(scenario=scenario)
    p, value, chain, stationary = solved(price)
    start = np.bincount([0, 5], [0.75, 0.25], 12)
    path = np.array([start @ np.linalg.matrix_power(chain, t) for t in range(9)])
    expected = {
        "share": p @ start,
        "logsum": value @ start,
        "probability": p.T,
        "stationary": stationary,
        "stationary_share": p @ stationary,
        "path": path,
        "path_share": path @ p.T,
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, atol=1e-7, err_msg=name)


def test_types_are_mixed_by_their_shares_of_units():
    units = pd.DataFrame({"unit": [1, 1, 1, 2], "x": [0, 1, 2, 7], "price": [1, 1, 1, 0.5]})
    found = first_draw(GIVEN, units, start="last").sel(scenario="baseline")
    assert_allclose(found["stationary"], (solved(1)[3] + solved(0.5)[3]) / 2, atol=1e-7)
    assert_allclose(found["path"][0], np.bincount([2, 7], minlength=12) / 2)


def test_the_long_run_of_a_chain_that_cycles_or_splits():
    matrix = [[0, 0.25, 0, 0.75], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    model = renewal_model(states=4, transitions=[matrix, matrix])
    found = first_draw(bc.Fit.from_estimates(model, {"b_wear": 1, "b_new": 1}), pd.DataFrame({"x": [0]}))
    assert_allclose(found["stationary"][0], [0, 0.125, 0.125, 0.75], atol=1e-6)


def test_the_demand_curve_is_the_long_run_share_at_each_cost():
    curve = GIVEN.demand_curve(
        "renew", "b_new", [0.5, 1], periods=12, draws=1, data=pd.DataFrame({"x": [0], "price": 1})
    )
    expected = [12 * solved(price)[0][1] @ solved(price)[3] for price in (0.5, 1)]
    assert_allclose(curve.summary()["mean"], expected, atol=1e-6)
    assert_allclose(curve.plot().axes[0].lines[0].get_ydata(), expected, atol=1e-6)


def test_paths_over_a_finite_horizon_are_those_of_simulated_households():
    data = examples.data("rebuilding")
    fit = bc.Fit.from_estimates(examples.model("rebuilding"), examples.truth("rebuilding"))
    found = first_draw(fit, data.query("year == 0").drop(columns="action")).sel(scenario="baseline")
    shares = pd.crosstab(data["year"], data["action"], normalize="index")[list(found["alt"].values)]
    expected = found["path_share"].to_numpy()
    assert (np.abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / 2_000)).all(axis=None)


@pytest.mark.parametrize(
    "transitions", [list(random_matrices()), list(map(sparse.csr_array, random_matrices())), "counts"]
)
def test_transitions_survive_a_saved_fit(general, transitions, tmp_path):
    fit = general_model(transitions=transitions).fit(general, "ccp", draws=20, seed=1)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    start = pd.DataFrame({"x": [3]})
    assert first_draw(loaded, start).identical(first_draw(fit, start))


def test_a_panel_can_be_simulated_from_counted_transitions(general):
    model = general_model(transitions="counts")
    again = model.simulate(general, model.fit(general, "ccp", draws=1).estimates, seed=5)
    assert not again["x"].equals(general["x"])
    assert np.isfinite(general_model().log_likelihood(again, GENERAL_TRUTH)).all()


def test_held_out_units_may_make_moves_that_the_fit_never_saw(general):
    result = bc.validate(general_model(transitions="counts"), general.query("unit < 40"), folds=2, method="ccp", seed=1)
    assert np.isfinite(result.summary().to_numpy(float)).any()


def test_the_report_shows_choice_rates_by_state(renewals, tmp_path):
    fit = renewal_model().fit(renewals, "ml", draws=200, seed=1)
    page = bc.report(fit, tmp_path / "report.html", fit.demand_curve("renew", "b_new", draws=5)).read_text("utf-8")
    assert "Choice rates by state" in page
    assert "Long-run demand" in page
    fitted, observed = fit.model.sections(fit)[0].parts[1].axes[0].lines
    assert_allclose(observed.get_ydata(), (renewals["action"] == "renew").groupby(renewals["x"]).mean())
    assert_allclose(fitted.get_ydata()[:8], solved(1)[0][1, :8], atol=0.04)
