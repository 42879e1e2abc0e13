"""The warning that a mean rests on a few draws or a few cases."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from bayeschoice.contract.records import Measure
from bayeschoice.forecasting.tails import fragile_means
from tests.forecasting.commuters import LOGIT, PARAMS, TOLL, commuters, diarists, forecast, given

DAY = bc.MDCEV({"a": "qa", "b": "qb"}, 1440, available={"a": "open"}, prices={"a": "price"})
TASTES = {"asc[a]": -7.5, "asc[b]": -7.0, "gamma[a]": 200, "gamma[b]": 50, "sigma": 1.0}
PEOPLE = pd.DataFrame({"open": np.ones(500), "price": 1.0})


def doubts_of(**draws):
    aggregate = xr.Dataset({name: (("scenario", "draw"), [x]) for name, x in draws.items()}, {"scenario": ["s"]})
    return fragile_means(aggregate, xr.Dataset(), dict.fromkeys(draws, Measure("", ())))


def test_the_compensation_for_a_closure_warns_and_gives_its_median():
    scenarios = {"closed": {"open": 0}, "dearer": {"price": 1.2}}
    with pytest.warns(bc.FitWarning, match="'compensation' rests on a few") as caught:
        found = forecast(given(DAY, TASTES | {"sigma": 0.4}), PEOPLE, scenarios, draws=50, welfare=True)
    median = np.median(found.aggregate["compensation"].sel(scenario="closed"))
    assert found.doubts == [str(warning.message) for warning in caught]
    (doubt,) = found.doubts
    assert f"the median {median:.3g}" in doubt
    assert "dearer" not in doubt
    assert found.summary("compensation").loc["closed", "median"] == pytest.approx(median)
    assert doubt in repr(found)
    assert doubt in found.sections()[0].parts


def test_a_mean_that_one_case_makes_in_every_draw_warns_in_its_own_group():
    fit, data = given(LOGIT.replace(utilities=LOGIT.utilities.replace("b_cost *", "b_cost / income *"))), commuters(300)
    data = data.assign(income=np.where(data.index == 7, 1e7, 1.0))
    slower = {"slower": {"time_car": "time_car + 10"}}
    with pytest.warns(bc.FitWarning, match=f"'surplus' rests on a few cases.*region {data['region'][7]}") as caught:
        forecast(fit, data, slower, money="cost_{alt}", by="region")
    assert str(caught[0].message).count("region") == 1
    assert not forecast(fit, data.assign(w=data.index != 7), slower, money="cost_{alt}", weight="w").doubts


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_infinite_mean_warns_and_can_still_be_shown(tmp_path):
    with pytest.warns(bc.FitWarning, match="'compensation' is not finite in some draws"):
        found = forecast(given(DAY, TASTES), PEOPLE, {"closed": {"open": 0}}, draws=50, welfare=True)
    row = found.summary("compensation").loc["closed"]
    assert row["mean"] == np.inf
    assert np.isfinite(row["median"])
    found.plot("compensation").savefig(tmp_path / "plot.png")


def test_the_other_measure_of_welfare_is_the_remedy_only_if_it_has_a_mean():
    rng = np.random.default_rng(0)
    wild, tame = rng.pareto(0.3, 200), rng.normal(30, 3, 200)
    assert "Use the measure 'willingness_to_pay'" in doubts_of(compensation=wild, willingness_to_pay=tame)[0]
    assert "Use the measure 'compensation'" in doubts_of(compensation=-tame, willingness_to_pay=-wild)[0]
    assert not any("Use the measure" in doubt for doubt in doubts_of(compensation=wild, willingness_to_pay=wild))


def test_long_tails_are_told_from_ordinary_spread():
    rng = np.random.default_rng(0)
    ordinary = [rng.normal(0, 50, 200), rng.lognormal(3, 1, 200), 90.0 * (np.arange(200) < 2), rng.beta(0.01, 5, 200)]
    assert not any(doubts_of(x=draws) for draws in ordinary)
    assert all(doubts_of(x=1e300 * (np.arange(200) == 0) + draws) for draws in ordinary[:2])
    assert sum(bool(doubts_of(x=100 * rng.pareto(0.7, 200))) for _ in range(20)) == 20


def test_rare_alternatives_small_groups_and_narrow_scenarios_are_no_alarm():
    labels = list(PARAMS)
    unsure = bc.Fit.from_estimates(LOGIT, PARAMS | {"asc[bus]": -14}, pd.DataFrame([[16.0]], labels[:1], labels[:1]))
    assert not forecast(unsure, commuters(), TOLL, draws=200, money="cost_{alt}").doubts
    one_pays = {"one": {"cost_car": 30.0 * (np.arange(200) == 0) + commuters(200)["cost_car"]}}
    assert not forecast(given(), commuters(200), one_pays, money="cost_{alt}").doubts
    assert not forecast(*diarists(8), draws=200, by=["region", "female"]).doubts
    rare = given(DAY, TASTES | {"asc[a]": -11})
    assert not forecast(rare, PEOPLE.head(10), {"dearer": {"price": 1.2}}, draws=200, welfare=True).doubts
