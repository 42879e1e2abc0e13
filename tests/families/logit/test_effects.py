import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.contract.choices import shares
from bayeschoice.results.choice_checks import calibration
from tests.compose.classes.panels import TWO_CLASSES, two_classes
from tests.families.logit.surveys import MODES, TRUTH, UTILITIES, maximised, sampled, trip_logit, trips

RICH = UTILITIES + " + (b_old * old + b_band[band] + b_long * (hour > 8)) * (alt == 'car')"


@pytest.fixture(scope="module")
def data():
    data = trips(1_000).assign(old=lambda d: 1 * (d["age"] > 0), w=lambda d: 1 + d["id"] % 3)
    return trip_logit().simulate(data.assign(band=data["id"] % 4, hour=data["id"] % 11), TRUTH, seed=1)


def probabilities(fit, data):
    problem = fit.model.bind(data, fit.new_coding(), outcomes=False)
    return shares(problem, problem.vector(fit.estimates))


def test_elasticities_and_marginal_effects_match_the_logits_formulas(data):
    fit = maximised(trip_logit(weight="w"), data)
    p, w, b = probabilities(fit, data), data["w"].to_numpy(), fit.estimates["b_cost"]
    x = np.nan_to_num([data[f"cost_{mode}"] for mode in MODES])
    slopes = b * p[None] * (np.eye(4)[:, :, None] - p[:, None])  # changed by responding by case
    table = fit.elasticities("cost_{alt}")
    assert table.index[1] == ("cost_car", "bus")
    np.testing.assert_allclose(table["mean"], ((slopes * x[:, None]) @ w / (p @ w)).ravel(), rtol=1e-4)
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()
    np.testing.assert_allclose(fit.marginal_effects("cost_bus")["mean"], slopes[1] @ w / w.sum(), rtol=1e-4)


def test_long_data_changes_one_alternative_at_a_time(data):
    long = pd.wide_to_long(data, ["time", "cost", "on"], "id", "alt", "_", r"\w+").reset_index().query("on == 1")
    model = bc.Logit("mode", UTILITIES.replace("_{alt}", ""), alternatives=MODES, case="id", alternative="alt")
    table = maximised(model, long).elasticities("cost", draws=2)
    assert table.index[4] == ("cost[bus]", "car")
    np.testing.assert_allclose(
        table["mean"], maximised(trip_logit(), data).elasticities("cost_{alt}", draws=2)["mean"], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("model", "params"),
    [(two_classes(), TWO_CLASSES), (trip_logit(random={"b_cost": "-lognormal"}), TRUTH | {"sd[b_cost]": 0.7})],
)
def test_mixtures_respond_as_their_forecasts_do(data, model, params):
    fit = bc.Fit.from_estimates(model, params)
    scenarios = {name: {"cost_car": f"cost_car * {factor}"} for name, factor in {"up": 1.01, "down": 0.99}.items()}
    share = bc.forecast(fit, data, scenarios=scenarios, draws=1, seed=1).aggregate["share"].isel(draw=0)
    arc = (share.sel(scenario="up") - share.sel(scenario="down")) / share.sel(scenario="baseline") / 0.02
    np.testing.assert_allclose(fit.elasticities("cost_car", data, draws=1)["mean"], arc, rtol=1e-3)


def test_a_dummy_goes_from_0_to_1_and_steps_have_no_derivative(data):
    fit = maximised(trip_logit(RICH), data)
    expected = (probabilities(fit, data.assign(old=1)) - probabilities(fit, data.assign(old=0))).mean(axis=1)
    np.testing.assert_allclose(fit.marginal_effects("old", draws=2)["mean"], expected)
    for column, message in {
        "band": "category or a threshold",
        "hour": "category or a threshold",
        "age": "does not use",
    }.items():
        with pytest.raises(bc.ModelError, match=message):
            fit.elasticities(column, draws=2)


def test_the_value_of_time_has_the_delta_methods_error(data):
    fit = trip_logit().fit(data, "ml", seed=1)
    (time, cost), pair = fit.estimates[["b_time", "b_cost"]], ["b_time", "b_cost"]
    slopes = 60 * np.array([1 / cost, -time / cost**2])
    row = fit.ratio("b_time", "b_cost", scale=60).loc["b_time / b_cost"]
    assert row["mean"] == pytest.approx(60 * time / cost)
    assert row["sd"] == pytest.approx(np.sqrt(slopes @ fit.covariance.loc[pair, pair] @ slopes), rel=0.08)
    posterior = sampled(trip_logit(), data).ratio("b_time", "b_cost", scale=60).iloc[0]
    assert abs(posterior["mean"] - row["mean"]) < 0.3 * row["sd"]


def test_ratios_of_fixed_lognormal_and_doubtful_coefficients(data):
    model = trip_logit(random={"b_time": "-lognormal"}, fixed={"b_cost": -0.5})
    fit = bc.Fit.from_estimates(model, {"b_time": 0.2, "sd[b_time]": 1.0})
    assert fit.ratio("b_time", "b_cost")["mean"].item() == pytest.approx(2 * np.exp(0.2))
    with pytest.raises(bc.ModelError, match="Did you mean 'b_time'"):
        fit.ratio("b_tim", "b_cost")
    with pytest.warns(bc.FitWarning, match="b_old may be 0"):
        maximised(trip_logit(RICH), data).ratio("b_time", "b_old")


def test_calibration_tells_right_probabilities_from_overconfident_ones():
    rng = np.random.default_rng(0)
    p = rng.uniform(size=5_000)
    chosen, weights = 1.0 * (rng.random(5_000) < p), np.ones(5_000)
    for stated, fits in ((p, True), (p**2 / (p**2 + (1 - p) ** 2), False)):
        predicted, observed, error = calibration(stated, chosen, weights)
        assert (np.abs(observed - predicted) < 3.5 * error).all() == fits
