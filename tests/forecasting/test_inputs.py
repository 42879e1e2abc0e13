import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice.forecasting import simulation
from tests.forecasting.commuters import LOGIT, LONG_LOGIT, TOLL, as_long, commuters, diarists, forecast, given

DATA = commuters(20)
CV = bc.InputErrors(cv={"cost_car": 0.1})


def car_cost_errors(found):
    """Draws by cases: the error in the car's cost that the odds of car to bus imply."""
    share, exact = found.individual["share"], forecast(given(), DATA, individual=True, draws=1).individual["share"]
    odds, exact_odds = (np.log(s.sel(alt="car") / s.sel(alt="bus")).values[0] for s in (share, exact))
    return (odds - exact_odds) / -0.3


def test_a_cv_moves_every_case_in_one_proportion_and_a_covariance_by_one_amount():
    relative = car_cost_errors(forecast(given(), DATA, inputs=CV, draws=300, individual=True)) / DATA.cost_car.values
    variance = pd.DataFrame([[4.0]], ["cost_car"], ["cost_car"])
    absolute = car_cost_errors(forecast(given(), DATA, inputs=variance, draws=300, individual=True))
    assert np.ptp(relative, axis=1).max() < 1e-9
    assert_allclose(absolute, 20 * relative, atol=1e-9)
    assert relative.std() == pytest.approx(0.1, rel=4 / np.sqrt(2 * 300))


def test_scenarios_share_the_errors_and_what_they_set_has_none():
    scenarios = {"same": {"cost_car": "cost_car * 1"}, "table": DATA, "flat": {"cost_car": 3}}
    found = forecast(given(), DATA, scenarios, inputs=CV, draws=5)
    assert_allclose(found.differences["share"].sel(scenario=["same", "table"]), 0, atol=1e-15)
    spread = found.aggregate["share"].std("draw").max("alt")
    assert spread.sel(scenario="flat") < 1e-15 < 1e-3 < spread.sel(scenario="baseline")


def test_chunks_and_long_data_get_the_same_errors(monkeypatch):
    scenarios = TOLL | {"values": {"cost_bus": DATA.cost_bus / 2}}
    whole = forecast(given(), DATA, scenarios, inputs=CV).aggregate
    monkeypatch.setattr(simulation, "CHUNK", 7)
    xr.testing.assert_allclose(forecast(given(), DATA, scenarios, inputs=CV).aggregate, whole)
    long = forecast(given(LONG_LOGIT), as_long(DATA), inputs=bc.InputErrors(cv={"cost[car]": 0.1})).aggregate
    xr.testing.assert_allclose(long, whole.sel(scenario=["baseline"]))


def test_an_mdcev_takes_input_errors_and_a_census_has_none():
    fit, people = diarists()
    plain = forecast(fit, people).aggregate["quantity"]
    census, sample = (forecast(fit, people, inputs=bc.InputErrors(sampled={"weekend": (20, n)})) for n in (20, 900))
    xr.testing.assert_allclose(census.aggregate["quantity"], plain)
    assert abs(sample.aggregate["quantity"] - plain).max() > 0.1


TIMES = {"time_{alt}": 0.1}
INCONSISTENT = {("time_car", "time_bus"): 0.9, ("time_car", "time_rail"): 0.9, ("time_bus", "time_rail"): -0.9}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs cv= or sampled="),
        ({"cv": 0.1}, "dict by column"),
        ({"cv": {"cost_car": -0.1}}, "0 or more"),
        ({"cv": {"factor": 0.1}}, "does not use a column 'factor'"),
        ({"cv": {"cost_car": 0.1, "cost_{alt}": 0.2}}, "'cost_car' two errors"),
        ({"cv": {"young": 0.1}}, "categories or availability"),
        ({"sampled": {"young": (200, 100)}}, "1 <= n <= N"),
        ({"sampled": {"cost_car": 100}}, "not between 0 and 1"),
        ({"cv": TIMES, "correlation": {("time_car", "cost_car"): 0.5}}, "'cost_car', which has no cv"),
        ({"cv": TIMES, "correlation": {"time_car": {"time_bus": 1.2}}}, r"\(time_car, time_bus\) = 1.2"),
        ({"cv": TIMES, "correlation": INCONSISTENT}, "positive semi-definite"),
        ({"cv": TIMES, "correlation": pd.DataFrame([[4]], ["time_car"], ["time_car"])}, "where 1 belongs"),
        ({"cv": TIMES, "correlation": 0.5}, "or pairs"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((bc.DataError, bc.ModelError), match=message):
        forecast(given(LOGIT.replace(available={"rail": "young"})), DATA, inputs=bc.InputErrors(**keywords))
