import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lambertw, logsumexp, softmax

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.examples.housing import INCOMES
from tests.forecasting.commuters import (
    LOGIT,
    LONG_LOGIT,
    PARAMS,
    as_long,
    commuters,
    diarists,
    given,
    shares,
    utilities,
)

DATA = commuters(40)
# The bus fare is lowered from 8, at the public's expense.
CHEAP_BUS = {"policy": {"cost_bus": (1, 8)}, "maximize": "share[bus]", "spend": {"bus": "8 - cost_bus"}, "budget": 40}
REVENUE = {"policy": {"cost_rail": (0, 20)}, "maximize": "cost_rail * share[rail]"}

pytestmark = pytest.mark.filterwarnings("ignore:The policy sets")


def optimize(fit, data=DATA, **keywords):
    return bc.optimize(fit, data, **{"seed": 1, "progress": False} | keywords)


def housing_by_hand(data, town, group):
    """Households kept, expected utility and the outlay, each by policy, from the example's equations."""
    t, totals = examples.truth("housing"), np.zeros((3, len(town)))
    second = 1 / (1 + np.exp(-t["asc_class[2]"] - t["b_elderly[2]"] * data.elderly.values))
    waits = data[["wait_away", "wait_town", "wait_group", "wait_public"]].values.T[..., None]
    subsidies = np.array(np.broadcast_arrays(data.subsidy_away.values[:, None], town, group, 0))
    offered = np.array([data.can_rebuild, data.can_rebuild, *np.ones((2, len(data)))])[..., None]
    for (c, member), (income, chance) in itertools.product({1: 1 - second, 2: second}.items(), INCOMES.items()):
        constants = np.array([0, t["asc[town]"], t["asc[group]"], t["asc[public]"] + t["b_income"] * income])
        e = offered * np.exp(constants[:, None, None] + t[f"b_subsidy[{c}]"] * subsidies + t[f"b_wait[{c}]"] * waits)
        weight, p = member * np.where(data.income.isna(), chance, data.income == income), e / e.sum(axis=0)
        totals += weight @ np.array([1 - p[0], np.log(e.sum(axis=0)), town * p[1] + group * p[2]])
    return totals / np.array([[len(data)], [len(data)], [1]])


def grid_of_policies(data, budget):
    """A square grid, and a finer one along the edge of the budget, where a square one is too coarse."""
    town, group = np.linspace(0, 5, 501), np.zeros(501)
    for step in 5 / 2 ** np.arange(1, 25):
        group += step * (housing_by_hand(data, town, group + step)[2] <= budget)
    return np.hstack([[town, group], np.reshape(np.meshgrid(*[np.linspace(0, 5, 51)] * 2), (2, -1))])


@pytest.mark.parametrize(("aim", "row", "budget"), [("1 - share[away]", 0, 330), ("logsum", 1, 100)])
def test_on_the_housing_example_it_matches_a_fine_grid(aim, row, budget):
    data, fit = examples.data("housing").head(100), given(examples.model("housing"), examples.truth("housing"))
    spend = {"town": "subsidy_town", "group": "subsidy_group"}
    best = optimize(fit, data, policy=dict.fromkeys(spend.values(), (0, 5)), maximize=aim, spend=spend, budget=budget)
    policies = grid_of_policies(data, budget)
    grid, found = housing_by_hand(data, *policies), housing_by_hand(data, *best.policy.values[:, None])[:, 0]
    summit = np.where(grid[2] <= budget, grid[row], -np.inf).argmax()
    assert_allclose(best.summary().loc[["aim", "outlay"], "mean"], found[[row, 2]], rtol=1e-9)
    assert found[2] <= budget
    assert found[row] == pytest.approx(grid[row, summit], abs=1e-6)
    assert_allclose(best.policy, policies[:, summit], atol=0.03)


def test_the_fare_of_most_revenue_is_the_closed_form():
    one = commuters(1)
    v = utilities(one.assign(cost_rail=0))[0]
    expected = (1 + lambertw(np.exp(v[2] - logsumexp(v[:2]) - 1)).real) / 0.3
    assert optimize(given(), one, **REVENUE).policy["cost_rail"] == pytest.approx(expected, rel=1e-3)
    long = optimize(
        given(LONG_LOGIT), as_long(one), policy={"cost[rail]": (0, 20)}, maximize="cost[rail] * share[rail]"
    )
    assert long.policy["cost[rail]"] == pytest.approx(expected, rel=1e-3)


