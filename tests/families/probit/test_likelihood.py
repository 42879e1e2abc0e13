"""The likelihood and the simulator, against an independent simulator, closed forms and finite differences."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.inference.density import Density
from tests.families.probit import systems
from tests.families.probit.systems import EXCLUDED, LONG, MODEL, MODES, TRUTH, people, survey, to_long

DRAWS = 400_000


def every_outcome(person, density):
    """A row for each set and each choice from it."""
    rows = []
    for inside in itertools.product([0, 1], repeat=3):
        flags = {f"in_{mode}": flag for mode, flag in zip(MODES, inside, strict=True)}
        for mode in list(itertools.compress(MODES, inside)) or [None]:
            rows.append({**person, **flags, "mode": mode, "density": density})
    return pd.DataFrame(rows)


def frequencies(table, sets, choices):
    flags = table[[f"in_{mode}" for mode in MODES]].to_numpy() > 0
    picked = [MODES.index(mode) if mode in MODES else -1 for mode in table["mode"]]
    return np.array([((sets == row).all(axis=1) & (choices == j)).mean() for row, j in zip(flags, picked, strict=True)])


def assert_frequencies(found, expected, draws):
    assert (np.abs(found - expected) < 4.5 * np.sqrt(expected * (1 - expected) / draws) + 2e-4).all()


@pytest.mark.parametrize("model", [MODEL, EXCLUDED], ids=["observed", "excluded"])
def test_likelihood_is_the_frequency_of_each_set_and_choice(model):
    person, mu = people(1, seed=3).iloc[0], 0.7
    density = systems.first_stage(person) + mu
    table = every_outcome(person, density).iloc[int(model is EXCLUDED) :]
    expected = frequencies(table, *systems.behave(person, systems.errors(DRAWS, mu), density))
    found = np.exp(model.log_likelihood(table, TRUTH)).to_numpy() / stats.norm.pdf(mu, scale=0.9)
    if model is EXCLUDED:
        drawn = systems.errors(4 * DRAWS, seed=1)
        found *= systems.behave(person, drawn, systems.first_stage(person) + drawn[:, 5])[0].any(axis=1).mean()
    assert_frequencies(found, expected, DRAWS)


@pytest.mark.parametrize("model", [MODEL, EXCLUDED], ids=["observed", "excluded"])
def test_simulate_draws_what_the_independent_simulator_does(model):
    person, count = people(1, seed=4).iloc[0], 100_000
    table = model.simulate(pd.DataFrame([person]).loc[[0] * count].reset_index(drop=True), TRUTH, seed=1)
    drawn = systems.errors(DRAWS)
    density = systems.first_stage(person) + drawn[:, 5]
    sets, choices = systems.behave(person, drawn, density)
    kept = sets.any(axis=1) | (model is MODEL)
    ours = table[[f"in_{mode}" for mode in MODES]].to_numpy() > 0, pd.Index(MODES).get_indexer(table["mode"])
    outcomes = every_outcome(person, 0.0)
    assert_frequencies(frequencies(outcomes, *ours), frequencies(outcomes, sets[kept], choices[kept]), 0.75 * count)
    assert stats.ks_2samp(table["density"][ours[1] == 2], density[choices == 2]).pvalue > 1e-3


def test_simulating_excluded_sets_ends_however_rare_the_others_are():
    table = EXCLUDED.simulate(people(200), TRUTH | {f"asc_in[{mode}]": -40 for mode in MODES}, seed=1)
    assert table["mode"].notna().all()


def test_binary_probit_is_its_closed_form_in_the_far_tail():
    table = pd.DataFrame({"x": [-60.0, -2, 0.5, 60], "y": [1, 0, 1, 0]})
    model = bc.Probit("y", {"no": 0, "yes": "b_x * x"}, codes={"no": 0, "yes": 1})
    expected = stats.norm.logcdf((2 * table["y"] - 1) * 0.9 * table["x"])
    np.testing.assert_allclose(model.log_likelihood(table, {"b_x": 0.9}), expected, rtol=1e-12)


def test_multivariate_probit_agrees_with_genz_integration():
    model = bc.Probit(alternatives=MODES, considered="in_{alt}", consideration="asc_in[alt]", empty_sets="observed")
    params = {label: value for label, value in TRUTH.items() if label.startswith(("asc_in", "corr_in"))}
    table = pd.DataFrame(itertools.product([0, 1], repeat=3), columns=[f"in_{mode}" for mode in MODES])
    expected = []
    for sign in 2 * table.to_numpy() - 1:
        law = stats.multivariate_normal(cov=systems.COVARIANCE[:3, :3] * np.outer(sign, sign), abseps=1e-7, seed=0)
        expected.append(law.cdf(sign * np.array([0.3, -0.2, -0.1])))
    np.testing.assert_allclose(np.exp(model.log_likelihood(table, params)), expected, atol=1e-4)


VARIANTS = {
    "observed": MODEL,
    "excluded": EXCLUDED,
    "interaction": EXCLUDED.replace(
        consideration=MODEL.consideration + " + b_both * density * access_{alt}", available={"bus": "slope < 1"}
    ),
    "two variables": EXCLUDED.replace(
        endogenous={**MODEL.endogenous, "access_car": "asc_far + b_far * cost_car ** 2"}, reference="bus"
    ),
    "curved": MODEL.replace(utilities="asc[alt] - exp(b_cost) * cost_{alt} + b_d[alt] * density"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_gradient_of_the_posterior_agrees_with_differences(name):
    table = survey(150, EXCLUDED).query("slope < 1 or (mode != 'bus')")
    problem = VARIANTS[name].replace(points=8, weight="1 + slope ** 2").bind(table)
    density = Density(problem, problem.space)
    u = np.random.default_rng(0).normal(size=problem.space.size) * 0.1
    value, gradient = density(u)
    differences = [(density(u + step)[0] - density(u - step)[0]) / 2e-5 for step in 1e-5 * np.eye(u.size)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)
    evaluation = problem.evaluate(problem.space.theta(u))
    assert evaluation.values @ problem.weights + problem.space.log_prior(u)[0] == pytest.approx(value)


def test_long_and_shuffled_data_give_the_same_likelihood():
    wide = survey(80)
    long = to_long(wide).sample(frac=1, random_state=0)
    np.testing.assert_allclose(LONG.log_likelihood(long, TRUTH).sort_index(), MODEL.log_likelihood(wide, TRUTH))


def test_long_data_is_simulated_as_wide_data_is():
    long = LONG.simulate(to_long(people(80)).sort_values("id", kind="stable"), TRUTH, seed=0)
    np.testing.assert_allclose(LONG.log_likelihood(long, TRUTH), MODEL.log_likelihood(survey(80), TRUTH))


def test_a_missing_row_is_an_unavailable_alternative():
    wide = survey(80).assign(open=lambda t: 1 * ((t["slope"] < 0) | (t["mode"] == "car")))
    long = to_long(wide).query("alt != 'car' or open == 1")
    wide.loc[wide["open"] == 0, ["in_car", "cost_car", "access_car"]] = np.nan
    expected = MODEL.replace(available={"car": "open"}).log_likelihood(wide, TRUTH)
    np.testing.assert_allclose(LONG.log_likelihood(long, TRUTH).sort_index(), expected)


def test_utilities_outside_the_set_are_never_read():
    table = survey(80)
    blank = table.assign(**{f"cost_{mode}": table[f"cost_{mode}"].where(table[f"in_{mode}"] == 1) for mode in MODES})
    np.testing.assert_allclose(MODEL.log_likelihood(blank, TRUTH), MODEL.log_likelihood(table, TRUTH))


def test_switching_blocks_off_makes_the_equations_independent():
    table, model = survey(60), MODEL.replace(switch_off=["rho", "endogeneity", "corr_in"], points=4096)
    params = {k: v for k, v in TRUTH.items() if not k.startswith(("rho", "corr_in")) and ", density" not in k}
    expected = stats.norm.logpdf(table["density"], systems.first_stage(table), 0.9)
    for mode in MODES:
        index = params[f"asc_in[{mode}]"] - 0.9 * table[f"access_{mode}"] + params[f"b_d_in[{mode}]"] * table["density"]
        expected += stats.norm.logcdf((2 * table[f"in_{mode}"] - 1) * index)
    within = bc.Probit("mode", MODEL.utilities, alternatives=MODES, considered="in_{alt}", points=4096)
    own = {k: v for k, v in params.items() if k.startswith(("asc[", "b_cost", "b_d[", "cov["))}
    choice = within.log_likelihood(table.dropna(), own).reindex(table.index, fill_value=0.0)
    np.testing.assert_allclose(model.log_likelihood(table, params), expected + choice, atol=2e-3)


def test_an_alternative_that_everyone_considers_has_no_equation():
    params = {k: v for k, v in TRUTH.items() if "car" not in k}
    table = MODEL.simulate(people(200), params, seed=1)
    assert (table["in_car"] == 1).all()
    assert any("Everyone considers 'car'" in note for note in MODEL.check(table))
    assert set(MODEL.bind(table).free_labels) == set(params)
    by_dict = MODEL.replace(considered={"bus": "in_bus", "rail": "in_rail"})
    expected = MODEL.log_likelihood(table, params)
    np.testing.assert_allclose(by_dict.log_likelihood(table.drop(columns="in_car"), params), expected)
