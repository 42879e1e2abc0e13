"""The forms of selectivity: each alternative's own r, and the test of each form against the wider ones.

``pytest -m slow -s tests/families/discrete_continuous/test_restrictions.py`` prints the manual's rates of warnings.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bayeschoice as bc
from bayeschoice.families.discrete_continuous import restrictions
from tests.families.discrete_continuous.households import LOGIT, MODEL, SYSTEMS, TRUTH, R, households, r_labels

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

OWN = MODEL.replace(selectivity="by_alternative")
OWN_TRUTH = TRUTH | r_labels(R["by_alternative"])
SIGMAS = {f"sigma[{system}]": 2.0 for system in SYSTEMS}


def fitted(form, data, method="ml", **keywords):
    return MODEL.replace(selectivity=form, **keywords).fit(data, method, seed=1, draws=10)


def rejections(fit):
    return [doubt for doubt in fit.doubts if "rejects" in doubt]


@pytest.mark.parametrize("method", ["ml", "two-step"])
def test_each_alternatives_own_r_are_recovered(method):
    fit = fitted("by_alternative", households(R["by_alternative"], 20_000, 1), method)
    table = fit.summary().loc[list(OWN_TRUTH)]
    assert ((table["mean"] - pd.Series(OWN_TRUTH)) / table["robust_sd"]).abs().max() < 3.5
    assert table["robust_sd"].filter(like="r[").max() < 0.25
    assert fit.restriction_tests().empty
    assert not fit.doubts


def test_forecasts_and_simulations_by_alternative_have_the_means_of_true_errors():
    data, params = households(R["by_alternative"], 60_000, 2), OWN_TRUTH | SIGMAS
    seen = data.groupby("system")["use"].agg(["mean", "sem"]).loc[SYSTEMS]
    forecast = bc.forecast(bc.Fit.from_estimates(OWN, params), data, draws=1, progress=False)
    drawn = OWN.simulate(data, params, seed=1).groupby("system")["use"].mean()[SYSTEMS]
    for means, errors in ((forecast.aggregate["quantity_given_choice"].values.ravel(), 1), (drawn, np.sqrt(2))):
        assert (np.abs(means - seen["mean"]) < 3.5 * errors * seen["sem"]).all()


def test_equal_rows_of_r_are_the_free_form():
    data, r = households(R["free"], 50, 1), R["sum_to_zero"] + 0.3
    common = {f"r[{system}]": value for system, value in zip(SYSTEMS, r[0], strict=True)}
    expected = MODEL.replace(selectivity="free").log_likelihood(data, TRUTH | SIGMAS | common)
    np.testing.assert_allclose(OWN.log_likelihood(data, TRUTH | SIGMAS | r_labels(r)), expected)


def test_a_fit_by_alternative_is_saved_with_its_labels(tmp_path):
    fit = OWN.replace(fixed={"r[gas,oil]": 0}).fit(households(R["by_alternative"], 1_000, 1), "ml", seed=1, draws=50)
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.selection_test()["df"] == 8


def test_an_r_that_no_chooser_can_inform_is_named():
    data = households(R[None], 500, 1)
    data["mains"] = np.where(data["system"] == "electric", data.index % 2, data["system"] == "gas")
    model = OWN.replace(logit=LOGIT.replace(nests=None, available={"gas": "mains", "oil": "1 - mains"}))
    with pytest.raises(bc.ModelError, match=r"r\[gas, oil\], r\[oil, gas\] cannot be identified.*fixed="):
        model.check(data)
    assert model.replace(fixed={"r[gas, oil]": 0, "r[oil, gas]": 0}).check(data) == []
    assert "r[oil, electric]" in " ".join(OWN.check(data[data["system"] != "oil"]))


@pytest.mark.parametrize(
    ("form", "truth"),
    [
        (None, "sum_to_zero"),
        (None, "free"),
        ("sum_to_zero", "free"),
        ("sum_to_zero", "by_alternative"),
        ("free", "by_alternative"),
    ],
)
def test_a_form_that_is_too_narrow_warns_with_the_remedy(form, truth):
    data = households(R[truth], 4_000, 3)
    with pytest.warns(bc.FitWarning, match=f"rejects selectivity={form!r}.*Fit with selectivity={truth!r}"):
        fit = fitted(form, data)
    assert fit.restriction_tests().loc[truth, "p_value"] < 1e-4
    assert not rejections(fitted(truth, data))


def test_the_degrees_of_freedom_count_the_restrictions():
    table = fitted(None, households(R[None], 1_000, 1)).restriction_tests()
    assert table["df"].to_dict() == {"sum_to_zero": 2, "free": 3, "by_alternative": 9}


def test_with_many_alternatives_the_most_chosen_are_tested(monkeypatch):
    monkeypatch.setattr(restrictions, "_TERMS", (3, 3))
    assert fitted("free", households(R["free"], 1_000, 1)).restriction_tests()["df"].tolist() == [3]


def test_selection_that_the_form_cannot_show_is_found_all_the_same():
    fit = fitted("sum_to_zero", households(R["free"], 3_000, 4))
    test = fit.selection_test()
    assert (test.name, test["df"]) == ("free", 3)
    assert test["p_value"] < 1e-6


def test_the_score_test_agrees_with_walds_in_the_wider_fit():
    data = households(0.25 * R["free"], 20_000, 5)
    wide = fitted("free", data)
    labels = [f"r[{system}]" for system in SYSTEMS]
    wald = wide.estimates[labels].sum() ** 2 / wide.robust_covariance.loc[labels, labels].sum(axis=None)
    assert wald > 10
    for method in ("ml", "two-step"):
        found = fitted("sum_to_zero", data, method).restriction_tests().loc["free", "statistic"]
        assert found == pytest.approx(wald, rel=0.05)


def test_a_frequency_tests_as_the_repeated_rows_do():
    data = households(R["free"], 600, 1)
    counted = fitted("sum_to_zero", data, frequency="rooms").restriction_tests()
    repeated = fitted("sum_to_zero", data.loc[data.index.repeat(data["rooms"])]).restriction_tests()
    np.testing.assert_allclose(counted["statistic"], repeated["statistic"], rtol=1e-3)


def _skewed(rng, picked):
    return (1 + picked) * (rng.exponential(size=picked.size) - 1)


def _rate(form, r, count, samples, untidy=False):
    """Untidy data has skewed noise, unequal weights, and four rows for each household."""
    options, keywords = (
        ({"noise": _skewed, "repeats": 4}, {"person": "household", "weight": "rooms"}) if untidy else ({}, {})
    )
    each = (fitted(form, households(r, count, seed, **options), **keywords) for seed in range(samples))
    rate = np.mean([bool(rejections(fit)) for fit in each])
    print(f"{form}, {count} cases, untidy={untidy}: {rate:.1%} of {samples} fits warn")
    return rate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "untidy"), [(None, False), ("sum_to_zero", False), ("free", False), ("sum_to_zero", True)]
)
def test_a_true_form_is_seldom_rejected(form, untidy):
    assert _rate(form, R[form], 1_000, 300, untidy) <= binom.ppf(0.999, 300, restrictions.FALSE_ALARMS) / 300


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "truth"), [(None, "sum_to_zero"), ("sum_to_zero", "free"), ("sum_to_zero", "by_alternative")]
)
def test_a_false_form_is_rejected_more_often_as_the_sample_grows(form, truth):
    small, large = (_rate(form, R[truth], count, 50) for count in (500, 2_000))
    assert 0.1 < small <= large
    assert large > 0.8
