"""Recovery of the truth, the two-step estimator, the weight between the parts, priors and units."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayeschoice as bc
from bayeschoice.examples import freight
from bayeschoice.families.discrete_continuous.selection import KnownSum
from bayeschoice.families.discrete_continuous.two_step import TwoStep
from bayeschoice.inference.density import Density
from bayeschoice.inference.straightening import Straightened
from bayeschoice.terms.priors import Prior
from tests.families.discrete_continuous.shipments import (
    CHOICE_TRUTH,
    FORMS,
    FREE,
    FREE_TRUTH,
    LOGIT,
    ROUTES,
    STRUCTURAL,
    STRUCTURAL_TRUTH,
    VEHICLE_MODEL,
    by_route,
    simulated,
    vehicles,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")


def errors_in_sds(fit, truth):
    return ((fit.estimates - pd.Series(truth)) / fit.summary()["sd"]).abs().fillna(np.inf)


@pytest.mark.parametrize(
    ("form", "method"),
    [("structural", "ml"), ("free", "ml"), ("free", "two-step"), ("logged", "ml")],
)
def test_the_truth_is_recovered_where_least_squares_misses_it(form, method):
    data = simulated(form, 16_000 if form == "structural" else 8_000)
    fit, truth = FORMS[form][0].fit(data, method, seed=1, draws=10), FORMS[form][1]
    assert errors_in_sds(fit, truth).max() < 3.5
    table = fit.side_by_side()
    assert ((table["least_squares"] - pd.Series(truth)) / table["least_squares_sd"]).abs().max() > 5
    assert fit.selection_test()["p_value"] < 1e-6
    assert fit.selection_test()["df"] == 3
    assert not fit.doubts


@pytest.mark.parametrize("form", [pytest.param("structural", marks=pytest.mark.slow), "free"])
def test_the_posterior_recovers_the_truth(form):
    model, truth = FORMS[form]
    fit = model.fit(simulated(form), seed=1, cores=1, progress=False)
    assert errors_in_sds(fit, truth).max() < 3.5
    assert not fit.doubts
    np.testing.assert_allclose(fit.idata["posterior"]["r"].sum("alt"), 0, atol=1e-10)


def test_the_two_steps_are_the_logit_and_least_squares():
    data, model = simulated("free"), FREE.replace(selectivity="free")
    fit, logit = model.fit(data, "two-step", seed=1, draws=10), LOGIT.fit(data, "ml", seed=1, draws=10)
    columns = ["mean", "robust_sd"]
    np.testing.assert_allclose(fit.summary().loc[logit.estimates.index, columns], logit.summary()[columns], atol=1e-4)

    problem, theta = fit.problem, fit.problem.vector(fit.estimates)
    m = problem.selection.terms(problem.equations(theta).v, theta, problem.choices.chosen)[0]
    rate = sum((data["route"] == route) * data[f"rate_{route}"] for route in ROUTES)
    design = np.column_stack([*problem.choices.chosen, rate, data["budget"], data["bulk"]])
    labels = [*by_route("asc_lot", ROUTES), "b_rate_lot", "b_budget", "b_bulk"]
    corrected = sm.OLS(data["tonnes"], np.column_stack([design, m.T])).fit()
    np.testing.assert_allclose(fit.estimates[[*labels, *by_route("r", ROUTES)]], corrected.params, atol=1e-4)
    plain, table = sm.OLS(data["tonnes"], design).fit(cov_type="HC0"), fit.side_by_side().loc[labels]
    np.testing.assert_allclose(table[["least_squares", "least_squares_sd"]].T, [plain.params, plain.bse], atol=1e-4)


def test_the_corrected_errors_are_those_of_the_jackknife():
    """People are left out whole, and a shared coefficient carries the first step's error into the demand."""
    logit = bc.Logit("route", "b_rate * rate_{alt}", alternatives=ROUTES[:2], person="firm")
    model = bc.DiscreteContinuous(logit, quantity="tonnes", demand="asc_lot[alt] + b_rate * bulk")
    truth = {"b_rate": -0.3} | dict.fromkeys(list(by_route("asc_lot", ROUTES))[:2], 40.0)
    truth |= {f"r[{ROUTES[0]}]": 3.0} | {f"sigma[{route}]": 5.5 for route in ROUTES[:2]}
    data = model.simulate(freight.shipments(5, 3_000).assign(firm=np.arange(3_000) % 40), truth, seed=5)
    each = pd.DataFrame(
        [model.fit(data[data["firm"] != firm], "two-step", seed=1, draws=2).estimates for firm in range(40)]
    )
    np.testing.assert_allclose(
        model.fit(data, "two-step", seed=1, draws=2).summary()["sd"], np.sqrt(39) * each.std(ddof=0), rtol=0.06
    )


