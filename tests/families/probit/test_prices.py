"""An endogenous price for each alternative, long or wide, against a simulator that shares no code with the package."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeschoice as bc

SHOPS = ["a", "b", "c"]
WIDE = bc.Probit(
    "shop",
    "asc[alt] + b_price * price_{alt}",
    alternatives=SHOPS,
    available="open_{alt}",
    endogenous={"price_{alt}": "asc_price[alt] + b_tax * tax_{alt}"},
)
SPELLED = WIDE.replace(endogenous={f"price_{j}": f"asc_price[{j}] + b_tax * tax_{j}" for j in SHOPS})
LONG = bc.Probit(
    "chosen",
    "asc[alt] + b_price * price",
    alternatives=SHOPS,
    case="id",
    alternative="alt",
    endogenous={"price": "asc_price[alt] + b_tax * tax"},
)
ASC, LEVEL = np.array([0.0, 0.4, -0.3]), np.array([2.0, 3.0, 2.5])
# Each shop's unseen quality adds 0.5 to its utility and 0.8 to its price. All prices share a shock of 0.6.
TRUTH = {"asc[b]": 0.4, "asc[c]": -0.3, "b_price": -0.7, "b_tax": 0.9, "cov[b, c]": 0.5, "cov[c, c]": 1.0}
TRUTH |= {f"asc_price[{j}]": level for j, level in zip(SHOPS, LEVEL, strict=True)}
TRUTH |= {f"cov[{j}, price_{k}]": 0.4 * ((j == k) - (k == "a")) for j in "bc" for k in SHOPS}
TRUTH |= {f"cov[price_{j}, price_{k}]": 0.36 for j, k in ("ab", "ac", "bc")}
TRUTH |= {f"sigma[price_{j}]": 1.0 for j in SHOPS}


def market(tax, rng):
    """Prices, and the utilities less the prices' effect, for cases by shops."""
    quality, taste = rng.normal(size=(2, *tax.shape))
    price = LEVEL + 0.9 * tax + 0.8 * quality + 0.6 * rng.normal(size=(len(tax), 1))
    return price, ASC + 0.5 * quality + 0.5 * taste


def choices(price, rest, is_open):
    return np.where(is_open, rest - 0.7 * price, -np.inf).argmax(axis=1)


def by_shop(**parts):
    return pd.DataFrame({f"{name}_{j}": x[:, k] for name, x in parts.items() for k, j in enumerate(SHOPS)})


def shopping(count, closed=0.25, seed=0):
    """A wide table, blank where a shop is closed. Any shop may be, the reference too."""
    rng = np.random.default_rng(seed)
    tax, is_open = rng.normal(size=(count, 3)), rng.random((count, 3)) >= closed
    is_open[~is_open.any(axis=1)] = True
    price, rest = market(tax, rng)
    table = by_shop(price=np.where(is_open, price, np.nan), tax=np.where(is_open, tax, np.nan), open=1 * is_open)
    return table.assign(shop=np.array(SHOPS)[choices(price, rest, is_open)])


def to_long(wide):
    long = pd.wide_to_long(
        wide.reset_index(names="id"), ["price", "tax", "open"], "id", "alt", "_", r"\w"
    ).reset_index()
    long = long.assign(chosen=1 * (long["shop"] == long["alt"])).query("open == 1").drop(columns=["shop", "open"])
    return long.sort_values("id", kind="stable", ignore_index=True)


@pytest.mark.parametrize("closed", [0.0, 0.25])
def test_long_wide_and_spelled_out_are_one_model(closed):
    wide = shopping(200, closed)
    expected = SPELLED.log_likelihood(wide, TRUTH)
    np.testing.assert_allclose(WIDE.log_likelihood(wide.fillna(-99), TRUTH), expected)
    long = to_long(wide).sample(frac=1, random_state=0)
    np.testing.assert_allclose(LONG.log_likelihood(long, TRUTH).sort_index(), expected)
    problems = [SPELLED.bind(wide), WIDE.bind(wide), LONG.bind(to_long(wide))]
    assert problems[0].space.describe() == problems[1].space.describe() == problems[2].space.describe()
    assert WIDE.check(wide) == SPELLED.check(wide) == LONG.check(long) == []


def test_one_alternatives_price_may_be_the_only_endogenous_one():
    wide, params = (
        shopping(100),
        {k: v for k, v in TRUTH.items() if not any(f"price{x}" in k for x in ("_a", "_c", "[a", "[c"))},
    )
    long = LONG.replace(endogenous={"price[b]": LONG.endogenous["price"]}).log_likelihood(to_long(wide), params)
    spelled = WIDE.replace(endogenous={"price_b": SPELLED.endogenous["price_b"]}).log_likelihood(wide, params)
    np.testing.assert_allclose(long, spelled)


def test_a_closed_shops_price_is_integrated_out():
    table = by_shop(
        price=np.array([[np.nan, 3.8, 2.0]]), tax=np.array([[np.nan, 0.5, -0.2]]), open=np.array([[0, 1, 1]])
    )
    errors, prices = np.array([0.35, -0.32]), np.array([[1.0, 0.36], [0.36, 1.0]])
    slopes = np.linalg.solve(prices, [0.4, -0.4])  # of b's utility less c's, on the two prices' errors
    lead = (0.7 - 0.7 * 1.8 + slopes @ errors) / np.sqrt(1 - slopes @ [0.4, -0.4])
    expected = stats.multivariate_normal(cov=prices).logpdf(errors) + stats.norm.logcdf(lead)
    assert WIDE.log_likelihood(table.assign(shop="b"), TRUTH).item() == pytest.approx(expected)


