"""What users bring by mistake, and what they bring that should make no difference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from tests.families.dynamic.reference import (
    GENERAL_TRUTH,
    RENEWAL_TRUTH,
    general_model,
    random_matrices,
    renewal_matrices,
    renewal_model,
    skeleton,
)


def changed(data, row, **values):
    data = data.astype(dict.fromkeys(values, object))
    data.loc[row, list(values)] = list(values.values())
    return data


MATRICES = renewal_matrices([0.3, 0.5, 0.2], 12)
BAD_MODELS = {
    "below 1, such as": {"discount": 1},
    "discount=1.2 must": {"discount": 1.2},
    "discount=-0.1 must": {"discount": -0.1},
    "discount='0.9' must": {"discount": "0.9"},
    "a count from 1": {"states": 0},
    "for each of 'x', 'y'": {"state": ["x", "y"]},
    "more than the limit": {"states": 10_000, "horizon": 10_000, "period": "t"},
    "needs period=": {"horizon": 5},
    "needs person= and period=": {"transitions": "counts"},
    "Did you mean 'counts'": {"transitions": "count"},
    "must be one of 'keep', 'renew'": {"transitions": bc.Renewal("step", "replace")},
    "moves one state variable": {"state": ["x", "y"], "states": [3, 4]},
    "Name two or more actions": {"utilities": "asc[alt]"},
    "no matrix for 'renew'": {"transitions": {"keep": MATRICES[0]}},
    "12 by 12 numbers.*not 11 by 12": {"transitions": [MATRICES[0][1:], MATRICES[1]]},
    "'keep' must sum to 1, but sum to 0.3 for state 0.*transpose": {"transitions": [MATRICES[0].T, MATRICES[1]]},
    "negative or missing": {"transitions": [MATRICES[0] * np.nan, MATRICES[1]]},
    "takes a Renewal": {"transitions": None},
}


@pytest.mark.parametrize("message", BAD_MODELS)
def test_a_model_that_no_data_could_satisfy(message):
    with pytest.raises(bc.ModelError, match=message):
        renewal_model(**BAD_MODELS[message])


BAD_ROWS = {
    "'12' .* row 7, outside the grid": {"x": 12},
    "'1.5' .* outside the grid": {"x": 1.5},
    "'x' holds missing .* row 7": {"x": np.nan},
    "'action' holds 'scrap'": {"action": "scrap"},
    "'step' holds '-1' .* row 7, a move that a Renewal forbids": {"step": -1},
    "'step' holds '999'": {"step": 999},
    "'step' holds '0.5'": {"step": 0.5},
    "'step' is missing .* row 7": {"step": np.nan},
    "'step' must hold finite numbers": {"step": "two"},
    "forbid the move into .*7.* to 11 after 'keep'": {"x": 11},
    "same period twice": {"t": 6},
    "'t' is not a whole number": {"t": 6.5},
    "(?s)2 problems.*outside the grid.*'scrap'": {"x": -1, "action": "scrap"},
}


@pytest.mark.parametrize("message", BAD_ROWS)
def test_a_bad_row_is_named(renewals, message):
    with pytest.raises(bc.DataError, match=message):
        renewal_model(period="t").check(changed(renewals, 7, **BAD_ROWS[message]))


def test_increments_that_look_forward_are_caught(renewals):
    data = renewals.assign(step=renewals.groupby("unit")["step"].shift(-1)).dropna()
    with pytest.raises(bc.DataError, match="move into its own row"):
        renewal_model(period="t").check(data)


def test_without_periods_a_unit_may_lack_only_one_increment(renewals):
    with pytest.raises(bc.DataError, match=r"'step' is missing .* \(0, 7\)"):
        renewal_model().check(changed(renewals, 7, step=np.nan))


def test_a_move_that_given_matrices_forbid(renewals):
    model, data = renewal_model(period="t", transitions=MATRICES), changed(renewals, 7, x=11)
    with pytest.raises(bc.DataError, match="forbid the move"):
        model.check(data)
    assert "left out" in model.replace(impossible_moves="ignore").check(data)[0]
    assert "Give period=" in model.replace(period=None).check(data)[0]


def test_closed_actions(general):
    row = general.index[general["x"] == 0][3]
    with pytest.raises(bc.DataError, match=f"'c' is chosen but not available in row {row}"):
        general_model().check(changed(general, row, action="c"))
    with pytest.raises(bc.ModelError, match="No action is available in state 5"):
        general_model(available="x < 5").check(general.query("x < 5"))
    matrices = random_matrices()
    matrices[2, :2] = 0
    found = general_model(transitions=matrices).log_likelihood(general, GENERAL_TRUTH)
    assert_allclose(found, general_model().log_likelihood(general, GENERAL_TRUTH))
    with pytest.raises(bc.ModelError, match="'c' must sum to 1, but are all 0 for states 0, 1"):
        general_model(transitions=matrices, available=None).check(general)


def test_a_utility_must_be_finite_in_states_that_nobody_reached(renewals):
    model = renewal_model(states=30, utilities={"keep": "b_wear * log(29 - x)", "renew": "-b_new"})
    with pytest.raises(bc.ModelError, match=r"On the grid.*not finite in row 29"):
        model.check(renewals)


def test_a_column_that_changes_must_be_a_state(renewals):
    with pytest.raises(bc.DataError, match=r"'t' changes within a unit.*Add it to state="):
        renewal_model(utilities={"keep": "-b_wear * x", "renew": "-b_new * t"}).check(renewals)


@pytest.mark.parametrize(
    ("keep", "renew", "names"),
    [
        ("asc_keep - b_wear * x", "-b_new", "asc_keep, b_new"),
        ("b_all - b_wear * x", "b_all - b_new", "b_all"),
        # A payment of x now, less the 0.9 x' that is expected next, changes nothing.
        ("b_shift * (x - 0.9 * min(x + 1, 11)) - b_wear * x * x", "b_shift * (x - 0.9) - b_new", "b_shift"),
    ],
)
def test_coefficients_that_are_not_identified(keep, renew, names):
    steady = renewal_model(transitions=renewal_matrices([0, 1], 12))
    data = steady.simulate(skeleton(30, 30), {"b_wear": 0.3, "b_new": 4}, seed=1)
    with pytest.raises(bc.ModelError, match=f"{names} (is|are) not identified"):
        steady.replace(utilities={"keep": keep, "renew": renew}).check(data)


def test_a_term_that_all_actions_share_needs_foresight(general):
    assert general_model().check(general) == []
    with pytest.raises(bc.ModelError, match="b_x is not identified"):
        general_model(discount=0).check(general)


@pytest.mark.parametrize("method", ["ml", "ccp", "npl"])
def test_an_action_that_nobody_took(renewals, method):
    data = renewals[(renewals["action"] == "renew").groupby(renewals["unit"]).cumsum() == 0]
    with pytest.raises(bc.ModelError, match=r"Nobody chose 'renew'.*b_new"):
        renewal_model().fit(data, method)


def test_probabilities_of_increments_must_sum_to_1(renewals):
    model = renewal_model()
    with pytest.raises(bc.ModelError, match=r"must sum to 1, not 1\.1"):
        model.log_likelihood(renewals, RENEWAL_TRUTH | {"p_increment[0]": 0.4})
    with pytest.raises(bc.ModelError, match="must hold all of"):
        model.replace(fixed={"p_increment[0]": 0.3}).check(renewals)
    with pytest.raises(bc.DataError, match=r"forbid the move into row 7.*p_increment\[5\]"):
        model.log_likelihood(changed(renewals, 7, step=5), RENEWAL_TRUTH)
    but_last = {label: value for label, value in RENEWAL_TRUTH.items() if label != "p_increment[2]"}
    assert_allclose(model.log_likelihood(renewals, but_last), model.log_likelihood(renewals, RENEWAL_TRUTH))


def test_counts_say_where_no_move_was_seen(renewals):
    notes = renewal_model(transitions="counts", period="t").check(renewals.query("unit < 10"))
    assert any("No move is seen after 'renew'" in note for note in notes)


@pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")
@pytest.mark.parametrize("keywords", [{}, {"period": "t"}, {"period": "t", "transitions": "counts"}])
def test_order_ids_and_units_of_measure_make_no_difference(renewals, keywords):
    ragged = renewals[renewals["t"] < 20 + renewals["unit"] % 20]
    tidy = renewal_model(**keywords).fit(ragged, "ccp", draws=1)
    shuffled = ragged.sample(frac=1, random_state=0).assign(unit=lambda d: "車" + d["unit"].astype(str))
    model = renewal_model(utilities={"keep": "-b_wear * x * 1e6", "renew": "-b_new"}, **keywords)
    found = model.fit(shuffled.set_axis(np.zeros(len(ragged), dtype=int)), "ccp", draws=1).estimates
    found["b_wear"] *= 1e6
    assert_allclose(found, tidy.estimates, rtol=1e-5)


def test_simulation_refuses_a_skipped_period():
    with pytest.raises(bc.DataError, match="skipped before row 4"):
        renewal_model(period="t").simulate(skeleton(2, 6).drop(3), RENEWAL_TRUTH)


@pytest.mark.parametrize("options", [{"periods": 0}, {"periods": 10**9}, {"start": "middle"}])
def test_bad_options_of_a_forecast(options):
    fit = bc.Fit.from_estimates(renewal_model(), RENEWAL_TRUTH)
    with pytest.raises(bc.ModelError, match=next(iter(options))):
        bc.forecast(fit, pd.DataFrame({"x": [0]}), **options)
