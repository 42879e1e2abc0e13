"""Elasticities and marginal effects of amounts, against a simulator written apart and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import bayeschoice as bc
from tests.compose.classes.panels import by_class

BOTH = ["quantity", "participation"]
MODEL = bc.MDCEV({"a": "qa", "b": "qb"}, "income", "asc[alt] + b_x[alt] * x + b_old * old", prices="price_{alt}")
PARAMS = {"asc[a]": -2.0, "asc[b]": -2.6, "b_x[a]": 0.5, "b_x[b]": -0.3, "b_old": 0.4, "sigma": 0.7}
PARAMS |= {"gamma[a]": 2.0, "gamma[b]": 3.5}


def people(count=40):
    rng = np.random.default_rng(0)
    table = {"x": rng.normal(1, 1, count), "old": rng.integers(0, 2, count), "w": rng.uniform(1, 5, count)}
    prices = {"price_a": rng.lognormal(0.2, 0.8, count), "price_b": rng.uniform(0.5, 1, count)}
    return pd.DataFrame(table | prices | {"income": rng.uniform(8, 30, count), "id": np.arange(count)})


def simulated(data, params=PARAMS, sd=0.0, weights=None):
    """The mean amounts of a, b and the outside good, and then the shares who take part. Bhat's (2008) log form."""
    rng, shape = np.random.default_rng(1), (6_000, len(data))
    errors, taste = params["sigma"] * rng.gumbel(size=(3, *shape)), sd * rng.normal(size=shape)
    x, old, income = data[["x", "old", "income"]].to_numpy().T
    v = [params[f"asc[{k}]"] + params[f"b_x[{k}]"] * x + (params["b_old"] + taste) * old for k in "ab"]
    psi, price = np.exp(np.array(v) + errors[:2] - errors[2]), data[["price_a", "price_b"]].to_numpy().T[:, None]
    gamma = np.array([params["gamma[a]"], params["gamma[b]"]])[:, None, None]
    # Whichever goods are thought to be taken, the outside good that they would leave is at least the true one.
    sets = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, :, None, None]
    outside = ((income + (sets * price * gamma).sum(axis=1)) / (1 + (sets * psi * gamma).sum(axis=1))).min(axis=0)
    amounts = np.array([*np.maximum(gamma * (psi * outside / price - 1), 0), outside])
    return np.average(np.vstack([amounts, amounts > 0]).mean(axis=1), axis=1, weights=weights)


def elasticity(simulate, data, column):
    up, down = (simulate(data.assign(**{column: data[column] * np.exp(h)})) for h in (0.04, -0.04))
    return np.log(up / down) / 0.08


def given(model=MODEL, params=PARAMS):
    return bc.Fit.from_estimates(model, params)


@pytest.mark.parametrize("column", ["price_a", "income", "x"])
def test_elasticities_are_those_of_another_simulator(column):
    table = given(MODEL.replace(weight="w")).elasticities(column, people(), measure=BOTH)
    assert table.index[4] == (column, "participation", "b")
    expected = elasticity(lambda data: simulated(data, weights=data["w"]), people(), column)
    assert_allclose(table["mean"], expected, rtol=0.04, atol=0.012)
    assert_allclose(table["sd"], 0, atol=1e-12)


@pytest.mark.parametrize(("column", "step"), [("price_a", 0.03), ("income", 0.6), ("x", 0.1)])
def test_marginal_effects_are_those_of_another_simulator(column, step):
    data = people()
    up, down = (simulated(data.assign(**{column: data[column] + h})) for h in (step, -step))
    found = given().marginal_effects(column, data, measure=BOTH)["mean"]
    assert_allclose(found, (up - down) / (2 * step), rtol=0.06, atol=0.0015)


def test_a_dummy_goes_from_0_to_1_under_random_coefficients():
    data, model = people(), MODEL.replace(random={"b_old": "normal"}, person="id")
    found = given(model, PARAMS | {"sd[b_old]": 1.5}).marginal_effects("old", data, measure=BOTH)["mean"]
    expected = simulated(data.assign(old=1), sd=1.5) - simulated(data.assign(old=0), sd=1.5)
    assert_allclose(found, expected, rtol=0.03, atol=0.003)