def test_the_higher_of_two_summits_is_found():
    params = {k: v for k, v in PARAMS.items() if k != "b_cost"} | {"b_cost[1]": -1.0, "b_cost[2]": -0.05}
    fit = given(bc.LatentClass(LOGIT, classes=2, shared=["asc", "b_time"]), params | {"asc_class[2]": np.log(1 / 6)})
    fares, free = np.linspace(0, 40, 801), DATA.assign(cost_rail=0)
    revenue = np.zeros(801)
    for b, weight in ((-1, 6 / 7), (-0.05, 1 / 7)):
        v = utilities(free, PARAMS | {"b_cost": b}) + b * fares[:, None, None] * [0, 0, 1]
        revenue += weight * fares * softmax(v, axis=2)[..., 2].mean(axis=1)
    assert (np.diff(np.sign(np.diff(revenue))) < 0).sum() == 2
    best = optimize(fit, **REVENUE | {"policy": {"cost_rail": (0, 40)}})
    assert best.policy["cost_rail"] == pytest.approx(fares[revenue.argmax()], abs=0.05)


def test_each_segment_gets_its_own_policy():
    best = optimize(given(), **REVENUE, by="region", weight="factor").policy
    for region, group in DATA.groupby("region"):
        alone = optimize(given(), group, **REVENUE, weight="factor").policy["cost_rail"]
        assert best["cost_rail", region] == pytest.approx(alone, rel=0.01)


def test_the_budget_depends_on_take_up_and_on_the_weights():
    fare = brentq(lambda f: (8 - f) * DATA.factor @ shares(DATA.assign(cost_bus=f))[:, 1] - 4_000, 1, 8)
    best = optimize(given(), **CHEAP_BUS | {"budget": 4_000}, weight="factor")
    assert best.policy["cost_bus"] == pytest.approx(fare, abs=1e-4)
    same = {"maximize": None, "minimize": "1 - share[bus]", "spend": "(8 - cost_bus) * share[bus]", "budget": 4_000}
    other = optimize(given(), **CHEAP_BUS | same, weight="factor")
    assert other.draws["gain"][0] == pytest.approx(best.draws["gain"][0], abs=1e-5)


def test_the_result_is_judged_on_draws_that_the_search_did_not_see():
    fit = given(relative_sd=0.1)
    fit.idata["posterior"]["b_cost"].values[:] = np.repeat([-0.3, -0.6], 2_000)
    for name, value in (("b_time", -0.04), ("asc", [-0.4, 0.2])):
        fit.idata["posterior"][name].values[:] = value
    best = optimize(fit, **CHEAP_BUS, draws=10)
    assert best.policy["cost_bus"] == pytest.approx(optimize(given(), **CHEAP_BUS).policy["cost_bus"], abs=1e-4)
    after, before = (shares(d, PARAMS | {"b_cost": -0.6})[:, 1].mean() for d in (DATA.assign(**best.policy), DATA))
    assert_allclose(best.draws["gain"], after - before)


def test_a_stated_probability_holds_on_unseen_draws():
    fit = given(relative_sd=0.3)
    expected, safe = optimize(fit, **CHEAP_BUS), optimize(fit, **CHEAP_BUS, probability=0.9)
    noise = np.sqrt(1 / 200 + 1 / 500)
    assert expected.overspending == pytest.approx(0.5, abs=3 * 0.5 * noise)
    assert safe.overspending == pytest.approx(0.1, abs=3 * 0.3 * noise)
    assert safe.summary().loc["overspending", "mean"] == (safe.draws["outlay"] > 40).mean()


def test_a_lower_tail_gives_up_some_mean_for_a_better_worst_case():
    fit = given(relative_sd=0.4)
    bold, careful = (optimize(fit, **REVENUE, tail=tail).draws["aim"].sort_values() for tail in (None, 0.1))
    assert careful.mean() < bold.mean()
    assert careful.head(50).mean() > bold.head(50).mean()


