"""Utilities that are not linear, with no start given, against maxima found by SciPy from the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax

import bayeschoice as bc
from bayeschoice import examples
from tests.reference_data import reference_table

pytestmark = pytest.mark.filterwarnings("error::bayeschoice.FitWarning", "ignore:The fit does not give back")

CASES, SIZE = 700, 5
# The utility as written, as computed here, and its true coefficients.
FORMS = {
    "money": ("b_1 * (x + b_2 * z)", lambda b, x, z: b[0] * (x + b[1] * z), [-0.8, 0.5]),
    "ratio": ("(x + b_2 * z) / b_1", lambda b, x, z: (x + b[1] * z) / b[0], [-1.2, -0.5]),
    "size": ("b_1 * log(x + b_2 * z)", lambda b, x, z: b[0] * np.log(x + b[1] * z), [1.5, 0.3]),
    "size in logs": ("log(x + exp(b_1) * z)", lambda b, x, z: np.log(x + np.exp(b[0]) * z), [-1.0]),
    "Box-Cox": ("b_1 * (x ** b_2 - 1) / b_2", lambda b, x, z: b[0] * (x ** b[1] - 1) / b[1], [-1.5, 0.4]),
    "negative Box-Cox": ("b_1 * (x ** b_2 - 1) / b_2", lambda b, x, z: b[0] * (x ** b[1] - 1) / b[1], [1.5, -0.5]),
    "power": ("b_1 * x ** b_2", lambda b, x, z: b[0] * x ** b[1], [-2.0, 0.6]),
    "elasticity": ("b_1 * x * z ** b_2", lambda b, x, z: b[0] * x * z ** b[1], [-1.0, -0.5]),
    "decay": ("b_1 * exp(b_2 * x)", lambda b, x, z: b[0] * np.exp(b[1] * x), [4.0, -0.5]),
    "signed": ("-exp(b_1) * x + b_2 * z", lambda b, x, z: -np.exp(b[0]) * x + b[1] * z, [-0.3, 0.2]),
}


def survey(name, seed=0):
    _, utility, truth = FORMS[name]
    rng = np.random.default_rng(seed)
    x, z = rng.lognormal(0.5, 0.8, (2, CASES, SIZE))
    chosen = np.eye(SIZE)[(utility(truth, x, z) + rng.gumbel(size=x.shape)).argmax(axis=1)]
    with np.errstate(invalid="ignore"):
        loss = lambda b: -(log_softmax(utility(b, x, z), axis=1) * chosen).sum()  # noqa: E731
        best = minimize(loss, truth, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    return pd.DataFrame(
        {"case": np.repeat(range(CASES), SIZE), "x": x.ravel(), "z": z.ravel(), "y": chosen.ravel()}
    ), best


def fitted(model, data, method="ml", **keywords):
    return model.fit(data, method, seed=1, cores=1, progress=False, **keywords)


@pytest.mark.parametrize("units", [(1, 1), (1e3, 1e-2), (1e-2, 1e4)], ids=str)
@pytest.mark.parametrize("name", FORMS)
def test_the_maximum_is_found_in_any_units(name, units):
    data, best = survey(name)
    fit = fitted(bc.Logit("y", FORMS[name][0], case="case"), data.assign(x=data.x * units[0], z=data.z * units[1]))
    assert fit.statistics["log_likelihood"] == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize(("name", "shift"), [("size in logs", np.log(1e6)), ("signed", -np.log(1e6))])
def test_the_prior_of_a_constant_under_exp_moves_with_the_unit(name, shift):
    data, model = survey(name)[0], bc.Logit("y", FORMS[name][0], case="case")
    one, other = (model.bind(table).default_priors()["b_1"].values for table in (data, data.assign(x=data.x * 1e6)))
    assert np.subtract(other, one) == pytest.approx([0, shift, 0], abs=0.05)


@pytest.mark.parametrize("name", ["money", "Box-Cox", "negative Box-Cox", "decay"])
def test_the_posterior_is_there_too(name):
    data, best = survey(name)
    fit = fitted(bc.Logit("y", FORMS[name][0], case="case"), data, "posterior", chains=2)
    assert (np.abs(fit.draws.median(["chain", "draw"]) - best.x) < 0.3 * fit.summary()["sd"].to_numpy()).all()


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_money_space_on_the_shipped_data(method):
    data = examples.data("mode_choice").assign(cost_bicycle=0.0)
    model = bc.Logit("mode", "asc[alt] + b_cost * cost_{alt} + b_time * time_{alt}")
    model = model.replace(available={"car": "has_car", "rail": "near_station"})
    plain = fitted(model, data).estimates
    money = fitted(model.replace(utilities="asc[alt] + b_cost * (cost_{alt} + b_value * time_{alt})"), data, method)
    right = [plain["b_cost"], plain["b_time"] / plain["b_cost"]]
    np.testing.assert_allclose(money.estimates[["b_cost", "b_value"]], right, rtol=1e-4 if method == "ml" else 0.05)


@pytest.mark.parametrize("start", [{"b_1": 1, "b_2": 0.5}, {"b_1": -3, "b_2": 50}, {"b_2": 1e-4}], ids=str)
def test_a_search_steps_back_from_where_a_logarithm_is_undefined(start):
    data, best = survey("size")
    fit = fitted(bc.Logit("y", FORMS["size"][0], case="case"), data, start=start)
    np.testing.assert_allclose(fit.estimates, best.x, atol=1e-3)


@pytest.mark.parametrize(
    ("form", "published"),
    [
        ("- log(1 + exp({b} * {gap}))", -1118.4784),
        ("- b_mu * log(1 + exp({b} / b_mu * {gap}))", -1118.3965),
        ("- log(b_g + exp({b} * {gap}))", -1118.3302),
    ],
)
@pytest.mark.parametrize("unit", [1, 600])
def test_regret(form, published, unit):
    routes = reference_table("regret_routes.csv")
    routes[["tt1", "tt2", "tt3"]] *= unit
    pairs = {i: [(x, j) for x in ("tc", "tt") for j in "123" if j != i] for i in "123"}
    utilities = {i: " ".join(form.format(b=f"b_{x}", gap=f"({x}{j} - {x}{i})") for x, j in pairs[i]) for i in pairs}
    reached = fitted(bc.Logit("choice", utilities), routes).statistics["log_likelihood"]
    assert reached == pytest.approx(published, abs=1e-3)


def test_a_scale_times_a_draw_is_a_random_coefficient():
    data = survey("money")[0].assign(person=lambda d: d["case"] // 7)
    usual = bc.Logit("y", "b_x * x", case="case", person="person", random={"b_x": "normal"}, points=24)
    data = usual.simulate(data, {"b_x": -0.5, "sd[b_x]": 0.6}, seed=1)
    model = usual.replace(utilities="(b_x + b_s * b_z) * x", random={"b_z": "normal"}, fixed={"b_z": 0, "sd[b_z]": 1})
    assert model.check(data) == []
    with pytest.warns(bc.FitWarning, match="another maximum.*b_s = -"):
        np.testing.assert_allclose(fitted(model, data).estimates, fitted(usual, data).estimates, atol=0.02)


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_equal_modes_are_named_and_a_bound_chooses(method):
    model, data = bc.Logit("y", "-b_x ** 2 * x", case="case"), survey("signed")[0]
    with pytest.warns(bc.FitWarning, match=r"another m.*as high, at b_x = -0\.8.*bounds="):
        free = fitted(model, data, method)
    bounded = fitted(model.replace(bounds={"b_x": (None, 0)}), data, method)
    assert bounded.estimates["b_x"] == pytest.approx(-free.estimates["b_x"], abs=0.005)


def test_not_identified_is_said_only_when_it_is_true():
    data = survey("money")[0]
    with pytest.raises(bc.ModelError, match="b_1, b_2 are not identified"):
        bc.Logit("y", "b_1 * b_2 * x", case="case").check(data)
    with pytest.raises(bc.ModelError, match=r"search found no finite maximum.*b_1") as caught:
        fitted(bc.Logit("y", "exp(b_1) * x + b_2 * z", case="case"), data)  # the data wants a negative slope
    assert "not identified" not in str(caught.value)