def test_classes_are_mixed_and_a_budget_may_be_a_number():
    other, data = PARAMS | {"asc[a]": -0.5, "sigma": 0.3}, people().assign(income=20.0)
    fit = given(bc.LatentClass(MODEL.replace(budget=20), 2), by_class(PARAMS, other) | {"asc_class[2]": 0.0})
    expected = elasticity(lambda changed: simulated(changed) + simulated(changed, other), data, "income")
    table = fit.elasticities("budget", data.drop(columns="income"))
    assert table.index.names == ["column", "alt"]
    assert_allclose(table["mean"], expected[:3], rtol=0.02)


def test_long_data_and_one_row_give_the_same_and_the_budget_adds_up():
    row = people().head(1)
    long = pd.wide_to_long(row, "price", "id", "alt", "_", r"\w+").reset_index()
    model = MODEL.replace(quantities="q", prices="price", case="id", alternative="alt")
    wide = given().elasticities("price_{alt}", row)
    assert_allclose(given(model).elasticities("price", long)["mean"], wide["mean"])
    spent = given().marginal_effects("income", row)["mean"] @ [*row.loc[0, ["price_a", "price_b"]], 1]
    assert spent == pytest.approx(1)


def test_episodes_respond_as_their_forecasts_do():
    model = bc.OMDCEV("id", "activity", "minutes", {"a": 2}, 10, "asc[alt, episode] + b_x * x", minimum=0.5)
    fit = given(model, {"asc[a, 1]": -1.9, "asc[a, 2]": -1.6, "b_x": 0.4, "gamma[a]": 2.0, "sigma": 0.7})
    data, scenarios = people(4_000), {"up": {"x": "x + 0.1"}, "down": {"x": "x - 0.1"}}
    forecast = bc.forecast(fit, data, scenarios, draws=100, seed=5, progress=False).aggregate.mean("draw")
    expected = np.hstack([(forecast[name][1] - forecast[name][2]) / 0.2 for name in BOTH])
    assert_allclose(fit.marginal_effects("x", data, measure=BOTH)["mean"], expected, rtol=0.03, atol=1e-9)


def test_the_step_is_cut_for_a_column_far_from_0_and_the_interval_is_that_of_the_parameters_alone():
    """Beside a linear outside good, one good is taken up with a logit's probability."""
    model = bc.MDCEV({"a": "qa"}, None, "asc + b_x * (x - 2000)", "linear", fixed={"sigma": 1, "gamma[a]": 1})
    params, data = {"asc": -3.0, "b_x": 0.5}, people()
    fit = bc.Fit.from_estimates(model, params, pd.DataFrame([[0.015**2]], ["b_x"], ["b_x"]))
    row = fit.marginal_effects("x", data.assign(x=data["x"] + 2000), measure="participation").iloc[0]
    slopes = 0.5 + 0.015 * np.append(0, np.random.default_rng(0).normal(size=2_000))[:, None]
    p = expit(-3 + slopes * data["x"].to_numpy())
    exact = (slopes * p * (1 - p)).mean(axis=1)
    assert row["mean"] == pytest.approx(exact[0], rel=0.02)
    assert row["sd"] == pytest.approx(exact[1:].std(), rel=0.15)


def test_what_has_no_derivative_or_is_no_measure_is_refused():
    model = MODEL.replace(utilities=MODEL.utilities + " + b_late * (hour > 8) + b_band[band]")
    data = people().assign(hour=lambda d: d["id"] % 11, band=lambda d: 1 + d["id"] % 2)
    fit = given(model, PARAMS | {"b_late": 0.3, "b_band[2]": 0.2})
    for column in ("hour", "band"):
        with pytest.raises(bc.ModelError, match="category or a threshold"):
            fit.marginal_effects(column, data)
    with pytest.raises(bc.ModelError, match=r"measure.*'share'"):
        fit.elasticities("x", data, measure="share")