def test_amounts_of_an_mdcev_are_optimised_with_shared_random_numbers():
    model = bc.MDCEV(["gym", "cinema"], 100, "asc[alt]", prices={"gym": "fee"})
    params = {"asc[gym]": -3.5, "asc[cinema]": -4, "gamma[gym]": 5, "gamma[cinema]": 8, "sigma": 0.5}
    fit, people = given(model, params), pd.DataFrame({"fee": np.full(300, 2.0)})
    best = optimize(
        fit, people, policy={"fee": (0.2, 2)}, maximize="quantity[gym]", spend={"gym": "2 - fee"}, budget=1500, draws=20
    )
    fee = {"best": dict(best.policy)}
    check = (
        bc.forecast(fit, people, fee, seed=7, progress=False)
        .aggregate["total_quantity"]
        .sel(scenario="best", alt="gym")
    )
    outlays = (2 - best.policy["fee"]) * check
    assert abs(outlays.mean() - 1500) < 4 * outlays.std() / np.sqrt(20)
    assert best.summary().loc["gain", "lower"] > 0


def test_the_frontier_rises_passes_through_the_result_and_is_plotted():
    best = optimize(given(), **CHEAP_BUS)
    frontier = best.frontier
    assert frontier["gain"].is_monotonic_increasing
    assert_allclose(frontier["outlay"], frontier.index, atol=1e-3)
    assert list(frontier["policy[cost_bus]"].iloc[[0, -1]]) == [8, 1]
    assert frontier.loc[40, "policy[cost_bus]"] == best.policy["cost_bus"]
    assert_allclose(best.plot().axes[0].lines[0].get_ydata(), frontier["gain"])


def test_a_policy_outside_the_datas_range_is_said_to_be():
    with pytest.warns(bc.FitWarning, match=r"'cost_bus' to 0, outside the range of this data, 1\.\d+ to 7\.\d+"):
        best = optimize(given(), policy={"cost_bus": (0, 5), "cost_car": (4, 4)}, maximize="share[bus]")
    assert "outside the range" in repr(best)
    assert dict(best.policy) == {"cost_bus": 0, "cost_car": 4}
    assert not optimize(given(), **CHEAP_BUS).doubts


def test_a_tail_that_rests_on_too_few_draws_is_said_to():
    with pytest.warns(bc.FitWarning, match="draws=500"):
        optimize(given(relative_sd=0.1), **CHEAP_BUS, probability=0.99, draws=20)


def test_a_gap_in_the_price_of_what_is_unavailable_costs_nothing():
    data, fit = DATA.assign(grant=np.where(DATA.young, 1.0, np.nan)), given(LOGIT.replace(available={"bus": "young"}))
    keywords = CHEAP_BUS | {"spend": {"bus": "grant"}, "budget": 6}
    assert optimize(fit, data, **keywords).draws["outlay"][0] == pytest.approx(6, abs=1e-4)
    with pytest.raises(bc.DataError, match="spend= is not finite in"):
        optimize(given(), data, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"policy": {"cost_bus": (1, 4)}, "budget": 1}, r"No policy .* budget of 1 .* least outlay is \d\d\."),
        ({"maximize": "share[bus] + share[car] + share[rail]"}, "cannot move the aim"),
        ({"maximize": "time_bus"}, "cannot move the aim"),
        ({"maximize": "share[buss]"}, "Did you mean 'bus'"),
        ({"maximize": "shares[bus]"}, "Did you mean 'share'"),
        ({"maximize": "share"}, r"share\[car\]"),
        ({"maximize": None}, "one of maximize= and minimize="),
        ({"policy": {"factor": (0, 1)}}, "does not use a column 'factor'"),
        ({"policy": {"cost_bus": (5, 0)}}, "the lower first"),
        ({"policy": {"cost_bus": (0, np.inf)}}, "finite"),
        ({"policy": {"cost_bus": (1, 1)}}, "nothing to choose"),
        ({"policy": {"cost_bus": (0, 1), "cost_{alt}": (0, 1)}}, "twice"),
        ({"policy": {"young": (0, 1)}}, "every policy within the bounds"),
        ({"spend": None}, "needs spend="),
        ({"spend": {"tram": 1}, "maximize": "x"}, "2 problems"),
        ({"budget": None, "probability": 0.9}, "Give that too"),
        ({"probability": 90}, "between 0 and 1"),
        ({"budget": "40"}, "finite number"),
        ({"maximise": "logsum"}, "Did you mean 'maximize'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(bc.ModelError, match=message):
        optimize(given(LOGIT.replace(available={"rail": "young"})), **CHEAP_BUS | keywords)


def test_a_measure_that_the_model_lacks_is_named():
    with pytest.raises(bc.ModelError, match="none of the measures quantity"):
        optimize(*diarists(), policy={"weekend": (0, 1)}, maximize="logsum")
