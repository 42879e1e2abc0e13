"""What a user can get wrong, and what they are told."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.families.probit.systems import EXCLUDED, LONG, MODEL, MODES, TRUTH, people, survey, to_long

PLAIN = bc.Probit("mode", "asc[alt] + b_cost * cost_{alt}", alternatives=MODES, points=32)


@pytest.fixture(scope="module")
def table():
    return survey(300)


def changed(table, where, **values):
    """The table with one row changed, and that row's label."""
    row, copy = table.query(where).index[0], table.astype(dict.fromkeys(values, object))
    copy.loc[row, list(values)] = list(values.values())
    return copy, row


def test_a_sound_model_has_nothing_to_note(table):
    assert MODEL.check(table) == []


@pytest.mark.parametrize(
    ("where", "values", "words"),
    [
        ("in_bus == 0 and in_car == 1", {"mode": "bus"}, "'bus' is chosen but not considered"),
        ("mode.isna()", {"mode": "bus"}, "holds a choice, but nothing is considered"),
        ("in_car == 1", {"mode": None}, "'mode' holds missing"),
        ("in_car == 1", {"mode": "tram"}, "'tram'"),
        ("in_car == 1", {"in_car": 2}, "'in_car' must be 1"),
        ("in_car == 1", {"in_bus": None}, "'in_bus' is missing"),
        ("in_car == 1", {"density": "high"}, "'density' must be numeric"),
        ("in_car == 1", {"density": None}, "'density' is missing"),
        ("in_car == 1", {"cost_car": None}, "'cost_car' is missing"),
        ("in_car == 0", {"access_car": np.inf}, "'access_car' must hold finite"),
    ],
)
def test_a_bad_row_is_named(table, where, values, words):
    bad, row = changed(table, where, **values)
    with pytest.raises(bc.DataError, match=words) as raised:
        MODEL.check(bad)
    assert f"row {row}" in str(raised.value)


def test_in_long_data_a_choice_from_an_empty_set_is_named(table):
    long, case = to_long(table), table.index[table["mode"].isna()][0]
    long.loc[(long["id"] == case) & (long["alt"] == "bus"), "mode"] = 1
    with pytest.raises(bc.DataError, match=f"nothing is considered, in case {case}"):
        LONG.check(long)


def test_codes_and_a_repeated_index_change_nothing(table):
    codes = {"car": 1, "bus": 2, "rail": 3}
    coded = table.assign(mode=table["mode"].map(codes).fillna(0)).set_axis(np.arange(len(table)) % 7)
    found = MODEL.replace(codes=codes).log_likelihood(coded, TRUTH)
    np.testing.assert_allclose(found, MODEL.log_likelihood(table, TRUTH))


def test_empty_sets_follow_the_data_unless_stated(table):
    unstated, choosers = MODEL.replace(empty_sets=None), table.dropna()
    assert unstated.log_likelihood(table, TRUTH).equals(MODEL.log_likelihood(table, TRUTH))
    assert unstated.log_likelihood(choosers, TRUTH).equals(EXCLUDED.log_likelihood(choosers, TRUTH))
    with pytest.raises(bc.DataError, match="empty_sets='observed'"):
        EXCLUDED.check(table)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"endogenous": {"density": "asc_density"}}, "no excluded instrument"),
        ({"endogenous": {"density": "asc_density + b_first * cost_bus"}}, "no excluded instrument"),
        ({"utilities": MODEL.utilities + " + b_steep[alt] * (2 * slope + 1)"}, "no excluded instrument"),
        ({"endogenous": {**MODEL.endogenous, "cost_car": "asc_far + b_far * slope"}}, "no excluded instrument"),
        ({"endogenous": {"density": "b_own * density"}}, "holds an endogenous variable"),
        ({"utilities": MODEL.utilities + " + b_same * access_car"}, "b_same is not identified"),
        ({"consideration": MODEL.consideration + " + asc_all"}, "asc_all.* are not identified"),
        ({"fixed": {"corr_in": -0.9}}, "No covariance matrix has the fixed values"),
        ({"priors": {"rho": "Normal(0, 1)"}}, "joint prior"),
        ({"considered": "in_car"}, "one column for all"),
        ({"considered": None}, "needs considered="),
        ({"utilities": None}, "go together"),
        ({"endogenous": "density"}, "takes a dict"),
        ({"switch_off": ["endogenity"]}, "Did you mean 'endogeneity'"),
        ({"empty_sets": "dropped"}, "empty_sets='dropped' is not known"),
        ({"points": 100}, "power of 2"),
    ],
)
def test_a_bad_model_is_refused(table, keywords, words):
    with pytest.raises(bc.ModelError, match=words):
        MODEL.replace(**keywords).check(table)


def test_excluded_sets_need_a_reduced_form(table):
    with pytest.raises(bc.ModelError, match="linear in its coefficients and in the endogenous"):
        EXCLUDED.replace(consideration="asc_in[alt] + b_dense * (density > 0)").check(table.dropna())


def test_without_endogeneity_no_instrument_is_needed(table):
    assert MODEL.replace(endogenous={"density": "asc_density"}, switch_off="endogeneity").check(table) == []


