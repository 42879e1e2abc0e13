"""Layouts that mean the same give the same, and mistakes are named before any sampling."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.families.logit.surveys import MODES, TRUTH, UTILITIES, maximised, sampled, trip_logit, trips

CODES = {"car": 10, "bus": 20, "tram": 30, "walk": 40}
LONG = bc.Logit(
    "chosen", UTILITIES.replace("_{alt}", ""), alternatives=MODES, case="trip", alternative="alt", person="id"
)


@pytest.fixture(scope="module")
def wide():
    return trip_logit().simulate(trips(100, 3), TRUTH, seed=1).assign(trip=lambda d: d.index % 3)


@pytest.fixture(scope="module")
def long(wide):
    rows = pd.wide_to_long(wide, ["time", "cost", "on"], ["id", "trip"], "alt", "_", r"\w+").reset_index()
    return rows[rows["on"] == 1].assign(chosen=lambda d: 1 * (d["mode"] == d["alt"])).reset_index(drop=True)


def test_every_layout_gives_the_same_estimates(wide, long):
    expected = maximised(trip_logit(), wide).estimates
    layouts = [
        (trip_logit(), wide.sample(frac=1, random_state=0).set_axis(["x"] * len(wide))),
        (trip_logit(), wide.fillna(-999)),
        (trip_logit(), wide.assign(mode=" " + wide["mode"].str.upper())),
        (trip_logit(codes=CODES), wide.assign(mode=wide["mode"].map(CODES) * 1.0)),
        (trip_logit(weight="w"), wide.assign(w=3e6)),
        (trip_logit(reference="car").replace(alternatives=None), wide),
        (LONG, long.sample(frac=1, random_state=0).assign(id=lambda d: "p" + d["id"].astype(str))),
        (LONG, long.assign(chosen=long["chosen"].map({0: "No", 1: "yes"}))),
        (LONG, long.assign(chosen=long["chosen"] == 1)),
        (LONG.replace(choice="mode"), long),
        (LONG.replace(codes=CODES), long.assign(alt=long["alt"].map(CODES))),
    ]
    for model, data in layouts:
        np.testing.assert_allclose(maximised(model, data).estimates[expected.index], expected, atol=1e-6)


def test_simulated_long_and_coded_data_can_be_read_back(wide, long):
    drawn = LONG.simulate(long.drop(columns="chosen"), TRUTH, seed=2)
    coded = trip_logit(codes=CODES).simulate(wide.drop(columns="mode"), TRUTH, seed=2)
    assert drawn.loc[drawn["chosen"] == 1, "alt"].map(CODES).tolist() == coded["mode"].tolist()


def test_units_do_not_change_the_posterior(wide):
    in_yen = wide.assign(**{f"cost_{mode}": wide[f"cost_{mode}"] * 1e6 for mode in MODES})
    tidy, table = sampled(trip_logit(), wide).summary(), sampled(trip_logit(), in_yen).summary()
    table.loc["b_cost"] *= 1e6
    np.testing.assert_allclose((table["mean"] - tidy["mean"]) / tidy["sd"], 0, atol=0.25)


def test_statistics(wide):
    fit = maximised(trip_logit(), wide)
    offered = wide[[f"on_{mode}" for mode in MODES]].sum(axis=1)
    b = fit.estimates
    v = pd.DataFrame(
        {m: b.get(f"asc[{m}]", 0) + b["b_time"] * wide[f"time_{m}"] + b["b_cost"] * wide[f"cost_{m}"] for m in MODES}
    )
    assert fit.statistics["null_log_likelihood"] == pytest.approx(-np.log(offered).sum())
    assert fit.statistics["hit_rate"] == pytest.approx((v.idxmax(axis=1) == wide["mode"]).mean())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"mode": lambda d: d["mode"].mask(d.index < 2, "99")},
            r"^The column 'mode' holds '99' \(2 rows\) in 2 rows \(0, 1\)",
        ),
        ({"mode": lambda d: d["mode"].mask(d.index == 4)}, r"missing \(1 row\) in row 4"),
        ({"mode": "car", "on_car": lambda d: d.index != 7}, "'car' is chosen but not available in row 7"),
        ({f"on_{m}": lambda d, m=m: d[f"on_{m}"] * (d.index != 5) for m in MODES}, "^Nothing is available in row 5"),
        ({"time_car": lambda d: d["time_car"].mask(d.index == 3, np.inf)}, "'time_car' must hold finite .* row 3"),
    ],
)
def test_mistakes_in_wide_data(wide, columns, message):
    with pytest.raises(bc.DataError, match=message):
        trip_logit().check(wide.assign(**columns))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: pd.concat([d, d.iloc[[0]]]), r"stands twice in case \(0, 0\)"),
        (lambda d: d.assign(chosen=d["chosen"] * (d["id"] != 1)), "no alternative as chosen in 3 cases"),
        (
            lambda d: d.assign(chosen=d["chosen"].mask(d["id"] == 1, 1)),
            "more than one alternative as chosen in 3 cases",
        ),
        (lambda d: d.assign(chosen=d["chosen"].mask(d.index == 2, 9)), r"'9' \(1 row\) in row 2"),
    ],
)
def test_mistakes_in_long_data(long, change, message):
    with pytest.raises(bc.DataError, match=message):
        LONG.check(change(long))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"utilities": UTILITIES + " + b_age * age"}, "b_age is not identified: its term is equal across"),
        ({"utilities": {mode: f"asc_{mode}" for mode in MODES}}, "asc_car, asc_bus, asc_tram, asc_walk are not"),
        ({"utilities": UTILITIES + " + b_hours * time_{alt} / 60"}, "b_time, b_hours are not identified"),
        ({"nests": {"all": MODES}}, r"lambda\[all\] is not identified"),
        ({"nests": {"a": ["bus", "tram"], "b": ["bus", "car"]}}, "lists bus more than once"),
        ({"nests": {"a": ["bus", "trams"]}}, "Did you mean 'tram'"),
        ({"nests": {"a": "bus"}}, "takes a list"),
        ({"nests": {"a": ["bus", "tram"]}, "fixed": {"lambda": 2}}, "between 0 and 1"),
        ({"codes": dict.fromkeys(MODES, 1)}, "different values"),
        ({"reference": "boat"}, "is not an alternative"),
        ({"case": "trip"}, "both case= and alternative="),
        ({"shared_lambda": True}, "needs nests="),
    ],
)
def test_mistakes_in_the_model(wide, keywords, message):
    with pytest.raises(bc.ModelError, match=message):
        trip_logit(**keywords).check(wide)


@pytest.mark.parametrize(
    ("change", "extra", "message"),
    [
        (lambda d: d[d["mode"] != "tram"], "", r"Nobody chose 'tram', so asc\[tram\] can rest"),
        (lambda d: d[d["mode"] != "car"], "", r"Nobody chose 'car', so asc\[bus\], asc\[tram\], asc\[walk\] can rest"),
        (
            lambda d: d.assign(rain=(d.index % 7 == 0) & (d["mode"] == "car")),
            " + b_rain * rain * (alt == 'car')",
            r"\(separation\) in .*, so b_rain can rest",
        ),
        (
            lambda d: d.assign(far=d["time_car"] + 5 * (d["mode"] == "car")),
            " + b_far * far * (alt == 'car')",
            r"\(separation\) in .*b_far",
        ),
    ],
)
def test_what_the_data_cannot_bound_warns_and_stops_ml(wide, change, extra, message):
    model = trip_logit(UTILITIES + extra)
    with pytest.raises(bc.DataError, match=message):
        model.fit(change(wide), "ml")
    with pytest.warns(bc.FitWarning) as caught:
        model.fit(change(wide), draws=20, tune=20, chains=1, seed=1, progress=False)
    assert "nothing but the prior" in str(caught[0].message)


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_a_lambda_against_one_is_said_in_plain_words(method):
    truth = TRUTH | {"lambda[a]": 0.3}
    data = trip_logit(nests={"a": ["bus", "tram"]}).simulate(trips(1_500), truth, seed=1)
    right, wrong = (sampled(trip_logit(nests={"a": ["bus", other]}), data, method=method) for other in ("tram", "car"))
    assert "lambda[a] is pressed against its bound of 1" in repr(wrong)
    assert "pressed" not in repr(right)
