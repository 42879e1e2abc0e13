"""Data as users bring it, and the errors that they get."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.families.discrete_continuous.shipments import (
    FORMS,
    FREE,
    LOGGED,
    LOGIT,
    ROUTES,
    STRUCTURAL,
    STRUCTURAL_TRUTH,
    simulated,
)


@pytest.fixture
def data():
    return simulated("structural", 400)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("value", [np.nan, np.inf, "n/a"])
def test_a_missing_quantity_names_its_rows(form, value, data):
    data["tonnes"] = data["tonnes"].astype(object).mask(data.index.isin([3, 8]), value)
    with pytest.raises(bc.DataError, match=r"'tonnes'.*2 rows \(3, 8\)"):
        FORMS[form][0].fit(data)


def test_a_quantity_that_is_not_positive_stops_a_logarithm_and_is_noted_in_levels(data):
    data.loc[[2, 5], "tonnes"] = [0, -9]
    with pytest.raises(bc.DataError, match=r"'tonnes' is 0 or negative in 2 rows \(2, 5\).*quantity='tonnes'"):
        LOGGED.check(data)
    assert "negative in row 5" in FREE.check(data)[0]


@pytest.mark.parametrize("selectivity", ["sum_to_zero", "free"])
@pytest.mark.parametrize(
    ("utilities", "demand"),
    [
        ("asc[alt]", "asc_lot[alt] + b_budget * budget"),
        ("asc[alt] + b_k[alt] * bulk", "asc_lot[alt] + b_l[alt] * bulk"),
    ],
)
def test_selectivity_terms_that_the_demand_can_mimic_are_refused(selectivity, utilities, demand, data):
    logit = bc.Logit("route", utilities)
    model = bc.DiscreteContinuous(logit, quantity="tonnes", demand=demand, selectivity=selectivity)
    with pytest.raises(bc.ModelError, match=r"selectivity terms of r\[.*not identified.*asc_lot\[.*selectivity=None"):
        model.fit(data)
    assert model.replace(selectivity=None).check(data) == []


def test_collinear_demand_and_a_generic_constant_in_the_choice_are_reported_together(data):
    model = FREE.replace(
        logit=LOGIT.replace(utilities="b_same * budget + b_rate * rate_{alt}"), demand="asc + asc_l[alt]"
    )
    with pytest.raises(bc.ModelError, match=r"(?s)2 problems.*b_same is not identified.*asc, asc_l\["):
        model.check(data)


def test_an_income_that_never_varies_leaves_theta_unidentified(data):
    with pytest.raises(bc.ModelError, match=r"asc\[.*theta are not identified"):
        STRUCTURAL.check(data.assign(budget=700))


@pytest.mark.parametrize("form", ["free", "structural"])
def test_an_alternative_nobody_chose_rests_on_the_prior(form, data):
    model, data = FORMS[form][0], data[data["route"] != "ship_roro"]
    assert any("Nobody chose 'ship_roro'" in doubt and "sigma[ship_roro]" in doubt for doubt in model.check(data))
    for method in ("ml", "two-step"):
        with pytest.raises(bc.DataError, match="no finite estimate"):
            model.fit(data, method)


def test_quantities_that_do_not_vary(data):
    with pytest.raises(bc.DataError, match="one value only"):
        FREE.check(data.assign(tonnes=5))
    data.loc[data["route"] == "ship_roro", "tonnes"] = 40
    assert "same quantity, so sigma[ship_roro]" in FREE.check(data)[0]
    known = FREE.replace(demand=dict.fromkeys(ROUTES, "asc_lot[alt]") | {"ship_roro": 40})
    assert "same quantity, so sigma[ship_roro]" in known.check(data)[0]


@pytest.mark.parametrize("quantity", ["sqrt(tonnes)", "log(tonnes + 1)", "log10(tonnes)", "tonnes / 1000"])
def test_no_other_transformation_of_the_quantity_is_taken(quantity, data):
    with pytest.raises(bc.ModelError, match=r"a column, or log\(column\)"):
        FREE.replace(quantity=quantity).check(data)


@pytest.mark.parametrize(
    "keywords", [{"utilities": "asc[alt] + b_r * log(rate_{alt})"}, {"choice_terms": "asc_c[alt] + b_y[alt] * budget"}]
)
def test_price_and_income_cannot_act_outside_roys_identity(keywords, data):
    with pytest.raises(bc.ModelError, match="which is price or income"):
        STRUCTURAL.replace(**keywords).check(data)


def test_price_and_income_in_different_units_are_noted(data):
    assert "one unit of money" in STRUCTURAL.check(data.assign(budget=data["budget"] / 1_000))[0]


@pytest.mark.parametrize(
    ("model", "keywords", "words"),
    [
        (FREE, {"choice_weight": 1}, "between 0 and 1"),
        (FREE, {"selectivity": "sum_zero"}, "Did you mean 'sum_to_zero'"),
        (FREE, {"logit": "logit"}, "takes a bc.Logit"),
        (FREE, {"logit": LOGIT.replace(random={"b_rate": "normal"})}, "not for a mixture"),
        (FREE, {"logit": LOGIT.replace(weight="a"), "weight": "b"}, "Give it once"),
        (FREE, {"priors": {"r": "Laplace(0, 1)"}}, "only Normal priors"),
        (FREE, {"fixed": {f"r[{route}]": 0 for route in ROUTES[1:]}}, "Fix that one too"),
        (FREE, {"fixed": {"r": 1}}, "needs 0"),
        (FREE, {"demand": {"ship_roro": "asc_lot"}}, "demand= has nothing for"),
        (STRUCTURAL, {"quantity": "log(tonnes)"}, "demand in levels"),
        (STRUCTURAL, {"price": {"ship_roro": 3}}, "price= has nothing for"),
        (STRUCTURAL, {"income": None}, "needs income="),
    ],
)
def test_keywords_that_cannot_work(model, keywords, words, data):
    with pytest.raises(bc.ModelError, match=words):
        model.replace(**keywords).check(data)


def test_gaps_in_what_is_not_available_change_neither_value_nor_gradient(data):
    gaps = data.assign(**{name: data[name].where(data["roro_port"] == 1) for name in data.filter(like="_ship_roro")})
    found = [p.value_and_gradient(p.vector(STRUCTURAL_TRUTH)) for p in map(STRUCTURAL.bind, (data, gaps))]
    np.testing.assert_array_equal(np.hstack(found[0]), np.hstack(found[1]))


def test_shuffled_long_data_with_missing_rows_is_the_wide_data(data):
    long = pd.concat(
        data[["shipment", "budget", "bulk"]]
        .assign(alt=route, rate=data[f"rate_{route}"], hours=data[f"hours_{route}"], route=data["route"] == route)
        .assign(tonnes=data["tonnes"].where(data["route"] == route))[(data["roro_port"] == 1) | (route != "ship_roro")]
        for route in ROUTES
    ).sample(frac=1, random_state=0)
    model = STRUCTURAL.replace(
        case="shipment", alternative="alt", price="rate", utilities="asc[alt] + b_hours * hours + b_bulk * bulk"
    ).replace(available=None)
    expected = STRUCTURAL.log_likelihood(data, STRUCTURAL_TRUTH)
    np.testing.assert_allclose(model.log_likelihood(long, STRUCTURAL_TRUTH).sort_index(), expected)
    drawn = model.simulate(long.drop(columns=["route", "tonnes"]), STRUCTURAL_TRUTH, seed=1)
    assert ((drawn["tonnes"] > 0) == (drawn["route"] == 1)).all()
    assert model.check(drawn) == []
