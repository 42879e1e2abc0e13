import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.contract.abilities import WholePopulation
from bayeschoice.forecasting import simulation
from tests.forecasting.commuters import (
    LOGIT,
    LONG_LOGIT,
    MODES,
    PARAMS,
    TOLL,
    as_long,
    commuters,
    diarists,
    forecast,
    given,
    shares,
)

WEEKEND = {"weekend": {"weekend": 1}}


def test_weighted_shares_and_totals_by_group_are_those_worked_out_by_hand():
    data = commuters()
    found = forecast(given(), data, TOLL, by=["region", "young"], weight="factor").aggregate.isel(draw=0)
    for scenario, table in (("baseline", data), ("toll", data.assign(cost_car=data.cost_car + 2))):
        for (region, young), group in table.groupby(["region", "young"]):
            cell = found.sel(scenario=scenario, region=region, young=young)
            assert_allclose(cell["total_share"], group.factor @ shares(group))
            assert_allclose(cell["share"], group.factor @ shares(group) / group.factor.sum())


def test_a_group_with_nobody_has_no_share_and_a_total_of_zero():
    data = commuters().query("not (region == 'east' and young == 1)")
    cell = forecast(given(), data, by=["region", "young"]).aggregate.sel(region="east", young=1)
    assert cell["share"].isnull().all()
    assert (cell["total_share"] == 0).all()


def test_a_case_stays_in_its_baseline_group():
    fit, people = diarists()
    found = forecast(fit, people, WEEKEND, by="weekend").differences["quantity"].sel(scenario="weekend")
    assert (found.sel(weekend=1) == 0).all()
    assert (found.sel(weekend=0) != 0).any()


def test_scenarios_share_their_random_numbers_and_seeds_differ():
    fit, people = diarists()
    scenarios = {"same": {"weekend": "weekend"}, "shuffled": people.sample(frac=1, random_state=0)}
    found = forecast(fit, people, scenarios, individual=True).individual["quantity"]
    assert (found == found.sel(scenario="baseline", drop=True)).all()
    assert (found.isel(draw=0) != found.isel(draw=1)).any()
    assert (found != forecast(fit, people, scenarios, individual=True, seed=2).individual["quantity"]).any()


@pytest.mark.parametrize("name", examples.names())
def test_chunks_cannot_change_any_familys_forecast(name, monkeypatch):
    fit = bc.Fit.from_estimates(examples.model(name), examples.truth(name))
    data = (
        examples.data(name).head(40).sample(frac=1, random_state=0)
        if not isinstance(fit.model, WholePopulation)
        else examples.data(name)
    )
    whole = forecast(fit, data, draws=2, individual=True)
    monkeypatch.setattr(simulation, "CHUNK", 7)
    chunked = forecast(fit, data, draws=2, individual=True)
    xr.testing.assert_allclose(chunked.individual, whole.individual, rtol=1e-10)
    xr.testing.assert_allclose(chunked.aggregate, whole.aggregate, rtol=1e-10)


def test_individuals_keep_their_ids_and_average_to_the_aggregate():
    fit, people = diarists()
    people.index = [f"p{i:03}" for i in range(len(people))][::-1]
    found = forecast(fit, people, WEEKEND, individual=True)
    assert list(found.individual["case"]) == list(people.index)
    assert_allclose(found.individual["quantity"].sum("alt"), 1080)
    xr.testing.assert_allclose(found.individual["quantity"].mean("case"), found.aggregate["quantity"])


