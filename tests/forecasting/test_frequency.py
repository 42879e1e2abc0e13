"""A row with a frequency does in every tool what the repeated rows do."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice.diagnostics.predictive_checks import predictive_section
from bayeschoice.forecasting import simulation
from bayeschoice.results.copies import repeated
from bayeschoice.results.misses import misses
from tests.faults.studies import every, quick_forecast
from tests.forecasting.commuters import LOGIT, TOLL, commuters, forecast, given
from tests.forecasting.test_chance import MORE, ONE_GOOD, people
from tests.forecasting.test_chance import PARAMS as TASTES

COUNTED = LOGIT.replace(frequency="n", weight="factor")
AMOUNTS = given(ONE_GOOD.replace(frequency="n"), TASTES)


def grouped(data, most=6):
    return data.assign(n=np.random.default_rng(1).integers(0, most, len(data)))


def one_by_one(data):
    return data.loc[data.index.repeat(data["n"])].reset_index(drop=True).assign(n=1)


def test_shares_their_errors_elasticities_and_policies_are_those_of_the_repeated_rows():
    fit, data = given(COUNTED, relative_sd=0.1), grouped(commuters())
    aim = {"policy": {"cost_bus": (2, 7)}, "maximize": "share[bus]", "spend": {"bus": "7 - cost_bus"}, "draws": 5}
    for tool in (
        lambda table: forecast(fit, table, TOLL, by="region", money="cost_{alt}").summary(),
        lambda table: forecast(fit, table, weight="young + 1", inputs=bc.InputErrors({"cost_bus": 0.1})).summary(),
        lambda table: bc.share_error(fit, table, progress=False),
        lambda table: fit.elasticities("cost_{alt}", table, draws=3),
        lambda table: bc.optimize(fit, table, **aim, budget=9_000, seed=1, progress=False).summary(),
    ):
        pd.testing.assert_frame_equal(tool(data), tool(one_by_one(data)), rtol=1e-4)
    assert_allclose(forecast(fit, data).aggregate["total_share"].sum("alt"), data["n"] @ data["factor"])


def test_a_frequency_that_is_absent_odd_or_given_twice_is_pointed_out():
    fit, data = given(COUNTED), commuters()
    for tool in (forecast, bc.share_error, lambda fit, data: fit.elasticities("cost_bus", data, draws=1)):
        with pytest.warns(bc.DataNotice, match="no column 'n', which held the fit's frequencies"):
            tool(fit, data)
        with pytest.raises(bc.DataError, match="negative or not whole"):
            tool(fit, data.assign(n=1.5))
    with pytest.raises(bc.ModelError, match="counts that often already"):
        forecast(fit, grouped(data), weight="n")


def test_each_of_a_rows_cases_has_its_own_errors(monkeypatch):
    monkeypatch.setattr(simulation, "CHUNK", 500)
    data = people(6).assign(n=[0, 1, 7, 50, 200, 900])
    found = forecast(AMOUNTS, data, MORE, draws=400, individual=True)
    p = 1 / (1 + np.exp(0.5 - 0.8 * data["x"]))
    row = found.summary("participation").loc["baseline", "a"]
    assert row["mean"] == pytest.approx(np.average(p, weights=data["n"]), abs=0.003)
    assert row["sd"] == pytest.approx(np.sqrt(data["n"] @ (p * (1 - p))) / data["n"].sum(), rel=0.12)
    each = found.individual["participation"].sel(scenario="baseline", alt="a")
    assert_allclose(each.std("draw"), np.sqrt(p * (1 - p) / np.maximum(data["n"], 1)), rtol=0.12)
    assert (found.individual["quantity"].diff("scenario") >= 0).all()


def test_chunks_and_partitions_cannot_change_the_copies(monkeypatch, tmp_path):
    data = grouped(people(30), 20).sort_values("half", ignore_index=True)
    whole = forecast(AMOUNTS, data, MORE, welfare=True, repeats=2)
    monkeypatch.setattr(simulation, "CHUNK", 7)
    data.to_parquet(tmp_path / "people", partition_cols=["half"])
    parts = forecast(AMOUNTS, tmp_path / "people", MORE, welfare=True, repeats=2)
    xr.testing.assert_allclose(parts.aggregate, whole.aggregate)


def test_a_whole_population_is_simulated_in_part_and_says_so(monkeypatch):
    monkeypatch.setattr(sys.modules["bayeschoice.forecasting.forecast"], "MOST_COPIES", 1_000)
    with pytest.warns(bc.DataNotice, match="2,000,000 cases.*repeats=2,000"):
        found = forecast(AMOUNTS, people(2).assign(n=10**6, x=0.625), draws=50).aggregate
    assert found["total_participation"].mean() == pytest.approx(10**6, rel=0.02)


@pytest.mark.filterwarnings("ignore:The policy sets")
def test_the_optimisers_outlay_varies_as_that_of_the_repeated_rows():
    aim = {"policy": {"x": (0, 2)}, "maximize": "participation[a]", "spend": "participation[a]", "budget": 240}
    best = bc.optimize(AMOUNTS, people(4).assign(n=100), **aim, draws=20, starts=1, seed=1, progress=False)
    assert best.policy.item() == pytest.approx((np.log(1.5) + 0.5) / 0.8, abs=0.1)
    assert np.std(best.draws["outlay"]) == pytest.approx(np.sqrt(400 * 0.6 * 0.4), rel=0.45)


def test_effects_of_amounts_count_each_row_as_often():
    data = people(3).assign(n=[1, 5, 300])
    p = 1 / (1 + np.exp(0.5 - 0.8 * data["x"]))
    found = AMOUNTS.marginal_effects("x", data, measure="participation")["mean"].item()
    assert found == pytest.approx(np.average(0.8 * p * (1 - p), weights=data["n"]), rel=0.02)


def cells(chose_bus):
    """A thousand people in four rows."""
    table = pd.DataFrame({"mode": ["bus", "car"] * 2, "cost_bus": [1, 1, 2, 2], "cost_car": [2, 2, 1, 1]})
    return table.assign(n=[chose_bus + 100, 400 - chose_bus, chose_bus - 100, 600 - chose_bus])


def test_a_miss_is_judged_against_the_chance_of_the_repeated_rows():
    model = bc.Logit("mode", "b_cost * cost_{alt}", frequency="n")
    with pytest.warns(bc.FitWarning, match="'bus' is 50.0% for an observed 60.0%"):
        model.fit(cells(300), "ml", seed=1)
    assert not model.fit(cells(300).assign(n=lambda d: d["n"] // 50), "ml", seed=1).misses


def test_predictive_checks_are_as_narrow_as_those_of_the_repeated_rows():
    fit = bc.Logit("mode", "b_cost * cost_{alt}", frequency="n").fit(cells(274), "ml", seed=1)
    assert "outside 2 of the 2" in predictive_section(fit).parts[0]
    rows = repeated(fit.problem)
    shares = [outcome[0] @ rows.weights / 1_000 for outcome in rows.replicates(fit, 400)]
    assert np.std(shares) == pytest.approx(np.sqrt(0.7 * 0.3 / 1_000), rel=0.1)


@every()
def test_every_family_forecasts_and_replicates_rows_with_a_frequency(study):
    plain, data = study.fit(), study.data().assign(n=lambda d: 1 + d["person"] % 3)
    fit = replace(plain, model=plain.model.replace(frequency="n"), data=data)
    name = "total_share" if study.chooses else "total_participation"
    expected = quick_forecast(plain, data, weight="n", repeats=5).aggregate[name]
    assert_allclose(quick_forecast(fit, data, repeats=5).aggregate[name], expected, rtol=0.1)
    rows = repeated(fit.problem)
    assert_allclose(rows.problem.observed(), fit.problem.observed()[..., rows.case])
    assert next(rows.replicates(fit, 1)).shape[-1] == fit.problem.case_counts.sum() == rows.weights.sum()
    assert not misses(fit)
