"""Forecasts against an independent simulator, and a fit's way through the rest of the package."""

import numpy as np
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.families.probit.sections import set_statistics
from tests.families.probit import systems
from tests.families.probit.systems import EXCLUDED, MODEL, MODES, TRUTH, people, survey

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

DRAWS, CLOSE = 400_000, 0.004
MU = 0.8


@pytest.fixture
def person():
    table = people(1, seed=3)
    return table.assign(density=systems.first_stage(table) + MU)


def forecast(table, scenario, model=MODEL, draws=1, points=8192):
    fit = bc.Fit.from_estimates(model, TRUTH)
    found = bc.forecast(fit, table, {"new": scenario}, draws=draws, seed=1, points=points, progress=False)
    return found.aggregate.mean("draw").sel(scenario="baseline"), found.aggregate.mean("draw").sel(scenario="new")


def test_setting_density_holds_the_errors_and_the_effect_splits_by_route(person):
    before, after = forecast(person, {"density": "density + 1.5"})
    row, drawn = person.iloc[0], systems.errors(DRAWS, MU)
    old, new = row["density"], row["density"] + 1.5
    (_, first), (_, halfway), (sets, last) = (systems.behave(row, drawn, *d) for d in [(old,), (new, old), (new,)])
    first, halfway, last = map(systems.shares, (first, halfway, last))
    np.testing.assert_allclose(before["share"], first, atol=CLOSE)
    np.testing.assert_allclose(after["share"], last, atol=CLOSE)
    np.testing.assert_allclose(after["consideration"], sets.mean(axis=0), atol=CLOSE)
    assert after["empty"].item() == pytest.approx(1 - sets.any(axis=1).mean(), abs=CLOSE)
    np.testing.assert_allclose(after["through_consideration"], halfway - first, atol=CLOSE)
    np.testing.assert_allclose(after["through_choice"], last - halfway, atol=CLOSE)
    np.testing.assert_allclose(
        after["through_choice"] + after["through_consideration"], after["share"] - before["share"]
    )


@pytest.mark.parametrize(("column", "idle"), [("access_bus", "through_choice"), ("cost_bus", "through_consideration")])
def test_a_column_of_one_equation_acts_by_one_route(person, column, idle):
    before, after = forecast(person, {column: f"{column} - 1"})
    assert after["share"].sel(alt="bus") > before["share"].sel(alt="bus") + 0.01
    assert (after[idle] == 0).all()


def test_changing_the_instrument_moves_density_by_its_first_stage(person):
    by_instrument, by_hand = (
        forecast(person, {"slope": "slope - 1"})[1],
        forecast(person, {"density": "density + 0.8"})[1],
    )
    np.testing.assert_allclose(by_instrument["share"], by_hand["share"], atol=1e-10)


def test_without_a_density_column_its_error_is_drawn_from_its_own_law(person):
    crowd = person.drop(columns="density").loc[[0] * 2_000].reset_index(drop=True)
    before, after = forecast(crowd, {"density": 2}, draws=10, points=32)
    row, drawn = person.iloc[0], systems.errors(DRAWS)
    natural = systems.behave(row, drawn, systems.first_stage(row) + drawn[:, 5])[1]
    np.testing.assert_allclose(before["share"], systems.shares(natural), atol=2 * CLOSE)
    np.testing.assert_allclose(after["share"], systems.shares(systems.behave(row, drawn, 2.0)[1]), atol=2 * CLOSE)
    with pytest.raises(bc.DataError, match="density"):
        forecast(crowd, {"density": "density + 1"})


def test_with_empty_sets_excluded_shares_are_those_of_people_who_consider_something(person):
    before, _ = forecast(person, {"density": 0}, EXCLUDED)
    sets, choices = systems.behave(person.iloc[0], systems.errors(DRAWS, MU), person["density"].item())
    np.testing.assert_allclose(before["share"], systems.shares(choices[choices >= 0]), atol=CLOSE)
    np.testing.assert_allclose(before["consideration"], sets[choices >= 0].mean(axis=0), atol=CLOSE)


def test_multinomial_shares_are_the_likelihood_of_each_choice():
    model = bc.Probit("mode", "asc[alt] + b_cost * cost_{alt}", alternatives=MODES, available={"car": "slope < 0.5"})
    params = {label: TRUTH[label] for label in ("asc[bus]", "asc[rail]", "b_cost", "cov[bus, rail]", "cov[rail, rail]")}
    table = people(50)
    share = bc.forecast(bc.Fit.from_estimates(model, params), table, draws=1, individual=True).individual["share"]
    expected = np.exp(model.log_likelihood(table.assign(mode="rail"), params))
    np.testing.assert_allclose(share.sel(alt="rail").squeeze(), expected, atol=0.015)
    np.testing.assert_allclose(share.sum("alt"), 1)
    assert (share.sel(alt="car").squeeze()[(table["slope"] >= 0.5).to_numpy()] == 0).all()


def test_binary_shares_are_the_closed_form():
    fit = bc.Fit.from_estimates(bc.Probit("y", {"no": 0, "yes": "b_slope * slope"}), {"b_slope": 1.3})
    share = bc.forecast(fit, people(20), draws=1, individual=True).individual["share"]
    np.testing.assert_allclose(share.sel(alt="yes").squeeze(), stats.norm.cdf(1.3 * people(20)["slope"]))


def test_set_statistics_count_sizes_and_pairs():
    sizes, pairs = set_statistics(np.array([[1.0, 1, 0], [1, 0, 0], [1, 1, 0]]), np.array([1.0, 1, 2]))
    np.testing.assert_allclose(sizes, [0.5, 0, 0.25, 0.25])
    np.testing.assert_allclose(pairs, [0.25, 0.5, 0.25])


@pytest.fixture(scope="module")
def fit():
    return MODEL.replace(points=16).fit(
        survey(400), chains=2, draws=100, tune=60, thin=1, cores=1, seed=1, progress=False
    )


def test_a_saved_fit_gives_the_same_forecast(fit, tmp_path):
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    first, second = (bc.forecast(f, scenarios={"dense": {"density": 2}}, draws=3, seed=1) for f in (fit, loaded))
    assert loaded.model == fit.model
    assert first.aggregate.equals(second.aggregate)


def test_the_report_shows_instruments_correlations_and_sets(fit):
    sections = {section.title: section.parts for section in fit.model.sections(fit)}
    assert sections["First-stage strength"][1].loc["density", "F"] > 100
    learnt = sections["Correlations of the errors"][2]["learnt"]
    assert learnt["cov_in[bus, density]"] > 0.75 > learnt["rho[car]"]
    for table in sections["Set sizes, and pairs considered together"][2:]:
        assert table["observed"].between(table["lower"], table["upper"]).all()


def test_loo_is_below_the_likelihood_by_about_the_number_of_parameters(fit):
    assert 0.5 < (fit.statistics["log_likelihood"] - fit.loo().elpd) / len(TRUTH) < 1.3


def test_blank_utilities_outside_the_set_stop_a_forecast_but_not_the_checks_of_sets():
    table = survey(300)
    table["cost_bus"] = table["cost_bus"].where(table["in_bus"] == 1)
    fit = MODEL.replace(points=8).fit(table, draws=20, tune=20, chains=1, seed=1, progress=False)
    assert "share" not in fit.problem.describe(fit.problem.observed())
    assert "Set sizes, and pairs considered together" in [section.title for section in fit.model.sections(fit)]
    with pytest.raises(bc.DataError, match="cost_bus"):
        bc.forecast(fit)
