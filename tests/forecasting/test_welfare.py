import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayeschoice as bc
from tests.forecasting.commuters import (
    LOGIT,
    LONG_LOGIT,
    PARAMS,
    TOLL,
    as_long,
    commuters,
    diarists,
    forecast,
    given,
    logsums,
    utilities,
)

DATA = commuters()
FASTER = {"faster": {"time_bus": "time_bus / 2"}}
FASTER_DATA = DATA.assign(time_bus=DATA.time_bus / 2)


def surplus(fit, data=DATA, scenarios=FASTER, money="cost_{alt}"):
    return forecast(fit, data, scenarios, money=money, individual=True, draws=1).individual["surplus"].values[1, 0]


def by_hand(params):
    return (logsums(FASTER_DATA, params) - logsums(DATA, params)) / -params["b_cost"]


def test_the_logsum_and_the_surplus_are_those_of_the_textbook():
    found = forecast(given(), DATA, FASTER, money="cost_{alt}", weight="factor").aggregate.isel(draw=0)
    assert_allclose(found["logsum"][0], np.average(logsums(DATA), weights=DATA.factor))
    assert_allclose(found["total_surplus"], [0, DATA.factor @ by_hand(PARAMS)], rtol=1e-7)


def test_the_surplus_is_the_mean_gain_of_simulated_choosers():
    errors = np.random.default_rng(0).gumbel(size=(20_000, 1, 3))
    gains = ((utilities(FASTER_DATA) + errors).max(axis=2) - (utilities(DATA) + errors).max(axis=2)).mean(axis=1) / 0.3
    assert abs(surplus(given()).mean() - gains.mean()) < 4 * stats.sem(gains)


def test_one_price_long_data_and_money_received_give_the_same_surplus():
    assert_allclose(surplus(given(), money={"rail": "cost_rail"}), by_hand(PARAMS), rtol=1e-7)
    long = surplus(given(LONG_LOGIT), as_long(DATA), {"faster": {"time[bus]": "time / 2"}}, "cost")
    assert_allclose(long, by_hand(PARAMS), rtol=1e-7)
    paid = PARAMS | {"b_cost": 0.3}
    assert_allclose(surplus(given(params=paid), money="-cost_{alt}"), -by_hand(paid), rtol=1e-7)


def test_in_a_nested_logit_a_charge_on_everything_costs_just_that():
    fit = given(LOGIT.replace(nests={"transit": ["bus", "rail"]}), PARAMS | {"lambda[transit]": 0.4})
    found = surplus(fit, scenarios={"charge": {"cost_{alt}": "cost_{alt} + 1.5"}}, money={"bus": "cost_bus"})
    assert_allclose(found, -1.5, rtol=1e-6)


def test_each_latent_class_values_the_change_by_its_own_cost_coefficient():
    model = bc.LatentClass(LOGIT, classes=2, shared=["asc", "b_time"])
    params = {k: v for k, v in PARAMS.items() if k != "b_cost"} | {"b_cost[1]": -0.1, "b_cost[2]": -0.9}
    fit = given(model, params | {"asc_class[2]": np.log(3)})
    expected = 0.25 * by_hand(PARAMS | {"b_cost": -0.1}) + 0.75 * by_hand(PARAMS | {"b_cost": -0.9})
    assert_allclose(surplus(fit), expected, rtol=1e-6)


def test_a_random_cost_coefficient_divides_before_it_is_averaged():
    model = LOGIT.replace(random={"b_cost": "-lognormal"}, points=8_000)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    each = [by_hand(PARAMS | {"b_cost": -np.exp(-1.2 + 0.5 * z)}).mean() for z in nodes]
    found = surplus(given(model, PARAMS | {"b_cost": -1.2, "sd[b_cost]": 0.5}))
    assert_allclose(found.mean(), weights @ each / weights.sum(), rtol=0.005)


def test_a_cost_coefficient_of_either_sign_gives_a_warning():
    with pytest.warns(bc.FitWarning, match="marginal utility of money is negative"):
        forecast(given(relative_sd=1.0), DATA, TOLL, money="cost_{alt}", draws=40)


def test_money_needs_something_priced_to_be_available():
    fit = given(LOGIT.replace(available={"rail": "young"}))
    with pytest.raises(bc.DataError, match=rf"no value in {(DATA.young == 0).sum()} rows"):
        surplus(fit, money={"rail": "cost_rail"})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"money": "-cost_{alt}"}, "no costs"),
        ({"money": "cost_car"}, "whose price"),
        ({"money": "b_cost"}, "does not use a column"),
        ({"money": True}, "names the columns"),
        ({"money": {"tram": "cost_car"}}, "not an alternative"),
        ({"scenarios": {"others": commuters(5)}}, "baseline's cases"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((bc.DataError, bc.ModelError), match=message):
        surplus(given(), **keywords)


def test_an_mdcev_is_sent_to_its_own_measure():
    with pytest.raises(bc.ModelError, match="welfare=True"):
        forecast(*diarists(), money="female")