@pytest.fixture(scope="module")
def table():
    return to_long(shopping(3_000))


@pytest.fixture(scope="module")
def ml(table):
    return LONG.replace(points=32).fit(table, "ml")


def test_maximum_likelihood_recovers_the_truth_that_a_plain_probit_misses(table, ml):
    assert ml.doubts == []
    assert ((ml.estimates - pd.Series(TRUTH)) / ml.summary()["sd"]).abs().max(skipna=False) < 3
    naive = LONG.replace(endogenous=None, points=32).fit(table, "ml").summary().loc["b_price"]
    assert naive["lower"] > -0.6


@pytest.mark.filterwarnings("ignore:There are too few effective draws")
def test_the_posterior_is_where_the_likelihood_is(table, ml):
    fit = LONG.fit(table, chains=1, draws=400, tune=100, thin=1, seed=1, progress=False)
    ours, theirs = fit.summary(), ml.summary()
    assert ((ours["mean"] - theirs["mean"]) / theirs["sd"]).abs().max(skipna=False) < 0.5
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.2)


def test_simulate_draws_what_the_independent_simulator_does():
    theirs = to_long(shopping(30_000))
    ours = LONG.simulate(theirs.drop(columns=["price", "chosen"]), TRUTH, seed=1)
    moments = [t.groupby(["alt", "chosen"])["price"].agg(["mean", "std", "size"]) for t in (ours, theirs)]
    np.testing.assert_allclose(*moments, rtol=0.035)
    wide = WIDE.simulate(shopping(30_000), TRUTH, seed=1)
    np.testing.assert_allclose(to_long(wide)[["price", "chosen"]], ours[["price", "chosen"]])
    assert wide["price_a"].isna().equals(wide["open_a"] == 0)


@pytest.mark.parametrize("form", ["long", "wide", "no prices"])
def test_a_dearer_price_is_an_intervention_and_a_tax_passes_through(form):
    rng, wide = np.random.default_rng(1), shopping(4_000)
    tax, is_open = (np.tile(wide.filter(like=stub).fillna(0).to_numpy(), (50, 1)) for stub in ("tax", "open"))
    price, rest = market(tax, rng)
    changed = {"baseline": price, "taxed": price + np.array([0, 0.9, 0]), "set": np.where([0, 1, 0], 2.0, price)}
    model, data, of_b = (WIDE, wide, "{}_b") if form == "wide" else (LONG, to_long(wide), "{}[b]")
    scenarios = {
        "taxed": {of_b.format("tax"): "tax_b + 1" if form == "wide" else "tax + 1"},
        "set": {of_b.format("price"): 2.0},
    }
    data = data.drop(columns="price") if form == "no prices" else data
    fit = bc.Fit.from_estimates(model, TRUTH)
    shares = bc.forecast(fit, data, scenarios, draws=2, seed=1, progress=False).aggregate["share"].mean("draw")
    for name, prices in changed.items():
        expected = np.bincount(choices(prices, rest, is_open > 0)) / len(prices)
        np.testing.assert_allclose(shares.sel(scenario=name), expected, atol=0.015)


def test_a_saved_fit_forecasts_for_cases_in_which_the_prices_happen_to_be_equal(ml, table, tmp_path):
    few = table.query("id < 5").assign(price=2.0)
    bc.save(ml, tmp_path / "fit.nc")
    before, after = (
        bc.forecast(fit, few, draws=3, seed=1, progress=False) for fit in (ml, bc.load(tmp_path / "fit.nc"))
    )
    np.testing.assert_array_equal(before.aggregate["share"], after.aggregate["share"])


def test_an_opt_out_needs_no_price():
    long = to_long(shopping(200, closed=0.0))
    free = long.assign(price=long["price"].where(long["alt"] != "a", 0.0), tax=long["tax"].where(long["alt"] != "a"))
    assert LONG.check(free) == ["'price' never varies for 'a', so there it has no first stage."]
    by_dict = LONG.replace(utilities={"a": 0, "b": LONG.utilities, "c": LONG.utilities})
    assert set(by_dict.bind(free.replace({"price": {0.0: np.nan}})).free_labels) == set(LONG.bind(free).free_labels)


def test_prices_that_share_a_coefficient_need_an_instrument_that_differs_between_them():
    long = to_long(shopping(400, closed=0.0))
    long["fuel"] = long.groupby("id")["tax"].transform("mean")
    with pytest.raises(bc.ModelError, match=r"no excluded instrument.*differs between"):
        LONG.replace(endogenous={"price": "asc_price[alt] + b_fuel * fuel"}).check(long)
    by_shop = LONG.replace(endogenous={"price": "asc_price[alt] + b_fuel[alt] * fuel"})
    assert ["is weak" in doubt for doubt in by_shop.check(long)] == [True]
    assert by_shop.check(long.eval("price = price + fuel * (alt == 'b')")) == []


def test_a_prices_first_stage_needs_the_attributes_that_go_with_it():
    long = to_long(shopping(400)).assign(size=lambda t: np.random.default_rng(1).normal(size=len(t)))
    doubts = LONG.replace(utilities=LONG.utilities + " + b_size * size").check(long.eval("price = price + size"))
    assert [doubt.partition(",")[0] for doubt in doubts] == [
        f"The first stage of 'price_{j}' leaves out 'size'" for j in SHOPS
    ]


def test_a_blank_price_of_an_open_shop_is_named():
    long = to_long(shopping(50))
    with pytest.raises(bc.DataError, match=r"'price' is missing \(NaN\) in row 7\b"):
        LONG.check(long.assign(price=long["price"].mask(long.index == 7)))
