"""Covariates on the outside good, on data from a simulator that gives it a utility of its own."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.families.mdcev.reference import Consumers, ordered_psi

UTILITIES = {"outside": "b_age * age + b_x[alt] * x", "a": "asc[alt] + b_x[alt] * x", "*": "asc[alt]"}
MODEL = bc.MDCEV(["a", "b"], 10, UTILITIES, "power", maximum={"a": 4})
TRUTH = {"asc[a]": -0.5, "asc[b]": -0.9, "b_x[a]": 0.3, "b_x[outside]": -0.4, "b_age": 0.02, "sigma": 0.6}
TRUTH |= {"gamma[a]": 2, "gamma[b]": 3, "alpha[outside]": 0.3}


def sample(count, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"id": range(count), "x": rng.normal(size=count), "age": rng.uniform(-20, 40, count)}), rng


def simulated(count, spread=0.0, days=1):
    data, rng = sample(count, 1)
    data = data.assign(id=data["id"] // days)
    b_x = (-0.4 + spread * rng.normal(size=count))[data["id"]]
    v = np.column_stack([-0.5 + 0.3 * data["x"], np.full(count, -0.9), 0.02 * data["age"] + b_x * data["x"]])
    psi = np.exp(v + 0.6 * rng.gumbel(size=v.shape))
    amounts, _ = Consumers(psi[:, :2], psi[:, 2], np.array([2, 3]), 0.3, hi=np.array([4, np.inf])).allocate(10)
    return data.assign(a=amounts[:, 0], b=amounts[:, 1])


def assert_recovers(fit, truth):
    table = fit.summary()
    assert set(table.index) == set(truth)
    assert ((table["mean"] - pd.Series(truth)[table.index]).abs() < 3.5 * table["sd"]).all(), table
    assert table.at["b_age", "sd"] < 0.003


def test_the_posterior_recovers_the_truth_and_gives_the_data_back():
    data = simulated(3_000)
    fit = MODEL.fit(data, seed=1, cores=1, progress=False)
    assert fit.doubts == []
    assert_recovers(fit, TRUTH)
    found = bc.forecast(fit, conditional=True, draws=2, seed=1, individual=True).individual["quantity"]
    np.testing.assert_allclose(found.sel(scenario="baseline", draw=1, alt=["a", "b"]), data[["a", "b"]], atol=1e-7)


def test_simulate_follows_the_reference():
    data = simulated(20_000)
    ours = MODEL.simulate(data, TRUTH, seed=2)
    for column in ("a", "b"):
        gap = (ours[column] - data[column]).to_numpy() * np.array([np.ones(len(data)), data["age"], data["x"]])
        assert (np.abs(gap.mean(axis=1)) < 4 * gap.std(axis=1) / np.sqrt(len(data))).all()


def test_a_random_coefficient_is_recovered():
    model = MODEL.replace(random={"b_x[outside]": "normal"}, person="id", points=30)
    assert_recovers(model.fit(simulated(2_000, 0.5, days=4), "ml"), TRUTH | {"sd[b_x[outside]]": 0.5})


@pytest.mark.slow
def test_episodes_with_a_trend_are_recovered():
    data, rng = sample(3_000, 3)
    psi = ordered_psi(np.tile(-1 - 0.4 * np.arange(1, 4), (len(data), 1)), 0.6, rng)
    psi_0 = np.exp(0.02 * data["age"].to_numpy() + 0.6 * rng.gumbel(size=len(data)))
    amounts, _ = Consumers(psi, psi_0, 2.0).allocate(10)
    diaries = pd.concat([data.assign(activity="a", hours=each) for each in amounts.T], ignore_index=True)
    utilities = {"outside": "b_age * age", "a": "asc + b_later * episode"}
    with pytest.warns(bc.DataNotice, match="no episodes"):
        fit = bc.OMDCEV("id", "activity", "hours", {"a": 3}, 10, utilities).fit(
            diaries, seed=1, cores=1, progress=False
        )
    assert_recovers(fit, {"asc": -1, "b_later": -0.4, "b_age": 0.02, "gamma[a]": 2, "sigma": 0.6})


def test_long_data_is_wide_data_but_its_columns_must_describe_the_case():
    wide = simulated(50)
    long = wide.melt(["id", "x", "age"], var_name="good", value_name="amount")
    model = MODEL.replace(quantities="amount", case="id", alternative="good")
    np.testing.assert_allclose(model.log_likelihood(long, TRUTH), MODEL.log_likelihood(wide, TRUTH))
    with pytest.raises(bc.DataError, match="'age' varies within"):
        model.check(long.assign(age=range(100)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"utilities": {"outside": "asc_home", "*": "asc[alt]"}}, r"asc_home.* not identified"),
        ({"utilities": {"outside": "b_age * age", "*": "asc[alt] + b_own[alt] * age"}}, "b_age.* not identified"),
        ({"utilities": {"outside": "b_age * agee", "*": "asc[alt]"}}, "no column 'agee'"),
        ({"utilities": {"outside": "b_age * age", "a": "asc"}}, "nothing for 'b'"),
        ({"outside": None, "budget": None}, "outside=None"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises((bc.ModelError, bc.DataError), match=message):
        MODEL.replace(**changes).check(simulated(50))
