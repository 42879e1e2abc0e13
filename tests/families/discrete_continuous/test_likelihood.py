"""The joint likelihood against its formula, its gradient, Roy's identity and the simulator."""

import numpy as np
import pytest
from scipy.stats import norm, skew

import bayeschoice as bc
from bayeschoice.examples import freight
from tests.families.discrete_continuous.shipments import (
    FORMS,
    FREE,
    FREE_TRUTH,
    ROUTES,
    STRUCTURAL,
    STRUCTURAL_TRUTH,
    by_route,
    integrated_terms,
    nested_probabilities,
    simulated,
)

NESTS = [[0, 1], [2, 3]]


def of_routes(values, name):
    return np.array([values.get(name.format(route), 0.0) for route in ROUTES])


def by_hand(row, params, v, x, response):
    v = np.where([True, True, True, row["roro_port"]], v, -np.inf)
    j, lambdas = ROUTES.index(row["route"]), [params["lambda[truck]"], params["lambda[ship]"]]
    mean = x[j] + of_routes(params, "r[{}]") @ integrated_terms(v, j, NESTS, lambdas)
    choice = np.log(nested_probabilities(v, NESTS, lambdas)[0][j])
    return choice + norm.logpdf(response, mean, params[f"sigma[{ROUTES[j]}]"])


@pytest.mark.parametrize("form", ["free", "logged"])
def test_the_free_likelihood_is_its_formula(form):
    (model, p), data, expected = FORMS[form], simulated(form, 6), []
    for _, row in data.iterrows():
        rate, response = of_routes(row, "rate_{}"), np.log(row["tonnes"]) if form == "logged" else row["tonnes"]
        v = of_routes(p, "asc[{}]") + p["b_rate"] * rate + p["b_hours"] * of_routes(row, "hours_{}")
        x = of_routes(p, "asc_lot[{}]") + p["b_rate_lot"] * rate + p["b_budget"] * row["budget"]
        expected.append(by_hand(row, p, v, x + p["b_bulk"] * row["bulk"], response) - response * (form == "logged"))
    np.testing.assert_allclose(model.log_likelihood(data, p), expected, atol=1e-7)


def test_the_structural_likelihood_is_the_published_one():
    data, expected = simulated("structural", 6), []
    p = {label: value for label, value in STRUCTURAL_TRUTH.items() if "asc_choice" not in label}
    b, theta, mu = of_routes(p, "b_price[{}]"), p["theta"], p["mu"]
    for _, row in data.iterrows():
        t, a = of_routes(row, "rate_{}"), of_routes(p, "asc[{}]") + b / theta
        big_b = (
            a + b * t + theta * row["budget"] + p["b_hours"] * of_routes(row, "hours_{}") + p["b_bulk"] * row["bulk"]
        )
        expected.append(by_hand(row, p, mu * big_b * np.exp(-theta * t), big_b - b / theta, row["tonnes"]))
    np.testing.assert_allclose(STRUCTURAL.replace(choice_terms=None).log_likelihood(data, p), expected, atol=1e-7)
    constants = by_route("asc_choice", [None, *(mu * (b[1:] - b[0]) / theta)])
    np.testing.assert_allclose(STRUCTURAL.log_likelihood(data, p | constants), expected, atol=1e-7)


@pytest.mark.parametrize("theta", [0.015, -0.02, 1e-4])
def test_roys_identity_gives_back_the_demand(theta):
    data, step = freight.shipments(2, 50).assign(roro_port=1), 1e-3

    def equations(frame):
        problem = STRUCTURAL.bind(frame, outcomes=False)
        return problem.equations(problem.vector(STRUCTURAL_TRUTH | {"theta": theta}))

    def slope(column):
        up, down = (equations(data.assign(**{column: data[column] + h})).v for h in (step, -step))
        return (up - down) / (2 * step)

    in_price = np.array([slope(f"rate_{route}")[j] for j, route in enumerate(ROUTES)])
    np.testing.assert_allclose(-in_price / slope("budget"), equations(data).x, rtol=1e-6)


def test_the_structural_likelihood_is_smooth_through_a_theta_of_0():
    data = simulated("structural", 200)
    below, at, above = (STRUCTURAL.log_likelihood(data, STRUCTURAL_TRUTH | {"theta": t}) for t in (-1e-12, 0, 1e-12))
    np.testing.assert_allclose([below, above], [at, at], atol=1e-8, equal_nan=False)


