"""Alternatives that the fit never saw, and alternatives whose names do not matter."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import softmax

import bayeschoice as bc

PARAMS = {"b_x": 1.0, "b_price": -0.6}
MODEL = bc.Logit("y", "b_x * x + b_price * price", case="case", alternative="alt")
WIDE = bc.Logit("y", "b_x * x_{alt} + b_price * price_{alt}")
MARKET = pd.DataFrame({"case": 1, "alt": [1, 2, 3, 4, 5], "price": [1, 2, 3, 4, 2], "x": [0, 0.5, 1, 1.5, 0]})


def survey(cases=200, size=3, ids=None):
    """Simulated. With ``ids``, each case has its own few of that many alternatives."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"case": np.repeat(range(cases), size), "alt": np.tile(range(1, size + 1), cases)})
    table = table.assign(price=rng.uniform(1, 5, len(table)), x=rng.normal(size=len(table)))
    utility = table["x"] - 0.6 * table["price"] + rng.gumbel(size=len(table))
    table["y"] = 1 * (utility == utility.groupby(table["case"]).transform("max"))
    if ids:
        table["alt"] = np.concatenate([rng.choice(ids, size, replace=False) for _ in range(cases)])
    return table


def widened(table):
    wide = table.pivot(index="case", columns="alt", values=["x", "price"])
    wide = wide.set_axis([f"{name}_{alt}" for name, alt in wide.columns], axis=1)
    return wide.assign(y=table.query("y == 1")["alt"].to_numpy()) if "y" in table else wide


def fitted(model, data):
    return model.fit(data, "ml", draws=20, seed=1, progress=False)


def by_hand(fit, table):
    """Each row's probability, averaged over the fit's draws."""
    b = fit.draws[0].sel(label=["b_x", "b_price"]).to_numpy()
    e = pd.DataFrame(np.exp(table[["x", "price"]].to_numpy() @ b.T), table.index)
    return (e / e.groupby(table["case"]).transform("sum")).mean(axis=1)


def shares(fit, *arguments, **keywords):
    return bc.forecast(fit, *arguments, draws=20, seed=1, progress=False, **keywords).summary("share")["mean"]


@pytest.mark.parametrize("names", [[1, 2, 3, 4, 5], list("vwxyz"), [2, 3, 7, 8, 9]])
@pytest.mark.parametrize("model", [MODEL, MODEL.replace(alternative=None)], ids=["named", "unnamed"])
def test_a_market_of_five_from_a_survey_of_three(model, names):
    fit = fitted(model, survey())
    found = shares(fit, MARKET.assign(alt=names))["baseline"]
    np.testing.assert_allclose(found, by_hand(fit, MARKET))
    assert list(found.index) == list(map(str, names if model.alternative else range(1, 6)))


def test_a_scenario_brings_a_new_product():
    fit = fitted(MODEL, survey())
    found = shares(fit, MARKET.head(3), {"entry": MARKET, "exit": MARKET.tail(2)})
    np.testing.assert_allclose(found["baseline"], [*by_hand(fit, MARKET.head(3)), 0, 0])
    np.testing.assert_allclose(found["entry"], by_hand(fit, MARKET))
    np.testing.assert_allclose(found["exit"], [0, 0, 0, *by_hand(fit, MARKET.tail(2))])
    assert len(fit.elasticities("price", MARKET, draws=5)) == 25
    assert len(shares(fit)) == 3


def test_wide_data_brings_further_columns():
    fit = fitted(WIDE, widened(survey()))
    with pytest.warns(bc.DataNotice, match="columns for 4, 5 too"):
        np.testing.assert_allclose(shares(fit, widened(MARKET)), by_hand(fit, MARKET))
    named = widened(MARKET.assign(alt=list("vwxyz")))
    np.testing.assert_allclose(shares(fit, named, alternatives=list("vwx")), by_hand(fit, MARKET.head(3)))
    passed_over = widened(survey()).assign(x_4=0.0, price_4=1.0)
    assert len(shares(fitted(WIDE, passed_over), passed_over)) == 3


@pytest.mark.parametrize(
    ("keywords", "lacking"),
    [
        ({"utilities": "asc[alt] + b_price * price"}, r"asc\[4\], asc\[5\]"),
        ({"utilities": "b_price[alt] * price"}, r"b_price\[4\], b_price\[5\]"),
        ({"utilities": "b_x[alt, x_sign]"}, r"b_x\[4, 1\]"),
        ({"utilities": dict.fromkeys("123", "b_price * price")}, "nothing for '4'"),
    ],
)
def test_the_coefficient_that_is_lacking_is_named(keywords, lacking):
    fit = fitted(MODEL.replace(**keywords), survey().assign(x_sign=lambda d: 1 * (d.x > 0)))
    with pytest.raises(ValueError, match=lacking):
        shares(fit, MARKET.assign(x_sign=1))


