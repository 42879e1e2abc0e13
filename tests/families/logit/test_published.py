"""Biogeme's results for Swissmetro, and mlogit's for the Montreal-Toronto corridor."""

import numpy as np
import pytest

import bayeschoice as bc
from tests.families.logit.surveys import swissmetro, swissmetro_logit
from tests.reference_data import reference_table

LABELS = ["asc_train", "asc_car", "b_time", "b_cost"]
BIOGEME = {
    "logit": (None, -5331.252, [-0.7012, -0.1546, -1.2779, -1.0838], [0.0549, 0.0432, 0.0569, 0.0518]),
    "nested": (
        {"existing": ["train", "car"]},
        -5236.900,
        [-0.5120, -0.1671, -0.8987, -0.8567],
        [0.0452, 0.0371, 0.0570, 0.0463],
    ),
}


@pytest.mark.parametrize("name", BIOGEME)
def test_swissmetro_by_ml(name):
    nests, value, means, errors = BIOGEME[name]
    fit = swissmetro_logit(nests=nests).fit(swissmetro(), "ml")
    table = fit.summary()
    assert fit.statistics["log_likelihood"] == pytest.approx(value, abs=1e-3)
    assert fit.statistics["null_log_likelihood"] == pytest.approx(-(5607 * np.log(3) + 1161 * np.log(2)))
    np.testing.assert_allclose(table.loc[LABELS, "mean"], means, atol=2e-4)
    np.testing.assert_allclose(table.loc[LABELS, "sd"], errors, atol=1e-4)
    if nests:
        scale, error = table.loc["lambda[existing]", ["mean", "sd"]]
        assert (1 / scale, error / scale**2) == pytest.approx((2.0539, 0.1177), abs=3e-4)


@pytest.mark.parametrize("name", BIOGEME)
def test_swissmetro_posterior_agrees(name):
    nests, _, means, errors = BIOGEME[name]
    table = swissmetro_logit(nests=nests).fit(swissmetro(), seed=1, cores=1, progress=False).summary()
    assert not table.attrs["doubts"]
    np.testing.assert_allclose((table.loc[LABELS, "mean"] - means) / errors, 0, atol=0.15)
    np.testing.assert_allclose(table.loc[LABELS, "sd"], errors, rtol=0.08)


def test_canada_with_three_modes():
    data = reference_table("mode_canada.csv")
    by_bus = data.loc[(data["alt"] == "bus") & (data["choice"] == 1), "case"]
    data = data[(data["noalt"] == 4) & (data["alt"] != "bus") & ~data["case"].isin(by_bus)]
    utilities = "asc[alt] + b_cost * cost + b_freq * freq + b_income[alt] * income + b_time[alt] * (ivt + ovt)"
    fit = bc.Logit("choice", utilities, case="case", alternative="alt", reference="car").fit(data, "ml")
    assert fit.statistics["log_likelihood"] == pytest.approx(-1951.344, abs=1e-3)
    published = {"asc[air]": -1.898566, "b_cost": -0.028497, "b_income[train]": -0.006469, "b_time[car]": -0.014024}
    assert fit.estimates[list(published)].to_dict() == pytest.approx(published, rel=1e-4)
    assert fit.summary().loc[["b_cost", "b_freq"], "sd"].tolist() == pytest.approx([0.006559, 0.004733], abs=1e-6)


def test_canada_with_each_travellers_own_modes():
    utilities = "asc[alt] + b_cost * cost + b_freq * freq + b_ivt * ivt + b_ovt * ovt"
    model = bc.Logit("choice", utilities, case="case", alternative="alt", reference="car")
    data = reference_table("mode_canada.csv")
    fit = model.fit(data, "ml")
    assert fit.statistics["log_likelihood"] == pytest.approx(-2784.600, abs=1e-3)
    assert fit.estimates["asc[bus]"] == pytest.approx(-4.4211, abs=1e-4)
    posterior = model.fit(data, seed=1, draws=400, cores=1, progress=False).summary()
    np.testing.assert_allclose((posterior["mean"] - fit.estimates) / posterior["sd"], 0, atol=0.3)