VARIANTS = {
    "free": FREE,
    "logged and weighted": FREE.replace(quantity="log(tonnes)", weight="budget", choice_weight=0.8),
    "shared and curved": FREE.replace(demand="asc[alt] + b_rate * rate_{alt} * exp(b_bulk * bulk)", selectivity="free"),
    "by alternative": FREE.replace(selectivity="by_alternative"),
    "structural, by alternative": STRUCTURAL.replace(selectivity="by_alternative"),
    "no selectivity": FREE.replace(selectivity=None),
    "structural": STRUCTURAL.replace(choice_weight=0.3),
    "published": STRUCTURAL.replace(choice_terms=None, shared_lambda=True),
    "one slope": STRUCTURAL.replace(choice_terms=None, shared_slope=True, nests=None),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_gradient_matches_finite_differences(name):
    problem = VARIANTS[name].bind(simulated("free", 300)).objective()
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.2, 0.6, len(problem.layout))
    theta[problem.sigmas] += 100
    if "theta" in problem.layout.position:
        theta[problem.income_at] = 0.02
    steps = 1e-6 * np.eye(theta.size)
    expected = [
        (problem.value_and_gradient(theta + h)[0] - problem.value_and_gradient(theta - h)[0]) / 2e-6 for h in steps
    ]
    np.testing.assert_allclose(problem.value_and_gradient(theta)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
@pytest.mark.parametrize("port", [0, 1])
def test_the_simulator_has_the_shares_means_and_spreads_that_the_likelihood_takes(form, port):
    (model, truth), count = FORMS[form], 100_000
    one = freight.shipments(3, 1).assign(roro_port=port)
    data = model.simulate(one.loc[np.zeros(count)].reset_index(drop=True), truth, seed=4)
    problem = model.bind(one, outcomes=False)
    predicted = problem.predict(problem.vector(truth), None, problem.request)
    for j, route in enumerate(ROUTES[: 3 + port]):
        tonnes, share = data.loc[data["route"] == route, "tonnes"], predicted["share"][j, 0]
        assert abs(len(tonnes) / count - share) < 4 * np.sqrt(share / count)
        skewness = 0.01 * tonnes.mean() * (form == "logged")  # the way back from logarithms assumes a normal
        assert abs(tonnes.mean() - predicted["quantity_given_choice"][j, 0]) < 4 * tonnes.sem() + skewness
        response = np.log(tonnes) if form == "logged" else tonnes
        assert response.std() == pytest.approx(truth[f"sigma[{route}]"], rel=0.05)


def test_simulated_errors_are_skewed_given_the_choice():
    one = freight.shipments(3, 1).assign(roro_port=1)
    data = FREE.simulate(one.loc[np.zeros(50_000)].reset_index(drop=True), FREE_TRUTH, seed=1)
    assert skew(data.loc[data["route"] == "truck_expressway", "tonnes"]) < -0.1


def test_simulate_says_when_sigma_is_too_small_for_r_and_when_quantities_are_negative():
    data = freight.shipments(1, 500)
    with pytest.warns(bc.FitWarning, match=r"more than sigma\[ship_roro\]"):
        FREE.simulate(data, FREE_TRUTH | {"sigma[ship_roro]": 0.5}, seed=1)
    with pytest.warns(bc.DataNotice) as caught:
        drawn = FREE.simulate(data, FREE_TRUTH | {"b_budget": -0.03}, seed=1)
    assert str(caught[0].message).startswith(f"{(drawn['tonnes'] < 0).sum()} of 500 simulated quantities are negative")


def test_one_r_may_be_left_to_follow_from_the_others():
    data, rest = simulated("free", 50), {k: v for k, v in FREE_TRUTH.items() if k != "r[ship_ferry]"}
    np.testing.assert_allclose(FREE.log_likelihood(data, rest), FREE.log_likelihood(data, FREE_TRUTH))
    with pytest.raises(bc.ModelError, match="sum to 1, and selectivity='sum_to_zero' needs 0"):
        FREE.log_likelihood(data, FREE_TRUTH | {"r[ship_ferry]": 1.9})
