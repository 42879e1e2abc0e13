"""What users' diaries hold, right and wrong."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.families.mdcev.variants import VARIANTS, people
from tests.reference_data import reference_table

MODEL, PARAMS = VARIANTS["log"]
ORDERED, ORDERED_PARAMS = VARIANTS["episodes"]


@pytest.fixture(scope="module")
def data():
    return MODEL.simulate(people(400), PARAMS, seed=1)


def with_row(data, **values):
    changed = data.astype(dict.fromkeys(values, object) if "text" in values.values() else {})
    changed.loc[7, list(values)] = list(values.values())
    return changed


@pytest.mark.parametrize(
    ("changes", "row", "message"),
    [
        ({}, {"qa": -1.0}, "'qa' is negative in row 7"),
        ({}, {"qa": np.nan}, "'qa' is missing .* row 7"),
        ({}, {"qb": "text"}, "'qb' must hold finite numbers.* row 7"),
        ({}, {"qa": 9.0}, "more than the budget .* row 7"),
        ({}, {"qa": 10 / 1.3, "qb": 0.0}, "leave nothing .* row 7.*outside='linear'"),
        ({"available": {"a": "(id != 7)"}}, {"qa": 1.0, "qb": 0.0}, "'qa'.* row 7, where 'a' is unavailable"),
        ({"prices": "1.0 * (id != 7)"}, {}, "price of 'a' is not positive in row 7"),
        ({"maximum": {"a": 1}}, {}, "'qa'.* above its maximum of 1 in .*over_maximum='recode'"),
        ({"minimum": "1.0 * (id == 7)"}, {"qa": 0.5, "qb": 0.5}, "Two or more amounts .* row 7.*Lower minimum="),
        ({"minimum": "1.0 * (id == 7)", "outside": "linear"}, {"qa": 0.5, "qb": 0.0}, "row 7, beside a linear"),
        ({"minimum": 3, "maximum": 2}, {}, "maximum of 'a' is below its minimum"),
        ({"outside": None}, {}, "fall short of the budget"),
    ],
)
def test_bad_data_names_the_column_the_rows_and_the_remedy(data, changes, row, message):
    with pytest.raises(bc.DataError, match=message):
        MODEL.replace(**changes).check(with_row(data, **row))


def test_recoding_moves_the_excess_outside_and_says_so(data):
    model, before = MODEL.replace(maximum={"a": "p80"}, over_maximum="recode"), data.copy()
    cap = np.percentile(data["qa"][data["qa"] > 0], 80)
    with pytest.warns(bc.DataNotice, match=f"{(data['qa'] > cap).sum()} amounts were recoded"):
        fit = model.fit(data, "ml")
    pd.testing.assert_frame_equal(data, before)
    by_hand = MODEL.replace(maximum={"a": cap}).fit(data.assign(qa=data["qa"].clip(upper=cap) * (1 - 1e-9)), "ml")
    np.testing.assert_allclose(fit.estimates, by_hand.estimates, rtol=1e-5)
    forecast = bc.forecast(fit, people(300, seed=5), draws=3, individual=True, seed=1)
    assert forecast.individual["quantity"].sel(alt="a").max() == cap


def test_a_cap_column_may_be_infinite_or_zero(data):
    caps = data.assign(cap=np.where(data["qa"] > 0, np.inf, 0.0))
    unavailable = MODEL.replace(available={"a": "qa > 0"}).log_likelihood(data, PARAMS)
    np.testing.assert_allclose(MODEL.replace(maximum={"a": "cap"}).log_likelihood(caps, PARAMS), unavailable)


def test_a_total_that_misses_the_budget_by_rounding_does_no_harm():
    days = pd.DataFrame({"work": [480, 0, 300], "home": [959, 1441, 1140]})
    params = {"asc[home]": 0.5, "gamma[work]": 100, "gamma[home]": 200, "sigma": 1}
    with_budget, without = (bc.MDCEV(["work", "home"], budget, outside=None) for budget in (1440, None))
    np.testing.assert_allclose(with_budget.log_likelihood(days, params), without.log_likelihood(days, params))


def test_long_data_with_missing_rows_is_wide_data_with_availability(data):
    wide = data.assign(open=1.0 * ((data["qb"] > 0) | (data["id"] % 2 == 0)))
    long = wide.rename(columns={"qa": "a", "qb": "b"}).melt(["id", "x", "open"], var_name="good", value_name="q")
    long = long.query("good == 'a' or open == 1").sample(frac=1, random_state=0)
    found = MODEL.replace(quantities="q", case="id", alternative="good").log_likelihood(long, PARAMS)
    np.testing.assert_allclose(found.sort_index(), MODEL.replace(available={"b": "open"}).log_likelihood(wide, PARAMS))


@pytest.mark.parametrize("prices", [None, {"a": 2}])
def test_alphas_and_sigma_are_not_both_identified_unless_prices_vary(data, prices):
    model = MODEL.replace(prices=prices, budget=30, outside="power", profile="alpha")
    with pytest.raises(bc.ModelError, match=r"alpha\[a\].* and sigma are not identified"):
        model.check(data)
    assert model.replace(fixed={"sigma": 1}).check(data) == []


@pytest.mark.parametrize(("amount", "words"), [("0.0", "Nobody"), ("0.1 + qa / 2", "Everybody")])
def test_a_good_that_nobody_or_everybody_consumes(data, amount, words):
    data = data.assign(qa=data.eval(amount), qb=data["qb"] / 2)
    with pytest.raises(bc.ModelError, match=rf"{words} consumes 'a'.*gamma\[a\]"):
        MODEL.fit(data, "ml")
    assert "asc[a]" in MODEL.check(data)[0]


def test_minutes_and_hours_give_the_same_posterior(data):
    fits = [
        MODEL.replace(budget=10 * unit).fit(
            data.assign(qa=data["qa"] * unit, qb=data["qb"] * unit), seed=1, progress=False
        )
        for unit in (1, 60)
    ]
    first, second = (fit.estimates for fit in fits)
    expected = first - np.log(60) * first.index.str.startswith("asc") + 59 * first * first.index.str.startswith("gamma")
    assert ((second - expected).abs() < 0.01 * fits[1].summary()["sd"]).all()


def diary(*episodes):
    return pd.DataFrame(episodes, columns=["id", "activity", "minutes"]).assign(x=0.5)


def test_diaries_in_clock_order_with_ties_and_people_who_did_nothing():
    kept = diary(("p", "a", 0.5), ("q", "home", 10), ("p", "home", 8), ("p", "a", 1.5), ("r", "a", 1), ("r", "a", 1))
    observed = ORDERED.bind(kept).observed()
    np.testing.assert_array_equal(observed[0], [[1.5, 0, 1], [0.5, 0, 1]])
    assert list(ORDERED.log_likelihood(kept, ORDERED_PARAMS).dropna().index) == ["p", "q", "r"]


def test_extra_episodes_are_refused_with_counts_or_merged_with_a_note():
    kept = diary((1, "a", 1.0), (1, "a", 0.9), (1, "a", 0.8), (2, "a", 1.0))
    with pytest.raises(bc.DataError, match=r"more than 2 episodes in case 1: 1 with 3.*extra_episodes='merge'"):
        ORDERED.log_likelihood(kept, ORDERED_PARAMS)
    with pytest.warns(bc.DataNotice, match="1 shortest were merged"):
        merged = ORDERED.replace(extra_episodes="merge").log_likelihood(kept, ORDERED_PARAMS)
    np.testing.assert_allclose(
        merged, ORDERED.log_likelihood(diary((1, "a", 1.7), (1, "a", 1), (2, "a", 1)), ORDERED_PARAMS)
    )


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (diary((1, "a", 1), (1, "home", 12)), "sums to more than the budget in case 1"),
        (diary((1, "a", np.nan)), "durations of 0 or more"),
        (diary((1, None, 1)), "'activity' is missing in row 0"),
        (diary((1, "a", 1), (1, "home", 2)).assign(x=[1, 2]), "'x' varies within case 1"),
    ],
)
def test_bad_diaries(kept, message):
    with pytest.raises(bc.DataError, match=message):
        ORDERED.log_likelihood(kept, ORDERED_PARAMS)


def test_episodes_must_share_their_bounds():
    with pytest.raises(bc.ModelError, match="share their maximum="):
        ORDERED.replace(maximum="2 / episode")


@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
def test_real_diaries_whose_episodes_come_in_pairs():
    diaries = reference_table("atus_episodes.csv").query("person < 4000")
    model = bc.OMDCEV(
        "person",
        "activity",
        "minutes",
        {"travel": 4, "eating": 3},
        1440,
        maximum="p90",
        over_maximum="recode",
        extra_episodes="merge",
    )
    with pytest.warns(bc.FitWarning, match=r"flat on one side of asc\[travel, 1\]"):
        point = model.fit(diaries, "ml")
    posterior = model.fit(diaries, seed=1, progress=False)
    assert posterior.doubts == []
    table = posterior.summary().filter(like="gamma", axis=0)
    assert ((table["mean"] - point.estimates[table.index]).abs() < table["sd"]).all()
