import numpy as np
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice import examples
from tests.families.mdcev.variants import VARIANTS, people


def given(name, **changes):
    model, params = VARIANTS[name]
    return bc.Fit.from_estimates(model.replace(**changes), params), model, params


@pytest.mark.parametrize("name", VARIANTS)
def test_conditional_draws_give_the_data_back(name):
    fit, model, params = given(name)
    data = model.simulate(people(500), params, seed=1)
    found = bc.forecast(fit, data, draws=3, conditional=True, individual=True, seed=1).individual["quantity"]
    observed = np.moveaxis(model.bind(data).observed(), -1, 0)
    np.testing.assert_allclose(found.sel(scenario="baseline"), np.broadcast_to(observed, found.shape[1:]), atol=1e-7)


@pytest.mark.parametrize("name", VARIANTS)
def test_conditional_draws_average_to_the_unconditional_law(name):
    """Lifting the caps and moving x exposes the errors of the goods that were capped or not consumed."""
    _, model, params = given(name)
    caps = model.maximum or {}
    lifted = {k: f"{v} * lift" for k, v in caps.items()} if isinstance(caps, dict) else f"{caps} * lift"
    fit, model, _ = given(name, maximum=lifted or None)
    data = model.simulate(people(40_000), params, seed=2).assign(lift=1.0)
    change = {"other": {"x": "x + 2"} | ({"lift": 2.5} if caps else {})}
    both = [
        bc.forecast(fit, data, change, draws=1, individual=True, seed=seed, minimums="soft", conditional=conditional)
        for seed, conditional in ((3, True), (4, False))
    ]
    first, second = (
        found.individual["quantity"].sel(scenario="other").to_numpy().reshape(40_000, -1) for found in both
    )
    assert stats.ks_2samp(first.round(9), second.round(9)).pvalue.min() > 1e-4


def test_minimums_are_honoured_and_the_share_moved_is_reported():
    fit, _, _ = given("minimums and caps")
    soft, honoured = (
        bc.forecast(fit, people(3_000), draws=2, individual=True, seed=1, minimums=rule) for rule in ("soft", None)
    )

    def short(forecast):
        inside = forecast.individual["quantity"].sel(alt=["a", "b"]).to_numpy()
        return ((inside > 0) & (inside < [1, 1.5])).any(axis=-1).mean()

    assert short(honoured) == 0
    assert float(honoured.aggregate["moved"].mean()) == pytest.approx(short(soft))
    assert short(soft) > 0.03
    at_cap = (honoured.individual["quantity"].sel(alt="a") == 2.5).mean()
    assert float(honoured.aggregate["at_cap"].sel(alt="a").mean()) == pytest.approx(float(at_cap))


def test_episodes_are_ordered_and_counted():
    fit = bc.Fit.from_estimates(examples.model("episodes"), examples.truth("episodes"))
    forecast = bc.forecast(
        fit, people(1_000).assign(person=lambda d: d["id"], female=1, weekend=0), draws=5, individual=True, seed=1
    )
    amounts, means = forecast.individual["quantity"], forecast.aggregate
    assert amounts.dims == ("scenario", "draw", "case", "alt", "episode")
    assert (amounts.diff("episode") <= 0).all()
    np.testing.assert_allclose(amounts.sum(["alt", "episode"]), 1080)
    np.testing.assert_allclose(means["quantity"], amounts.sum("episode").mean("case"))
    np.testing.assert_allclose(means["episode_count"].sel(episodes=2), ((amounts > 0).sum("episode") == 2).mean("case"))
    np.testing.assert_allclose(means["episode_count"].sum("episodes"), 1)


@pytest.mark.parametrize("name", ["minimums and caps", "alpha profile", "linear with a budget", "no outside good"])
def test_compensation_undoes_a_change_of_budget(name):
    fit, _, _ = given(name, budget="income")
    scenarios = {"poorer": {"income": 7.5}}
    forecast = bc.forecast(
        fit, people(200).assign(income=10.0), scenarios, draws=2, welfare=True, individual=True, seed=1
    )
    found = forecast.individual["compensation"]
    np.testing.assert_allclose(found.sel(scenario="baseline"), 0, atol=1e-7)
    np.testing.assert_allclose(found.sel(scenario="poorer"), 2.5, atol=1e-7)


@pytest.mark.parametrize("name", ["caps", "linear"])
def test_compensation_for_a_small_price_rise_is_its_cost(name):
    """Shephard's lemma."""
    fit, _, _ = given(name, prices={"a": "price", "b": 0.7})
    scenarios = {"dearer": {"price": "price + 1e-5"}}
    found = bc.forecast(fit, people(500).assign(price=1.3), scenarios, draws=2, welfare=True, seed=1).aggregate
    cost = 1e-5 * found["quantity"].sel(scenario="baseline", alt="a")
    np.testing.assert_allclose(found["compensation"].sel(scenario="dearer"), cost, rtol=1e-3)


def test_new_prices_leave_the_budget_of_a_model_without_one():
    fit, model, params = given("no outside good", budget=None, prices={"a": "price", "b": 0.7, "c": 1.1})
    data = model.simulate(people(100), params, seed=1).assign(price=1.3)
    amounts = bc.forecast(fit, data, {"dearer": {"price": 2}}, draws=2, seed=1).aggregate["quantity"]
    np.testing.assert_allclose(amounts.sel(scenario="dearer").to_numpy() @ [2, 0.7, 1.1], 10)
