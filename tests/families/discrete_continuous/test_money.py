"""Welfare in money, where a price is one for each unit of a quantity."""

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.examples import freight
from tests.families.discrete_continuous.shipments import (
    FREE,
    FREE_TRUTH,
    ROUTES,
    STRUCTURAL,
    STRUCTURAL_TRUTH,
    simulated,
)

pytestmark = pytest.mark.filterwarnings("error::bayeschoice.FitWarning", "error::bayeschoice.DataNotice")

DATA = freight.shipments(1, 200)
DEARER = {"rate_{alt}": "1.002 * rate_{alt}"}


def forecast(scenario, money, model=STRUCTURAL, params=STRUCTURAL_TRUTH, data=DATA):
    fit = bc.Fit.from_estimates(model, params)
    return bc.forecast(fit, data, {"new": scenario}, money=money, individual=True, draws=1, progress=False).individual


def surplus(*arguments, **keywords):
    return forecast(*arguments, **keywords)["surplus"].values[1, 0]


@pytest.mark.parametrize("money", ["rate_{alt}", "rate_{alt} * tonnes", {"ship_roro": "rate_ship_roro"}, "budget"])
def test_a_gift_of_income_is_worth_just_that(money):
    np.testing.assert_allclose(surplus({"budget": "budget + 0.1"}, money), 0.1, rtol=1e-4)


@pytest.mark.parametrize("scenario", [DEARER, {"hours_ship_ferry": "0.99 * hours_ship_ferry"}])
def test_taking_the_surplus_out_of_income_restores_the_logsum(scenario):
    found = forecast(scenario, "rate_{alt}")
    before, after = found["logsum"].values[:, 0]
    paid = scenario | {"budget": "budget - gain"}
    restored = forecast(paid, "rate_{alt}", data=DATA.assign(gain=found["surplus"].values[1, 0]))["logsum"].values[1, 0]
    assert (np.abs(restored - before) < 0.01 * np.abs(after - before)).all()


@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
@pytest.mark.parametrize(
    ("form", "model", "params", "money"),
    [("structural", STRUCTURAL, STRUCTURAL_TRUTH, "rate_{alt}"), ("free", FREE, FREE_TRUTH, "tonnes * rate_{alt}")],
)
def test_a_small_rise_in_prices_costs_what_was_bought_times_the_rise(form, model, params, money):
    data = simulated(form, 4_000)
    outlay = sum((data["route"] == route) * data[f"rate_{route}"] for route in ROUTES) * data["tonnes"]
    assert -surplus(DEARER, money, model, params, data).mean() == pytest.approx(0.002 * outlay.mean(), rel=0.03)


def test_the_surplus_is_in_the_unit_of_income_whatever_the_price_is_made_of():
    model, data = STRUCTURAL.replace(price="yen_a_kg_{alt} * index"), DATA.assign(index=2.0)
    data = data.assign(**{f"yen_a_kg_{route}": DATA[f"rate_{route}"] / 2 for route in ROUTES})
    for money in ("yen_a_kg_{alt}", "index"):
        found = surplus({"index": 2.004}, money, model, data=data)
        np.testing.assert_allclose(found, surplus(DEARER, "rate_{alt}"), rtol=1e-6)


def test_long_data_gives_the_same():
    long = pd.concat(
        DATA[["shipment", "budget", "bulk"]].assign(
            alt=route, rate=DATA[f"rate_{route}"], hours=DATA[f"hours_{route}"]
        )[(DATA["roro_port"] == 1) | (route != "ship_roro")]
        for route in ROUTES
    )
    model = STRUCTURAL.replace(
        case="shipment",
        alternative="alt",
        price="rate",
        utilities="asc[alt] + b_hours * hours + b_bulk * bulk",
        available=None,
    )
    np.testing.assert_allclose(
        surplus({"rate": "1.002 * rate"}, "rate", model, data=long), surplus(DEARER, "rate_{alt}")
    )


def test_a_fee_that_comes_out_of_income_is_paid_once():
    model, data = STRUCTURAL.replace(income="budget - fee_{alt}"), DATA.assign(**{f"fee_{r}": 5.0 for r in ROUTES})
    np.testing.assert_allclose(surplus({"fee_{alt}": 5.1}, "fee_{alt}", model, data=data), -0.1, rtol=1e-4)


def test_the_free_form_says_that_it_takes_a_bare_price_as_paid_once():
    with pytest.warns(bc.FitWarning, match=r"'rate_truck_expressway' as a sum that is paid once.*' \* tonnes'"):
        found = surplus({"rate_{alt}": "rate_{alt} + 1"}, "rate_{alt}", FREE, FREE_TRUTH)
    np.testing.assert_allclose(found, -1, rtol=1e-5)
    with pytest.warns(bc.DataNotice, match="paid once"):  # the demand does not respond to it
        surplus(DEARER, "hours_{alt}", FREE, FREE_TRUTH)


def test_money_has_no_value_where_utility_falls_with_income():
    with pytest.raises(bc.ModelError, match="falls with income"):
        surplus(DEARER, "rate_{alt}", params=STRUCTURAL_TRUTH | {"theta": -0.001})