def test_the_sampler_refuses_a_curve_that_maximum_likelihood_takes():
    table = PLAIN.simulate(people(800), {k: TRUTH[k] for k in PLAIN.bind(survey(50).dropna()).free_labels}, seed=1)
    curved = PLAIN.replace(utilities="asc[alt] - exp(b_log_cost) * cost_{alt}")
    with pytest.raises(bc.ModelError, match=r"utilities= is not.*method='nuts'"):
        curved.fit(table)
    expected = PLAIN.fit(table, "ml").estimates["b_cost"]
    assert -np.exp(curved.fit(table, "ml").estimates["b_log_cost"]) == pytest.approx(expected, rel=1e-3)


def test_a_product_of_coefficients_reaches_the_linear_models_maximum():
    linear = PLAIN.replace(utilities="asc[alt] + b_cost * cost_{alt} + b_access * access_{alt}")
    params = {k: TRUTH[k] for k in ("asc[bus]", "asc[rail]", "b_cost", "b_access", "cov[bus, rail]", "cov[rail, rail]")}
    table = linear.simulate(people(600), params, seed=1)
    product = linear.replace(utilities="asc[alt] + b_cost * (cost_{alt} + b_value * access_{alt})")
    found, expected = (model.fit(table, "ml").statistics["log_likelihood"] for model in (product, linear))
    assert found == pytest.approx(expected, abs=1e-4)


def test_parameters_that_make_no_covariance_are_refused(table):
    with pytest.raises(bc.ModelError, match="not positive definite"):
        MODEL.log_likelihood(table, TRUTH | {"cov[bus, rail]": 1.3})


def test_fixed_entries_that_rule_out_independence_still_give_a_start(table):
    problem = MODEL.replace(fixed={"corr_in[car, bus]": 0.8, "corr_in[car, rail]": 0.8}).bind(table)
    assert problem.covariance.valid(problem.vector(problem.start(), problem.flat_space.centre()))


def test_a_weak_instrument_warns_in_the_fit(table):
    noisy = table.assign(slope=np.random.default_rng(1).normal(size=len(table)))
    with pytest.warns(bc.FitWarning) as caught:
        fit = MODEL.replace(points=8).fit(noisy, draws=5, tune=5, chains=1, progress=False)
    assert "instrument for 'density' is weak" in str(caught[0].message)
    assert "is weak" in fit.doubts[0]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"consideration": "asc_in[alt] + b_d_in[alt] * density + b_c * cost_{alt}"}, "Nothing moves consideration"),
        ({"utilities": "asc[alt] + b_d[alt] * density"}, "Keane"),
        ({"endogenous": {"in_car": "asc_own + b_slope * slope"}}, "only two values"),
    ],
)
def test_fragile_identification_warns(table, keywords, words):
    assert [words in note for note in MODEL.replace(**keywords).check(table)] == [True]


def test_an_alternative_that_nobody_chose_warns_and_stops_ml(table):
    table = table.dropna().query("mode != 'rail'")
    (note,) = PLAIN.check(table)
    assert all(words in note for words in ("Nobody chose 'rail'", "asc[rail]", "cov[rail, rail]"))
    with pytest.raises(bc.ModelError, match="no finite estimate"):
        PLAIN.fit(table, "ml")


def test_separation_in_consideration_warns(table):
    model = MODEL.replace(consideration=MODEL.consideration + " + b_pass * (alt == 'bus') * season_ticket")
    (note,) = model.check(table.assign(season_ticket=table["in_bus"] * (table["cost_car"] > 1.5)))
    assert "separation" in note
    assert "b_pass" in note


def test_too_many_alternatives_are_refused_at_once():
    with pytest.raises(bc.ModelError, match="at most 30"):
        bc.Probit("y", "asc[alt]").check(pd.DataFrame({"y": range(40)}))


def test_every_keyword_survives_json():
    model = MODEL.replace(switch_off="rho", points=64, fixed={"cov[bus, rail]": 0.5}, available={"bus": "slope < 3"})
    keywords = json.loads(json.dumps(model.to_dict()))
    assert keywords.pop("family") == "Probit"
    assert bc.Probit(**keywords) == model


def test_constants_alone_leave_the_covariance_to_the_prior(table):
    with pytest.raises(bc.ModelError, match=r"Neither the utilities nor the sets vary.*cov\[bus, rail\]"):
        PLAIN.replace(utilities="asc[alt]").fit(table.dropna(), "ml")


def test_a_maximum_at_a_singular_covariance_warns_and_still_forecasts(table):
    model = MODEL.replace(points=8)
    with pytest.warns(bc.FitWarning) as caught:
        fit = model.fit(table, "ml")
    assert any("singular at the maximum" in str(warning.message) for warning in caught)
    assert np.isfinite(fit.summary()[["sd", "robust_sd"]]).all(axis=None)
    assert fit.statistics["log_likelihood"] > model.log_likelihood(table, TRUTH).sum() + 5
    assert np.isfinite(bc.forecast(fit, draws=5, progress=False).aggregate["share"]).all()
