"""The way back from a demand in logarithms."""

import dataclasses

import numpy as np
import pytest

import bayeschoice as bc
from bayeschoice.terms.parameters import Coding
from tests.families.discrete_continuous.households import MODEL, SYSTEMS, R, households
from tests.families.discrete_continuous.shipments import VEHICLE_MODEL, vehicles

LOGGED = MODEL.replace(quantity="log(use)")


def skewed(count, seed):
    """In logarithms, gas has a long tail to the left, oil is normal, and electric heating is all but two values."""

    def noise(rng, picked):
        kinds = [
            1 - rng.exponential(size=picked.size),
            rng.normal(0, 0.5, picked.size),
            rng.choice([-1.5, 1.5], picked.size),
        ]
        return 5 * np.choose(picked, kinds)

    data = households(R["sum_to_zero"], count, seed, noise)
    return data.assign(use=np.exp(data["use"] / 5))


def means(fit, data=None, measure="quantity_given_choice"):
    return bc.forecast(fit, data, draws=40, seed=1, progress=False).summary(measure)["mean"].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return LOGGED.fit(skewed(8_000, 1), "ml", seed=1, draws=200)


def test_each_alternatives_forecast_is_the_mean_of_fresh_outcomes(fit, tmp_path):
    fresh = skewed(40_000, 2)
    bc.save(fit, tmp_path / "fit.nc")
    found = means(bc.load(tmp_path / "fit.nc"), fresh.drop(columns=["system", "use"]))
    np.testing.assert_allclose(found, fresh.groupby("system")["use"].mean()[SYSTEMS], rtol=0.05)


def test_the_factors_are_weighted():
    data = skewed(2_000, 1)
    data["w"] = np.where(data["use"] > data["use"].median(), 3, 1)
    weighted = LOGGED.replace(weight="w", selectivity=None).fit(data, "ml", seed=1, draws=10)
    repeated = LOGGED.replace(selectivity=None).fit(data.loc[data.index.repeat(data["w"])], "ml", seed=1, draws=10)
    for system in SYSTEMS:
        assert weighted.coding.learnt["smearing"][system] == pytest.approx(
            repeated.coding.learnt["smearing"][system], rel=1e-3
        )


def test_the_interval_of_a_mean_amount_is_as_wide_as_the_samples_own():
    rng = np.random.default_rng(0)
    data = households(R[None], 6_000, 1).assign(use=rng.lognormal(0, 1, 6_000))
    fit = LOGGED.replace(demand="asc_use[alt]", selectivity=None).fit(data, "ml", seed=1)
    drawn = bc.forecast(fit, data.head(1), draws=1_000, seed=1, progress=False).aggregate["quantity_given_choice"]
    np.testing.assert_allclose(drawn.std("draw").values.ravel(), data.groupby("system")["use"].sem()[SYSTEMS], rtol=0.1)


def test_given_estimates_say_that_they_take_residuals_as_normal_and_can_carry_a_factor(fit):
    sigmas = {f"sigma[{alt}]": np.sqrt(2 * np.log(own["factor"])) for alt, own in fit.coding.learnt["smearing"].items()}
    with pytest.warns(bc.DataNotice, match=r"sigma = sqrt\(2 ln S\)"):
        found = means(bc.Fit.from_estimates(LOGGED, dict(fit.estimates) | sigmas), fit.data)
    np.testing.assert_allclose(found, means(fit), rtol=0.02)


def test_a_fit_saved_without_factors_keeps_its_forecast_and_warns(fit):
    learnt = {key: value for key, value in fit.coding.learnt.items() if key != "smearing"}
    with pytest.warns(bc.FitWarning, match=r"out by \+\d\d%. Fit the model again"):
        found = means(dataclasses.replace(fit, coding=Coding(learnt, version=1)))
    own = [fit.coding.learnt["smearing"][system] for system in SYSTEMS]
    np.testing.assert_allclose(found / means(fit), [np.exp(o["sigma"] ** 2 / 2) / o["factor"] for o in own], rtol=0.02)


def test_comparing_estimators_leaves_a_two_step_fits_factors_alone():
    fit = LOGGED.fit(skewed(1_000, 1), "two-step", seed=1, draws=10)
    before = fit.new_coding()
    fit.side_by_side()
    assert fit.coding == before


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
def test_real_mileage_is_given_back():
    data = vehicles().head(4_000)
    fit = VEHICLE_MODEL.replace(logit=VEHICLE_MODEL.logit.replace(nests=None)).fit(data, "ml", seed=1, draws=100)
    assert means(fit, measure="overall_quantity") == pytest.approx(data["miles"].mean(), rel=0.03)