def test_memory_does_not_grow_with_people_times_draws():
    fit, people = diarists(8_000)
    peaks = []
    for draws in (1, 2, 60):
        tracemalloc.start()
        forecast(fit, people, draws=draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8_000 * 9 * 8  # less than one draw's allocations


def test_too_many_individual_results_are_refused_at_once():
    fit, people = diarists(50_000)
    with pytest.raises(bc.ModelError, match=r"would hold .* GB.*Parquet"):
        forecast(fit, people, draws=4_000, individual=True)


def test_a_scenario_may_be_a_table_of_other_people():
    others = commuters(25, seed=3)
    found = forecast(given(), commuters(), {"later": others})
    assert_allclose(found.aggregate["share"].sel(scenario="later", draw=0), shares(others).mean(axis=0))
    with pytest.raises(bc.DataError, match="baseline's cases in 'later'"):
        forecast(given(), commuters(), {"later": others}, individual=True)


def test_every_way_to_write_a_change_gives_the_same_forecast():
    data = commuters()
    ways = {
        "expression": {"cost_car": "cost_car + 2"},
        "pattern": {"cost_{alt}": "cost_{alt} + 2 * (alt == 'car')"},
        "values": {"cost_car": data.cost_car + 2},
        "header": {" Cost_Car": list(data.cost_car + 2)},
        "table": data.assign(cost_car=data.cost_car + 2),
    }
    wide = forecast(given(), data, ways).aggregate["share"].isel(draw=0, scenario=slice(1, None))
    long = forecast(given(LONG_LOGIT), as_long(data), {"toll": {"cost[car]": "cost + 2"}}).aggregate["share"]
    assert_allclose([*wide.values, long.values[1, 0]], [shares(ways["table"]).mean(axis=0)] * 6)


def test_changes_read_the_baseline_and_leave_the_users_table_alone():
    data = commuters()
    found = forecast(given(), data, {"swap": {"cost_car": "cost_bus", "cost_bus": "cost_car"}})
    swapped = data.rename(columns={"cost_car": "cost_bus", "cost_bus": "cost_car"})
    assert_allclose(found.aggregate["share"].sel(scenario="swap", draw=0), shares(swapped).mean(axis=0))
    pd.testing.assert_frame_equal(data, commuters())


def test_a_gap_in_an_unavailable_alternative_survives_a_scenario():
    data = commuters().assign(near=lambda d: d.young, cost_rail=lambda d: d.cost_rail.where(d.young == 1))
    fit, dearer = given(LOGIT.replace(available={"rail": "near"})), {"dearer": {"cost_rail": "cost_rail * 2"}}
    expected = shares(data.assign(cost_rail=(2 * data.cost_rail).fillna(1e6))).mean(axis=0)
    assert_allclose(forecast(fit, data, dearer).aggregate["share"][1, 0], expected)
    with pytest.raises(bc.DataError, match=r"'built'.*'cost_rail' is missing"):
        forecast(fit, data, {"built": {"near": 1}})


@pytest.fixture(scope="module")
def regional():
    model = LOGIT.replace(utilities=LOGIT.utilities + " + b_region[region] * (alt == 'rail')")
    data = model.simulate(commuters(400), PARAMS | {"b_region[north]": 1, "b_region[west]": -1}, seed=1)
    return model.fit(data, "ml", seed=1, progress=False), data


def test_one_row_without_outcomes_is_read_with_the_coding_of_the_fit(regional):
    fit, data = regional
    row = data[data.region == "west"].head(1).drop(columns="mode")
    everyone = forecast(fit, data, individual=True).individual["share"].sel(case=row.index[0], drop=True)
    xr.testing.assert_allclose(forecast(fit, row).aggregate["share"], everyone)


def test_a_scenario_can_set_a_level_but_not_a_new_one(regional):
    fit, data = regional
    found = forecast(fit, None, {"north": {"region": "north"}, "table": data.assign(region="north")}).aggregate
    assert_allclose(found["share"].sel(scenario="north"), found["share"].sel(scenario="table"))
    with pytest.raises(bc.DataError, match="'south'"):
        forecast(fit, data.assign(region="south"))
    with pytest.raises(bc.DataError, match=r"'moved'.*'south'"):
        forecast(fit, data, {"moved": {"region": "south"}})


def test_grouping_by_a_column_that_the_fit_did_not_keep_asks_for_the_data(regional):
    with pytest.raises(bc.DataError, match=r"not 'young'\. Give the data"):
        forecast(regional[0], None, by="young")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenarios": {"a": {"young": 1}}}, "does not use a column 'young'"),
        ({"scenarios": {"a": {"young": 1}}, "by": "young"}, "does not use a column 'young'"),
        ({"scenarios": {"a": {"cost_cra": 1}}}, "Did you mean 'cost_car'"),
        ({"scenarios": {"cost_car": 1}}, "named changes"),
        ({"scenarios": {"cost_car": "cost_car * 2"}}, "named changes"),
        ({"scenarios": {"baseline": {"cost_car": 1}}}, "another name"),
        ({"scenarios": {"a": {"cost_car": [1, 2]}}}, "a value for each row"),
        ({"scenarios": {"a": {"cost_car": pd.Series(1.0, range(1, 61))}}}, "another index"),
        ({"scenarios": {"a": {"cost_car": "log(0 * cost_car)"}}}, "'a'.*not finite"),
        ({"scenarios": {"a": {"cost_car": "__import__('os')"}}}, "no function"),
        ({"by": "regoin"}, "Did you mean 'region'"),
        ({"by": 3}, "name of a column"),
        ({"by": ["cost_car", "cost_bus", "cost_rail"]}, "216,000 groups"),
        ({"weight": "young - 1"}, "negative"),
        ({"weight": "0 * young"}, "0 in every case"),
        ({"draws": 0}, "whole number"),
        ({"individual": 3}, "path of a folder"),
        ({"wieght": "factor"}, "Did you mean 'weight'"),
        ({"welfare": True}, "money="),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((bc.DataError, bc.ModelError), match=message):
        forecast(given(), commuters(), **keywords)


@pytest.mark.parametrize("name", ["alt", "share", "mean", "quantile"])
def test_a_group_cannot_take_a_name_that_the_results_use(name):
    with pytest.raises(bc.ModelError, match="Rename the column"):
        forecast(given(), commuters().rename(columns={"young": name}), by=name)


def test_the_models_own_weight_is_used_where_the_data_has_it():
    fit, data = given(LOGIT.replace(weight="factor")), commuters()
    assert_allclose(forecast(fit, data).aggregate["total_share"].sum("alt"), data.factor.sum())
    with pytest.warns(bc.DataNotice, match="counts once"):
        assert_allclose(forecast(fit, data.drop(columns="factor")).aggregate["total_share"].sum("alt"), len(data))


def test_the_summary_has_intervals_of_levels_and_of_paired_differences():
    found = forecast(given(relative_sd=0.2), commuters(), TOLL, draws=100)
    row = found.summary("share", prob=0.8).loc["toll", "car"]
    before, after = found.aggregate["share"].sel(alt="car").values
    assert_allclose(row[["mean", "lower", "upper"]], [after.mean(), *np.quantile(after, [0.1, 0.9])])
    assert_allclose(row[["difference_lower", "difference_upper"]], np.quantile(after - before, [0.1, 0.9]))
    assert found.summary().loc["share", "toll", "car"]["mean"] == row["mean"]


def test_the_plot_names_the_alternatives_and_keeps_labels_as_text():
    figure = forecast(given(), commuters(), {"$a_{$ <b>": TOLL["toll"]}).plot()
    figure.draw_without_rendering()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == MODES
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["baseline", "$a_{$ <b>"]