def test_the_others_take_the_star():
    utilities = {"1": "asc_own + b_price * price", "*": "b_price * price"}
    model = MODEL.replace(utilities=utilities, available={"*": "x < 9"}, nests={"n": ["2", "3"]})
    given = bc.Fit.from_estimates(model, {"asc_own": 1.0, "b_price": -1.0, "lambda[n]": 1.0})
    np.testing.assert_allclose(shares(given, MARKET), softmax(np.eye(5)[0] - MARKET["price"]))
    fit = fitted(model.replace(nests=None), survey())
    assert len(shares(fit, MARKET)) == 5


def test_classes_and_random_tastes_take_new_alternatives():
    classes = {"b_x[1]": 1.0, "b_price[1]": -1.0, "b_x[2]": 0.0, "b_price[2]": 0.0, "asc_class[2]": 0.0}
    fit = bc.Fit.from_estimates(bc.LatentClass(MODEL), classes)
    fit.model.bind(survey(), fit.coding)
    np.testing.assert_allclose(shares(fit, MARKET), (softmax(MARKET.x - MARKET.price) + 0.2) / 2)
    assert shares(fitted(MODEL.replace(random={"b_x": "normal"}, points=8), survey()), MARKET).sum() == pytest.approx(1)


@pytest.mark.parametrize("ids", [60, 3_000, 10**6])
def test_ids_change_neither_the_fit_nor_the_size_of_its_arrays(ids):
    plain, data = fitted(MODEL, survey(size=6)), survey(size=6, ids=ids)
    named = data.assign(y=data["alt"].where(data["y"] == 1).groupby(data["case"]).transform("max"))
    for table in (data.sample(frac=1, random_state=0), named):
        fit = fitted(MODEL, table)
        pd.testing.assert_series_equal(fit.estimates, plain.estimates)
        assert fit.problem.observed().shape == (6, 200)
    some = data.head(120)
    right = by_hand(fit, some).groupby(some["alt"].astype(str)).sum() / 20
    np.testing.assert_allclose(shares(fit, some)["baseline"][right.index], right)
    assert MODEL.simulate(data.drop(columns="y"), PARAMS, seed=1).groupby("case")["y"].sum().eq(1).all()


def test_ids_that_never_recur():
    data = survey(900, 6).assign(alt=range(5_400))
    fit = fitted(MODEL, data)
    np.testing.assert_allclose(shares(fit, data), by_hand(fit, data) / 900)
    with pytest.warns(bc.DataNotice, match="places 1, 2"):
        assert len(shares(fit, data, individual=True)) == 6


def test_sums_by_id_are_those_of_alternatives_taken_one_by_one():
    data = survey(size=6, ids=90).assign(group=lambda d: d["case"] % 3, w=lambda d: d["case"] % 4)
    fit, uneven = fitted(MODEL, data), data.drop(data.index[::7]).sample(frac=1, random_state=0)
    entry = pd.concat([uneven, uneven.groupby("case").head(1).assign(alt=500)])
    keywords = {"by": "group", "weight": "w", "money": "price", "draws": 5, "seed": 1}
    scenarios = {"dear": {"price": "price + x"}, "entry": entry}
    quick, dense = (bc.forecast(fit, uneven, scenarios, individual=each, **keywords) for each in (False, True))
    xr.testing.assert_allclose(quick.aggregate, dense.aggregate.sel(alt=quick.aggregate["alt"]))
    assert quick.aggregate.sizes == dense.aggregate.sizes


def test_partitions_may_each_have_their_own_ids(tmp_path):
    data = survey(size=6, ids=150)
    fit = fitted(MODEL, data)
    for number in range(3):
        data[data["case"] // 70 == number].to_parquet(tmp_path / f"{number}.parquet")
    pd.testing.assert_series_equal(shares(fit, tmp_path).sort_index(), shares(fit, data).sort_index())


def test_mistakes_with_ids():
    data = survey(size=6, ids=3_000)
    with pytest.raises(bc.DataError, match="same 'alt' stands twice in case 0"):
        MODEL.check(data.assign(alt=data["alt"].mask(data.index < 2, 7)))
    with pytest.raises(bc.ModelError, match="needs both case= and alternative="):
        MODEL.replace(alternative=None, utilities="asc[alt]").check(data)
    uneven = data.drop(data.query("y == 0").index[::4])
    assert fitted(MODEL.replace(alternative=None), uneven).estimates.equals(fitted(MODEL, uneven).estimates)


def test_a_chosen_row_that_always_comes_first_raises_no_alarm(tmp_path):
    data = survey(size=6, ids=3_000).sort_values(["case", "y"], ascending=[True, False])
    fit = fitted(MODEL, data)
    assert not fit.doubts + fit.misses
    page = bc.report(fit, tmp_path / "report.html").read_text()
    assert "The alternatives of all the cases are grouped" in page
    assert "Shares, overall" not in page
