"""Compensation and willingness to pay, against a solver that shares nothing with the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.numerics.streams import Stream
from tests.families.mdcev.reference import Consumers
from tests.families.mdcev.variants import VARIANTS, people

pytestmark = pytest.mark.filterwarnings("ignore:The mean of")

COUNT = 40
_BOUNDS = {"minimum": {"a": 1, "b": 1.5}, "maximum": {"a": 2.5}}
_ALPHAS = {"alpha[a]": 0.4, "alpha[b]": -0.5}

# The model's keywords, its further parameters, and the same for the reference.
CASES = {
    "log": ({}, {}, {}),
    "bounds": (_BOUNDS, {}, {"lo": np.array([1, 1.5]), "hi": np.array([2.5, np.inf])}),
    "power": ({"outside": "power"}, {"alpha[outside]": 0.3}, {"alpha_0": 0.3}),
    "steep power": ({"outside": "power"}, {"alpha[outside]": -0.4}, {"alpha_0": -0.4}),
    "hybrid": ({"outside": "power", "profile": "hybrid"}, {"alpha": 0.25}, {"alpha_0": 0.25, "alpha": 0.25}),
    "alphas": ({"profile": "alpha", "gamma": {"a": 2, "b": 3.5}}, _ALPHAS, {"alpha": np.array([0.4, -0.5])}),
    "linear": ({"outside": "linear", "minimum": {"b": 1}}, {"asc[a]": 1}, {"alpha_0": 1, "lo": np.array([0, 1])}),
    "none": ({"outside": None, "reference": "b"}, {"asc[b]": 0}, {"alpha_0": None}),
    "random": ({"random": {"b_x": "normal"}}, {"sd[b_x]": 0.8}, {}),
    "outside covariates": ({}, {"b_out": 0.6}, {}),
}
SCENARIOS = {"closed": {"open": 0}, "cheaper": {"price": 0.9}, "both": {"price": 2.0, "income": 12.0}}


def setting(name):
    keywords, further, reference = CASES[name]
    params = {"asc[a]": -1.2, "asc[b]": -1.6, "b_x": 0.3, "sigma": 0.7} | further
    params |= {} if "gamma" in keywords else {"gamma[a]": 2.0, "gamma[b]": 3.5}
    utilities = {"a": "asc[alt] + b_x * x", "b": "asc[alt]"} | ({"outside": "b_out * x"} if "b_out" in params else {})
    model = bc.MDCEV(["a", "b"], "income", utilities, prices={"a": "price", "b": 0.7}, available={"a": "open"})
    data = people(COUNT).assign(income=10.0, price=1.3, open=1)

    x, stream = data["x"].to_numpy(), Stream(1, 0, np.arange(COUNT))
    slope = params["b_x"] + params.get("sd[b_x]", 0) * stream.normal("random coefficients", 1)[0]
    v = np.column_stack([params["asc[a]"] + slope * x, params["asc[b]"] + 0 * x, params.get("b_out", 0) * x])
    psi = np.exp(v + params["sigma"] * stream.gumbel("tastes", 3).T)
    consumers = Consumers(psi[:, :2], psi[:, 2], np.array([2, 3.5]), price=np.array([1.3, 0.7]), **reference)
    return bc.Fit.from_estimates(model.replace(**keywords), params), data, consumers


def assert_agrees(found, before, after, budget, honour):
    """Budgets are compared up to a million, beyond which the reference does not look."""
    compensated, equivalent = (
        after.budget_for(before.best(10, honour), honour),
        before.budget_for(after.best(budget, honour), honour),
    )
    for ours, theirs in ((budget + found["compensation"], compensated), (10 - found["willingness_to_pay"], equivalent)):
        np.testing.assert_allclose(np.minimum(ours, 1e6), np.minimum(theirs, 1e6), rtol=1e-5, atol=1e-6)
    assert np.abs(found["willingness_to_pay"]).max() > 0.1


def changed(consumers, changes):
    hi = consumers.hi * np.ones(2)
    hi[0] = hi[0] if changes.get("open", 1) else 0
    return replace(consumers, hi=hi, price=np.array([changes.get("price", 1.3), 0.7]))


@pytest.mark.parametrize(("name", "minimums"), [*((name, "soft") for name in CASES), ("bounds", "honour")])
def test_both_measures_agree_with_the_reference(name, minimums):
    fit, data, consumers = setting(name)
    found = bc.forecast(fit, data, SCENARIOS, draws=1, seed=1, welfare=True, individual=True, minimums=minimums)
    found = found.individual.sel(draw=0)
    assert not found["willingness_to_pay"].sel(scenario="baseline").any()
    for scenario, changes in SCENARIOS.items():
        after, budget = changed(consumers, changes), changes.get("income", 10)
        assert_agrees(found.sel(scenario=scenario), consumers, after, budget, minimums == "honour")


@pytest.mark.parametrize("name", ["log", "hybrid", "outside covariates"])
def test_conditional_welfare_follows_from_what_people_did(name):
    """Where every good is consumed, the amounts show psi itself."""
    fit, data, consumers = setting(name)
    t = np.random.default_rng(2).uniform(0.2, 4, (COUNT, 2))
    multiplier = (10 - t @ consumers.price) ** (consumers.alpha_0 - 1)
    psi = multiplier[:, None] * consumers.price * (t / consumers.gamma + 1) ** (1 - consumers.alpha)
    consumers = replace(consumers, psi=psi, psi_0=np.ones(COUNT))
    options = {"draws": 1, "seed": 3, "welfare": True, "individual": True, "conditional": True}
    found = bc.forecast(fit, data.assign(a=t[:, 0], b=t[:, 1]), {"closed": {"open": 0}}, **options).individual
    assert_agrees(found.sel(draw=0, scenario="closed"), consumers, changed(consumers, {"open": 0}), 10, False)


def test_episodes_agree_with_the_reference():
    model, params = VARIANTS["episodes with a minimum"]
    fit, data = bc.Fit.from_estimates(model.replace(prices="price"), params), people(COUNT).assign(price=1.0)
    found = bc.forecast(fit, data, {"dearer": {"price": 2}}, draws=1, seed=1, welfare=True, individual=True).individual
    gumbel, sigma = Stream(1, 0, np.arange(COUNT)).gumbel("tastes", 3).T, params["sigma"]
    odds = np.exp(([params["asc[a, 1]"], params["asc[a, 2]"]] + params["b_x"] * data[["x"]].to_numpy()) / sigma)
    gaps = np.exp(-gumbel[:, :2]) / np.column_stack([odds.sum(axis=1), odds[:, 1]])
    consumers = Consumers(gaps.cumsum(axis=1) ** -sigma, np.exp(sigma * gumbel[:, 2]), 2.0, lo=1.0, hi=2.5)
    assert_agrees(found.sel(draw=0, scenario="dearer"), consumers, replace(consumers, price=2.0), 10, True)


def test_without_a_budget_the_two_measures_are_the_lost_surplus():
    fit, data, consumers = setting("linear")
    fit = bc.Fit.from_estimates(fit.model.replace(budget=None, minimum=None), fit.estimates)
    found = bc.forecast(fit, data, {"closed": {"open": 0}}, draws=1, seed=1, welfare=True, individual=True).individual
    ratio = np.maximum(consumers.psi[:, 0] / consumers.psi_0 / 1.3, 1)
    for name in ("compensation", "willingness_to_pay"):
        lost = found[name].sel(draw=0, scenario="closed")
        np.testing.assert_allclose(lost, 1.3 * 2 * (ratio * np.log(ratio) - ratio + 1), atol=1e-9)


def test_welfare_follows_the_unit_even_under_a_steep_outside_good():
    """In seconds, t_0^alpha is 1e-20, which a constant of 1 beside it would hide."""
    found = []
    for unit in (1, 3600):
        params = {"asc[a]": -5 * np.log(10 * unit), "gamma[a]": unit, "alpha[outside]": -4, "sigma": 0.5}
        fit = bc.Fit.from_estimates(bc.MDCEV(["a"], 10 * unit, outside="power", available="open"), params)
        data = pd.DataFrame({"open": np.ones(COUNT)})
        forecast = bc.forecast(fit, data, {"closed": {"open": 0}}, draws=1, seed=1, welfare=True, individual=True)
        found.append(forecast.individual["willingness_to_pay"].to_numpy() / unit)
    np.testing.assert_allclose(*found, rtol=1e-7, atol=1e-9)
    assert found[0].max() > 0.1
