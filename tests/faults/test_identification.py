"""What the data cannot tell: an error if coefficients cannot be told apart, a warning if one has no bound."""

import re

import numpy as np
import pytest

import bayeschoice as bc
from tests.faults.studies import NAMES, every, study_of

BUS = "(alt == 'bus')"


@every()
@pytest.mark.parametrize(
    ("term", "labels"),
    [
        (f" + b_extra * {BUS}", r"b_extra.*, asc(_miles)?\[bus\]"),
        (" + b_extra * 2 * {cost}", "b_cost.*, b_extra"),
    ],
    ids=["constants", "collinear"],
)
def test_a_prior_does_not_hide_coefficients_that_cannot_be_told_apart(study, term, labels):
    model = study.model(term.format(cost="cost" if study.long else "cost_{alt}"))
    with pytest.raises(bc.ModelError, match=f"{labels}.* are not identified"):
        model.replace(priors={"b_extra": "Normal(0, 1)"}).fit(study.data())


# A Dubin-McFadden utility is the demand too, so the quantities identify and bound its coefficients.
@every(lambda study: study.chooses and study.name != "dubin_mcfadden")
def test_a_term_that_is_equal_across_alternatives(study):
    with pytest.raises(bc.ModelError, match=r"b_extra.* is not identified: its term is equal"):
        study.model(" + b_extra * expansion").fit(study.data())


@every(lambda study: study.chooses and not study.long)
def test_an_alternative_that_is_never_available(study):
    with pytest.raises(bc.ModelError, match=r"\[rail\] is not identified.*never available"):
        study.model().check(study.data().query("open == 0"))


def assert_rests_on_the_prior(model, data, words):
    doubts = [doubt for doubt in model.check(data) if "nothing but the prior" in doubt]
    assert any(re.search(words, doubt) for doubt in doubts), doubts
    with pytest.raises(bc.ModelError, match="no finite estimate"):
        model.fit(data, "ml")


@every()
def test_an_alternative_that_nobody_takes(study):
    constant = "asc_choice[rail]" if study.name == "dubin_mcfadden" else "asc[rail]"
    data = study.simulated(study.truth | {constant: -60})
    assert_rests_on_the_prior(study.model(), data, f"Nobody (chose|consumes) 'rail'.*{re.escape(constant)}")


@every(lambda study: not study.chooses)
def test_a_good_that_everybody_consumes(study):
    data = study.data()
    data = data[study.took(data, 1).groupby(data["trip"]).transform("any")]
    assert_rests_on_the_prior(study.model(), data, r"Everybody consumes 'bus'.*asc\[bus\], gamma\[bus\]")


@every(lambda study: study.name != "dubin_mcfadden")
@pytest.mark.parametrize(("dummy", "labels"), [("never", "so b_extra"), ("(1 - never)", r"(?=.*b_extra).*asc\[bus\]")])
def test_separation_is_found_whichever_way_the_dummy_is_coded(study, dummy, labels):
    data = study.data()
    data["never"] = 1 * ~study.took(data, 1).groupby(data["person"]).transform("any")
    assert_rests_on_the_prior(study.model(f" + b_extra * {dummy} * {BUS}"), data, f"separation.*{labels}")


def test_separation_among_goods_with_no_outside_good():
    study = study_of("mdcev")
    data = study.data().query("time_walk > 0")
    data["sometimes"] = 1 * study.took(data, 1).groupby(data["person"]).transform("any")
    model = study.model(f" + b_extra * sometimes * {BUS}").replace(outside=None, budget=None)
    assert_rests_on_the_prior(model, data, r"separation.*b_extra, asc\[bus\]")


def test_separation_does_not_hide_collinear_columns_among_goods():
    study = study_of("mdcev")
    data = study.data()
    data["never"] = 1 * ~study.took(data, 1)
    with pytest.raises(bc.ModelError, match="b_cost, b_twice are not identified"):
        study.model(f" + b_extra * never * {BUS} + b_twice * 2 * cost_{{alt}}").check(data)


def test_separation_names_the_users_rows_where_gaps_are_filled():
    plain, gaps = study_of("logit"), study_of("missing")
    never = 1 * ~plain.took(plain.data(), 1).groupby(plain.data()["person"]).transform("any")
    found = [
        study.model(f" + b_extra * never * {BUS}").check(study.data().assign(never=never)) for study in (plain, gaps)
    ]
    assert found[0] == found[1] != []


def test_the_posterior_warns_of_what_rests_on_the_prior():
    study = study_of("logit")
    data = study.simulated(study.truth | {"asc[rail]": -60})
    with pytest.warns(bc.FitWarning) as caught:
        fit = study.model().fit(data, draws=50, tune=50, chains=1, cores=1, seed=1, progress=False)
    assert "Nobody chose 'rail'" in str(caught[0].message)
    assert "Nobody chose 'rail'" in repr(fit)


def test_a_nest_parameter_against_1_is_said_in_the_summary_and_the_report(tmp_path):
    study = study_of("nested")
    with pytest.warns(bc.FitWarning, match=r"lambda\[wrong\]"):
        fit = study.fit(model=study.model().replace(nests={"wrong": NAMES[:2]}))
    assert any(re.search(r"lambda\[wrong\].*against", doubt) for doubt in fit.summary().attrs["doubts"])
    assert re.search(r"lambda\[wrong\][^<]*against", bc.report(fit, tmp_path / "report.html").read_text())


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
def test_classes_that_collapse_are_said_in_plain_words():
    model, data = study_of("latent_class").model(), study_of("logit").data()
    with pytest.raises(bc.ModelError, match="A class may be empty, or the same as another"):
        study_of("latent_class").fit(data)
    fit = model.fit(data, draws=100, tune=100, chains=1, cores=1, starts=2, seed=1, progress=False)
    assert any("Fit fewer classes" in doubt for doubt in fit.summary().attrs["doubts"])


def test_robust_errors_from_a_handful_of_people_are_doubted():
    study = study_of("logit")
    data = study.data()
    with pytest.warns(bc.FitWarning, match="there are 3 for 7"):
        fit = study.fit(data.assign(person=data["person"] % 3))
    assert np.linalg.matrix_rank(fit.robust_covariance) < 7
