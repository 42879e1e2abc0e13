"""Repeats, and the split of a forecast's variance into chance and the parameters."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit

import bayeschoice as bc
from bayeschoice.forecasting import simulation
from tests.forecasting.commuters import TOLL, commuters, diarists, forecast, given

# One good beside a linear outside good: it is taken up with the probability expit(asc + b_x * x).
ONE_GOOD = bc.MDCEV({"a": "qa"}, None, "asc + b_x * x", "linear", maximum=5, fixed={"sigma": 1, "gamma[a]": 1})
PARAMS, SDS = {"asc": -0.5, "b_x": 0.8}, np.array([0.15, 0.2])
MORE = {"more": {"x": "x + 1"}}
WEEKEND = {"weekend": {"weekend": 1}}


def uncertain():
    return bc.Fit.from_estimates(ONE_GOOD, PARAMS, pd.DataFrame(np.diag(SDS**2), list(PARAMS), list(PARAMS)))


def people(count):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"x": rng.normal(size=count), "w": rng.uniform(1, 3, count), "half": np.arange(count) % 2})


def variances(data, repeats=1):
    """By hand, for the share who take part and its change: the variances from chance and from the parameters."""
    asc, slope = np.random.default_rng(1).normal(list(PARAMS.values()), SDS, (4_000, 2)).T[:, :, None]
    x, w = data["x"].to_numpy(), (data["w"] / data["w"].sum()).to_numpy()
    before = expit(asc + slope * x)
    change = expit(asc + slope * (x + 1)) - before
    return [(((abs(p) - p**2) @ w**2).mean() / repeats, (p @ w).var()) for p in (before, change)]


@pytest.mark.parametrize(("count", "repeats"), [(20, 1), (200, 1), (2_000, 1), (20, 5)])
def test_the_split_and_the_spread_are_those_worked_out_by_hand(count, repeats):
    data = people(count)
    table = forecast(uncertain(), data, MORE, draws=1_000, repeats=repeats, weight="w").summary("participation")
    (chance, parameters), (chance_of_change, parameters_of_change) = variances(data, repeats)
    level, change = table.loc["baseline", "a"], table.loc["more", "a"]
    assert level["sd"] == pytest.approx(np.sqrt(chance + parameters), rel=0.08)
    assert level["chance"] == pytest.approx(chance / (chance + parameters), abs=0.07)
    assert change["difference_chance"] == pytest.approx(1 / (1 + parameters_of_change / chance_of_change), abs=0.07)
    assert level["difference_chance"] == 0


def test_each_group_has_its_own_split():
    data = people(1_020).assign(half=lambda d: d.index < 20)
    table = forecast(uncertain(), data, draws=1_000, by="half", weight="w").summary("participation")
    for half, group in data.groupby("half"):
        chance, parameters = variances(group)[0]
        assert table.loc["baseline", "a", half]["chance"] == pytest.approx(chance / (chance + parameters), abs=0.07)


def test_certain_parameters_leave_only_chance_and_probabilities_leave_none():
    sure = forecast(given(ONE_GOOD, PARAMS), people(20), MORE, draws=20)
    assert_allclose(sure.summary("quantity").loc["more", ["chance", "difference_chance"]], 1)
    assert "makes about 100% of the variance" in repr(sure)
    assert any("makes about 100% of the variance" in str(part) for part in sure.sections()[0].parts)
    shares = forecast(given(relative_sd=0.2), commuters(), TOLL, draws=20, money="cost_{alt}")
    assert not shares.summary()[["chance", "difference_chance"]].to_numpy().any()
    assert "hold no chance" in repr(shares)
    repeated = forecast(given(relative_sd=0.2), commuters(), TOLL, draws=20, money="cost_{alt}", repeats=1_000_000)
    xr.testing.assert_identical(repeated.aggregate, shares.aggregate)


def test_errors_in_the_inputs_are_no_chance():
    errors = bc.InputErrors(cv={"x": 0.5})
    table = forecast(given(ONE_GOOD, PARAMS), people(500).assign(x=1.0), draws=40, inputs=errors).summary("quantity")
    assert table["chance"].item() < 0.2


def test_too_few_draws_give_no_split():
    found = forecast(uncertain(), people(20), draws=3)
    assert found.summary("quantity")["chance"].isna().all()
    assert "too few draws" in repr(found)


def test_each_cases_repeats_average_to_its_probability():
    data = people(8)
    found = forecast(given(ONE_GOOD, PARAMS), data, draws=2, repeats=1_500, individual=True)
    each = found.individual["participation"].sel(scenario="baseline", alt="a")
    assert_allclose(each, [expit(-0.5 + 0.8 * data["x"])] * 2, atol=0.045)
    assert (each[0] != each[1]).any()
    assert_allclose(each.mean("case"), found.aggregate["participation"].squeeze())


def test_repeats_are_the_same_in_chunks_in_partitions_and_on_disk(monkeypatch, tmp_path):
    fit, data = diarists()
    keywords = {"draws": 5, "repeats": 3, "by": "region", "welfare": True}
    whole = forecast(fit, data, WEEKEND, individual=True, **keywords)
    monkeypatch.setattr(simulation, "CHUNK", 7)
    data.to_parquet(tmp_path / "people", partition_cols=["region"])
    parts = forecast(fit, tmp_path / "people", WEEKEND, individual=tmp_path / "out", **keywords)
    pd.testing.assert_frame_equal(parts.summary(), whole.summary(), atol=1e-7)
    written = pd.read_parquet(tmp_path / "out").query("scenario == 'weekend'").sort_values(["draw", "place"])
    assert_allclose(written["compensation"], whole.individual["compensation"][1].to_numpy().ravel())


def test_conditional_repeats_all_give_back_the_baseline():
    model = ONE_GOOD.replace(maximum=None)
    data = model.simulate(people(30), PARAMS, seed=1)
    found = forecast(given(model, PARAMS), data, MORE, repeats=4, conditional=True, individual=True).individual
    assert_allclose(found["quantity"].sel(scenario="baseline", alt="a"), [data["qa"]] * 3, rtol=1e-7)
    assert set(np.unique(found["participation"].sel(scenario="more"))) > {0, 1}


@pytest.mark.parametrize("repeats", [0, 2.5, "many", 10**7])
def test_repeats_are_a_count(repeats):
    with pytest.raises(bc.ModelError, match="repeats"):
        forecast(given(), commuters(), repeats=repeats)


def test_a_group_may_still_be_called_chance():
    table = forecast(given(), commuters().rename(columns={"young": "chance"}), by="chance").summary()
    assert "chance" in table.index.names
