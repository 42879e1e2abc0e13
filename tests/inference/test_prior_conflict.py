"""Default priors yield to the data, and a prior that does not is named."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import bayeschoice as bc
from tests.faults.studies import every

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

SLOPE = bc.Logit("y", {"a": 0, "b": "b_x * x"})


def choices(x, slope=1.0):
    took = np.random.default_rng(1).random(len(x)) < expit(slope * x)
    return pd.DataFrame({"x": x, "y": np.where(took, "b", "a")})


def normal(count):
    return np.random.default_rng(0).normal(size=count)


def fitted(model, data, method="posterior", **keywords):
    return model.fit(data, method, seed=1, cores=1, progress=False, **keywords)


@pytest.mark.parametrize("utilities", ["b_c * c_{alt} + b_t * t_{alt}", "b_c * (c_{alt} + b_t * t_{alt})"])
def test_what_all_alternatives_share_changes_no_prior(utilities):
    rng = np.random.default_rng(0)
    data = choices(normal(300)).assign(**{name: rng.uniform(1, 9, 300) for name in ("c_a", "c_b", "t_a", "t_b")})
    common, model = rng.uniform(0, 1_000, 300), bc.Logit("y", utilities)
    shifted = data.assign(c_a=data["c_a"] + common, c_b=data["c_b"] + common)
    scales = [[prior.form[2] for prior in model.bind(table).space.priors] for table in (data, shifted)]
    np.testing.assert_allclose(*scales, rtol=0.01)


def test_a_long_tail_does_not_hold_a_slope_back():
    data = choices(np.sinh(3.5 * normal(600)))
    ml, posterior = fitted(SLOPE, data, "ml").summary(), fitted(SLOPE, data).draws.median().item()
    assert abs(posterior - ml["mean"].item()) < 0.3 * ml["sd"].item()


def test_the_default_is_firm_enough_for_separation():
    data = choices(normal(200)).assign(rare=lambda d: 1 * ((d.index < 10) & (d.y == "b")))
    with pytest.warns(bc.FitWarning, match="separation"):
        fit = fitted(bc.Logit("y", {"a": 0, "b": "b_x * x + b_rare * rare"}), data)
    assert len(fit.doubts) == 1
    assert 2 < fit.draws.sel(label="b_rare").median() < 8
    assert fit.summary().loc["b_rare", "upper"] < 25


@pytest.mark.parametrize(("sd", "warns"), [(0.2, True), (0.35, True), (0.7, False), (3, False)])
def test_the_shift_is_that_from_a_flat_prior(sd, warns, tmp_path):
    data, grid = choices(normal(500)), np.linspace(0, 2, 2_001)
    logs = -np.logaddexp(0, -np.outer(grid, np.where(data.y == "b", data.x, -data.x))).sum(axis=1)
    flat, under = softmax(logs), softmax(logs - grid**2 / (2 * sd**2))
    shift = (under - flat) @ grid / np.sqrt(under @ grid**2 - (under @ grid) ** 2)
    assert (abs(shift) > 0.5) == warns
    model = SLOPE.replace(priors={"b_x": f"Normal(0, {sd})"})
    if not warns:
        assert not fitted(model, data).doubts
        return
    with pytest.warns(bc.FitWarning, match=rf"prior of b_x \(Normal\(0, {sd}\)\) has moved the estimate of b_x by -"):
        fit = fitted(model, data)
    assert 0.7 < float(re.search(r"by (\S+) sd", fit.doubts[0])[1]) / shift < 1.05
    page = bc.report(fit, tmp_path / "report.html").read_text()
    assert "The priors have shifted b_x (-" in page
    assert "not the prior, decides" not in page


def test_a_prior_too_tight_to_move_is_named_unless_the_data_agrees():
    data = choices(normal(500))
    with pytest.warns(bc.FitWarning, match=r"prior of b_x .* overruled the data.*standard errors higher"):
        fitted(SLOPE.replace(priors={"b_x": "Normal(0, 0.0005)"}), data)
    assert not fitted(SLOPE.replace(priors={"b_x": "Normal(1, 0.0005)"}), data).doubts


@pytest.mark.slow
@every(lambda study: study.stands_for_family)
def test_every_family_names_a_prior_in_conflict(study):
    row = study.fit().summary().filter(regex="^b_age\\[", axis=0).iloc[-1]
    model = study.model().replace(priors={row.name: f"Normal({row['mean'] + 6 * row['sd']}, {row['sd']})"})
    fit = fitted(model, study.data(), chains=1, draws=200, tune=100, **study.options)
    assert any(doubt.startswith("The prior") and f"{row.name} (Normal" in doubt for doubt in fit.doubts)
