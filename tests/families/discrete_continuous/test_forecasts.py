"""Forecasts, elasticities, and the family's way through saving, reports, comparison, validation and PyMC."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeschoice as bc
from bayeschoice.examples import freight
from tests.families.discrete_continuous.shipments import FORMS, FREE, FREE_TRUTH, LOGGED, ROUTES, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")


def at_truth(form, data, scenarios=None, **options):
    fit = bc.Fit.from_estimates(*FORMS[form])
    return bc.forecast(fit, data, scenarios, draws=1, seed=1, progress=False, **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_forecast_is_the_mean_of_simulated_outcomes(form):
    data = simulated(form, 100_000)
    found = at_truth(form, data.drop(columns=["route", "tonnes"])).aggregate.isel(scenario=0, draw=0)
    groups = data.groupby("route")["tonnes"]
    np.testing.assert_allclose(found["share"], groups.size()[ROUTES] / len(data), atol=0.005)
    np.testing.assert_allclose(found["quantity_given_choice"], groups.mean()[ROUTES], rtol=0.02)
    np.testing.assert_allclose(found["total_quantity"], groups.sum()[ROUTES], rtol=0.03)
    np.testing.assert_allclose(found["overall_quantity"], data["tonnes"].mean(), rtol=0.015)
    assert ("negative" in found) == (form != "logged")


def test_a_forecast_says_how_often_a_demand_in_levels_is_negative():
    truth, data = FREE_TRUTH | {"b_budget": -0.025}, freight.shipments(1, 20_000)
    found = bc.forecast(bc.Fit.from_estimates(FREE, truth), data, draws=1, progress=False).aggregate["negative"].item()
    assert 0.05 < found == pytest.approx((FREE.simulate(data, truth, 1)["tonnes"] < 0).mean(), abs=0.01)


def test_what_is_not_available_has_no_share_and_no_quantity():
    forecast = at_truth("structural", freight.shipments(1, 1).assign(roro_port=0), individual=True)
    for found in (forecast.aggregate.sel(alt="ship_roro"), forecast.individual.sel(alt="ship_roro")):
        assert found["share"].item() == found["quantity"].item() == 0
        assert np.isnan(found["quantity_given_choice"].item())


@pytest.mark.parametrize("form", ["structural", "logged"])
@pytest.mark.parametrize("column", ["rate_ship_ferry", "budget"])
def test_elasticities_are_those_of_forecasts_and_count_switching_and_use(form, column):
    data = freight.shipments(1, 500)
    table = bc.Fit.from_estimates(*FORMS[form]).elasticities(column, data, draws=1)["mean"][column]
    logs = np.log(at_truth(form, data, {"up": {column: f"{column} * 1.0001"}}).aggregate.drop_vars("logsum"))
    change = (logs.sel(scenario="up") - logs.sel(scenario="baseline")).isel(draw=0) / np.log(1.0001)
    for measure in ("share", "quantity_given_choice", "quantity", "overall_quantity"):
        np.testing.assert_allclose(table[measure], change[measure], atol=1e-3)
    assert list(table["share"].index) == ROUTES


@pytest.mark.parametrize(("column", "low", "high"), [("budget", "budget", "budget + 0.01"), ("bulk", 0, 1)])
def test_marginal_effects_of_amounts_are_those_of_forecasts(column, low, high):
    data, fit = freight.shipments(1, 300), bc.Fit.from_estimates(*FORMS["structural"])
    found = at_truth("structural", data.assign(bulk=0) if low == 0 else data, {"up": {column: high}}).aggregate
    change = found.diff("scenario").squeeze() / (1 if high == 1 else 0.01)
    measures = ["quantity", "quantity_given_choice", "overall_quantity"]
    table = fit.marginal_effects(column, data, draws=1, measure=measures)["mean"][column]
    for measure in measures:
        np.testing.assert_allclose(table[measure], change[measure], rtol=1e-3, atol=1e-7)
    shares = fit.marginal_effects(column, data, draws=1)
    assert list(shares.index) == [(column, route) for route in ROUTES]
    np.testing.assert_allclose(shares["mean"], change["share"], atol=1e-7)
    with pytest.raises(bc.ModelError, match="quantity_given_choice"):
        fit.elasticities(column, data, measure="tonnes")


def test_an_r_that_is_left_out_follows_the_others_draw_by_draw():
    params = {label: value for label, value in FREE_TRUTH.items() if label != "r[ship_roro]"}
    fit = bc.Fit.from_estimates(FREE, params, pd.DataFrame([[0.04]], ["r[ship_ferry]"], ["r[ship_ferry]"]))
    problem = FREE.bind(freight.shipments(1, 5), fit.new_coding(), outcomes=False)
    r = fit.thetas(problem, 500)[:, problem.selection.positions]
    np.testing.assert_allclose(r.sum(axis=1), 0, atol=1e-12)
    assert r[:, 3].std() == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize(("form", "method"), [("structural", "ml"), ("logged", "two-step")])
def test_a_saved_fit_forecasts_and_reports_alike(form, method, tmp_path):
    fit = FORMS[form][0].replace(choice_weight=0.6).fit(simulated(form), method, seed=1, draws=200)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    first, second = (bc.forecast(f, draws=3, by="bulk", seed=1, progress=False) for f in (fit, loaded))
    xr.testing.assert_identical(first.aggregate, second.aggregate)
    page = bc.report(loaded, tmp_path / "report.html", forecast=second).read_text()
    assert all(words in page for words in ("Quantity by alternative", "Selection matters here", "demand_step"))
    assert ("comes out negative" in page) == ("two values" in page) == (form == "structural")


def test_levels_and_logarithms_compare_and_validate():
    data = simulated("logged", 2_000)
    fits = {name: model.fit(data, "ml", seed=1, draws=10) for name, model in {"levels": FREE, "logs": LOGGED}.items()}
    assert bc.compare(fits).index[0] == "logs"
    scores = bc.validate(LOGGED, data, folds=2, method="ml", seed=1, progress=False, draws=200).scores
    assert scores["log_likelihood"].sum() == pytest.approx(fits["logs"].statistics["log_likelihood"], rel=0.01)


def test_the_pymc_model_has_the_density_that_fit_samples():
    import pymc as pm

    model, data = FREE.replace(choice_weight=0.7), simulated("free", 100)
    built, problem = model.build(data), model.bind(data).objective()
    point = built.initial_point() | {"r_coordinates__": np.array([0.1, -0.05, 0.02])}
    names = list(dict.fromkeys(parameter.name for parameter in problem.layout.parameters))
    outputs = [*built.replace_rvs_by_values([built[name] for name in names]), built.observedlogp]
    *values, logp = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")(point)
    params = dict(zip(problem.space.labels, np.hstack(values), strict=True))
    assert isinstance(built, pm.Model)
    assert logp == pytest.approx(problem.value_and_gradient(problem.vector(params))[0])