def test_the_correction_is_the_first_steps_influence_on_the_second():
    """More weight on some cases moves every estimate by their influence, the part through the logit included."""
    data = simulated("free", 2_000).assign(w=1.0)
    steps = TwoStep(FREE.replace(weight="w").bind(data))
    data.loc[:19, "w"] = 1.2
    moved = TwoStep(FREE.replace(weight="w").bind(data)).demand_step.u - steps.demand_step.u
    influence = steps.demand_step.influence
    sd = np.linalg.norm(influence, axis=1) + 1e-12
    np.testing.assert_allclose(moved / sd, 0.2 * influence[:, :20].sum(axis=1) / sd, atol=1e-3)


def test_two_steps_give_a_shared_coefficient_two_values_and_the_joint_fit_one():
    model = FREE.replace(demand="asc_lot[alt] + b_rate * rate_{alt} + b_budget * budget + b_bulk * bulk")
    fit = model.fit(simulated("free", 20_000), "two-step", seed=1, draws=10)  # in truth they are -0.3 and -0.5
    row = fit.side_by_side().loc["b_rate"]
    assert row["choice_step"] == pytest.approx(-0.3, abs=3 * row["choice_step_sd"])
    assert row["demand_step"] == pytest.approx(-0.5, abs=3 * row["demand_step_sd"])
    assert row["demand_step"] < row["joint"] < row["choice_step"] == pytest.approx(fit.estimates["b_rate"])


def test_without_selection_the_test_finds_none():
    data = FREE.simulate(freight.shipments(1), FREE_TRUTH | by_route("r", [0] * 4), seed=1)
    assert FREE.fit(data, "ml", seed=1, draws=10).selection_test()["p_value"] > 0.01
    with pytest.raises(bc.ModelError, match="estimated no r"):
        FREE.replace(selectivity=None).fit(data, "ml", seed=1, draws=10).selection_test()


def test_choice_weight_trades_one_part_for_the_other_and_likelihoods_stay_comparable():
    data = simulated("free")
    fits = [FREE.replace(choice_weight=w).fit(data, "ml", seed=1, draws=10) for w in (0.1, 0.5, 0.999)]
    table = pd.DataFrame([fit.statistics for fit in fits])
    assert table["choice_log_likelihood"].is_monotonic_increasing
    assert table["quantity_log_likelihood"].is_monotonic_decreasing
    assert table["log_likelihood"].idxmax() == 1
    logit = LOGIT.fit(data, "ml", seed=1, draws=10).estimates
    np.testing.assert_allclose(fits[2].estimates[logit.index], logit, atol=1e-3)


@pytest.mark.parametrize("theta", [0.0, 1e-6])
def test_a_theta_near_0_is_estimated_like_any_other(theta):
    truth = STRUCTURAL_TRUTH | {"theta": theta}
    fit = STRUCTURAL.fit(STRUCTURAL.simulate(freight.shipments(1), truth, seed=1), "ml", seed=1, draws=10)
    assert errors_in_sds(fit, truth).max() < 3.5
    assert fit.summary().loc["theta", "sd"] < 1e-3


def test_two_steps_recover_the_structural_form():
    fit = STRUCTURAL.fit(simulated("structural"), "two-step", seed=1, draws=100)
    assert errors_in_sds(fit, STRUCTURAL_TRUTH).max() < 3.5


def test_the_published_constants_are_estimated_too():
    model = STRUCTURAL.replace(choice_terms=None)
    truth = {k: v for k, v in STRUCTURAL_TRUTH.items() if "choice" not in k}
    truth |= by_route("b_price", [-0.4, -0.41, -0.5, -0.52])
    assert errors_in_sds(model.fit(model.simulate(freight.shipments(1), truth, 1), "ml", draws=10), truth).max() < 3.5


@pytest.mark.parametrize(("money", "mass"), [(1e3, 1e3), (1e-4, 1e-3), (1e6, 1.0)])
def test_units_change_neither_the_maximum_nor_the_posterior(money, mass):
    data = simulated("structural", 2_000)
    other = data.assign(budget=data["budget"] * money, tonnes=data["tonnes"] * mass)
    other = other.assign(**{f"rate_{route}": data[f"rate_{route}"] * money / mass for route in ROUTES})
    unit = {"theta": mass / money, "mu": 1 / mass, "b_price": mass**2 / money, "lambda": 1, "asc_choice": 1}
    for space in ("flat_space", "space"):
        modes = []
        for problem in map(STRUCTURAL.bind, (data, other)):
            density = Density(problem, getattr(problem, space))
            modes.append(density.space.theta(density.mode(density.start()).u))
        factors = [unit.get(parameter.name, mass) for parameter in problem.layout.parameters]
        np.testing.assert_allclose(modes[1] / factors, modes[0], rtol=1e-3, atol=1e-4)


def test_the_logits_keywords_and_a_fixed_r_hold_for_the_whole_model():
    logit = LOGIT.replace(fixed={"b_hours": -0.1}, priors={"b_rate": "Normal(-1, 2)"}, person="shipment")
    model = FREE.replace(logit=logit, fixed={"r[ship_roro]": 2.0}, priors={"r[ship_ferry]": "Normal(0.5, 0.001)"})
    problem = model.bind(simulated("free", 2_000))
    density = Density(problem, problem.space)
    mode = pd.Series(problem.space.theta(density.mode(density.start()).u), problem.layout.labels)
    assert mode[["b_hours", "r[ship_roro]", "r[ship_ferry]"]].tolist() == pytest.approx([-0.1, 2.0, 0.5], abs=1e-3)
    assert mode.filter(like="r[").sum() == pytest.approx(0, abs=1e-12)
    assert problem.space.describe()["b_rate"] == "Normal(-1, 2)"
    assert problem.units.name == "shipment"


def test_a_coefficient_by_alternative_in_both_equations_has_no_reference():
    model = FREE.replace(demand="asc[alt] + b_budget * budget")
    data = simulated("free", 1_000)
    fit = model.fit(data, "ml", seed=1, draws=10)
    assert model.log_likelihood(data, fit.estimates).sum() == pytest.approx(fit.statistics["log_likelihood"])
    assert fit.estimates[f"asc[{ROUTES[0]}]"] > 10
    with pytest.raises(bc.ModelError, match=r"identified alone, and asc\["):
        model.fit(data, "two-step")


def test_the_prior_of_r_is_that_of_normals_given_their_sum():
    means, sds = np.array([0.5, -1.0, 2.0]), np.array([0.3, 1.0, 2.0])
    block = KnownSum([0, 1, 2], 1.0, [Prior("Normal", *pair) for pair in zip(means, sds, strict=True)], 7.0)
    draws, share = block.draw(np.random.default_rng(0), 100_000), sds**2 / (sds**2).sum()
    np.testing.assert_allclose(draws.mean(axis=0), means + share * (1 - means.sum()), atol=0.01)
    np.testing.assert_allclose(np.cov(draws.T), np.diag(sds**2) - np.outer(share, sds**2), atol=0.015)
    gaps = [block.log_prior(block.unconstrain(r))[0] + (((r - means) / sds) ** 2).sum() / 2 for r in draws[:5]]
    assert np.ptp(gaps) < 1e-9


def test_straightened_coordinates_keep_the_posterior():
    """Their density is the posterior's times the Jacobian's determinant, and their gradient is its own."""
    problem = FREE.bind(simulated("free", 300))
    density = Density(problem, problem.space)
    pivots = np.flatnonzero(np.isin(problem.space.singles, list(problem.pivots()))).tolist()
    straightened, gaps = Straightened(density, density.mode(density.start()), pivots), []
    steps = 1e-5 * np.eye(problem.space.size)

    def place(w):
        return problem.space.unconstrain(straightened.theta(w))

    for w in np.random.default_rng(0).normal(size=(3, problem.space.size)):
        jacobian = [(place(w + h) - place(w - h)) / 2e-5 for h in steps]
        gaps.append(straightened(w)[0] - density(place(w))[0] - np.linalg.slogdet(jacobian)[1])
        slopes = [(straightened(w + h)[0] - straightened(w - h)[0]) / 2e-5 for h in steps]
        np.testing.assert_allclose(straightened(w)[1], slopes, atol=1e-5)
    assert np.ptp(gaps) < 1e-5


def test_a_negative_theta_is_doubted():
    truth = STRUCTURAL_TRUTH | {"theta": -0.005}
    with pytest.warns(bc.FitWarning, match="theta is negative"):
        STRUCTURAL.fit(STRUCTURAL.simulate(freight.shipments(1), truth, seed=1), "ml", seed=1, draws=100)


def test_with_no_selectivity_the_choice_is_the_logits():
    data = simulated("free", 500)
    fit = FREE.replace(selectivity="none").fit(data, "ml", seed=1, draws=10)
    np.testing.assert_allclose(
        fit.estimates[list(CHOICE_TRUTH)], LOGIT.fit(data, "ml", draws=10).estimates[list(CHOICE_TRUTH)], atol=1e-3
    )


@pytest.mark.slow
def test_household_vehicles_converge_with_default_settings():
    fit = VEHICLE_MODEL.fit(vehicles(), seed=1, progress=False)
    assert fit.statistics["n"] == 11_803
    assert fit.diagnostics["r_hat"].max() <= 1.01
    assert fit.diagnostics[["ess_bulk", "ess_tail"]].min().min() >= 400
    assert not fit.sample_stats["diverging"].any()
