"""bounds=, for point estimates and posteriors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, softmax

import bayeschoice as bc
from tests.faults.studies import every, study_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

INF = float("inf")
BINARY = bc.Logit("y", {"a": 0, "b": "asc + b_x * x"})


def binary(slope, count=400, unit=1.0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=count)
    return pd.DataFrame({"x": x * unit, "y": np.where(rng.random(count) < expit(slope * x), "b", "a")})


def fitted(model, data, method="ml", **keywords):
    return model.fit(data, method, seed=1, cores=1, progress=False, **keywords)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("bounds", [(0, INF), (-1e4, 1e4), (-1e4, None), (None, 1e4), (0, 1e4)], ids=str)
def test_a_bound_that_does_not_bind_changes_nothing(bounds, unit):
    data = binary(0.5, unit=unit)
    free, bounded = fitted(BINARY, data), fitted(BINARY.replace(bounds={"b_x": bounds}), data)
    assert not bounded.doubts
    np.testing.assert_allclose(bounded.summary()[["mean", "sd"]], free.summary()[["mean", "sd"]], rtol=1e-3)
    gaps = (bounded.summary() - free.summary())[["lower", "upper"]].abs().max(axis=1)
    assert (gaps < 0.15 * free.summary()["sd"]).all()


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("bounds", [(0, INF), (0, 5), (-INF, -1)], ids=str)
def test_a_bound_that_binds_holds_the_estimate_with_no_error(bounds, unit):
    data, scaled = binary(-0.5, unit=unit), tuple(bound / unit for bound in bounds)
    at = min(scaled, key=abs)
    fit, held = fitted(BINARY.replace(bounds={"b_x": scaled}), data), fitted(BINARY.replace(fixed={"b_x": at}), data)
    assert fit.statistics["log_likelihood"] == pytest.approx(held.statistics["log_likelihood"], abs=1e-5)
    assert "b_x ended pressed against a bound" in fit.doubts[0]
    assert fit.summary().loc["b_x", ["sd", "lower", "upper", "robust_sd"]].isna().all()
    assert fit.summary().loc["asc", "sd"] == pytest.approx(held.summary().loc["asc", "sd"], rel=1e-3)


def test_the_posterior_is_the_free_one_cut_at_the_bound():
    data = binary(0.0)
    model = bc.Logit("y", {"a": 0, "b": "b_x * x"}, bounds={"b_x": (0, INF)}, priors={"b_x": "Normal(0, 1)"})
    grid = np.linspace(0, 1, 2_001)
    logs = -np.logaddexp(0, -np.outer(grid, np.where(data.y == "b", data.x, -data.x))).sum(axis=1) - grid**2 / 2
    draws = fitted(model, data, "posterior").draws.to_numpy().ravel()[::8]
    assert stats.kstest(draws, lambda b: np.interp(b, grid, softmax(logs).cumsum())).pvalue > 0.01


@every()
def test_every_family_keeps_to_a_bound(study):
    """The slope is held half a unit short of its best value."""
    free = study.fit()
    label = "b_cost[1]" if "b_cost[1]" in free.estimates else "b_cost"
    edge = free.estimates[label] - 0.5
    name = "b_cost" if label == "b_cost" else label
    fit = study.fit(model=study.model().replace(bounds={name: (None, edge)}))
    assert fit.estimates[label] == pytest.approx(edge, abs=1e-4)
    assert fit.draws.sel(label=label).max() <= edge


@every(lambda study: study.stands_for_family)
def test_every_posterior_keeps_to_a_bound(study):
    estimates = study.fit().estimates
    label = next(label for label in estimates.index if label.startswith("asc"))
    lower, upper = estimates[label] + 0.05, estimates[label] + 3
    model = study.model().replace(bounds={label: (lower, upper)})
    draws = fitted(model, study.data(), "posterior", chains=1, draws=30, tune=30, **study.options).draws.sel(
        label=label
    )
    assert lower <= draws.min() < draws.max() <= upper


def test_lambda_may_pass_1(tmp_path):
    study = study_of("nested")
    model, people = study.model().replace(bounds={"lambda": (0, 3)}), pd.concat([study.population()] * 8)
    truth = study.truth | {"lambda[transit]": 1.6}
    data = model.simulate(people.assign(person=range(len(people))), truth, seed=1)
    with pytest.warns(bc.DataNotice, match=r"lets lambda\[transit\] pass 1.*random utility"):
        fits = [fitted(model, data, method, draws=200) for method in ("ml", "posterior")]
    for fit in fits:
        row = fit.summary().loc["lambda[transit]"]
        assert 1 < row["lower"] < 1.6 < row["upper"]
    bc.save(fit, tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").model == model
    assert fitted(study.model(), data).estimates["lambda[transit]"] == pytest.approx(1, abs=1e-4)


def test_ml_says_that_it_ignores_a_bounded_prior():
    model = BINARY.replace(priors={"b_x": "HalfNormal(1)", "asc": "Normal(0, 1)"})
    with pytest.warns(bc.FitWarning, match=r"ignores the bounds that priors= puts on b_x\..*'b_x': \(0.0, inf\)"):
        assert fitted(model, binary(-0.5)).estimates["b_x"] < 0
    assert not fitted(model.replace(bounds={"b_x": (0, INF)}), binary(0.5)).doubts


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ({"b_cost": (1, 1)}, "a lower and a higher number"),
        ({"b_cost": 0}, "a lower and a higher number"),
        ({"b_cots": (0, 1)}, "Did you mean 'b_cost'"),
        ({"sigma": (-2, -1)}, "no room"),
        ([0, 1], "takes a dict"),
    ],
)
def test_bad_bounds(bounds, words):
    with pytest.raises(bc.ModelError, match=words):
        study_of("mdcev").model().replace(bounds=bounds).check(study_of("mdcev").data())


@pytest.mark.parametrize("bounds", [(0, INF), (-INF, 0), (1, 2)], ids=str)
def test_the_pymc_model_starts_within_the_bounds(bounds):
    built = BINARY.replace(bounds={"b_x": bounds}).build(binary(0.5))
    assert np.isfinite(built.compile_logp(mode="FAST_COMPILE")(built.initial_point()))


def test_a_demand_takes_its_logits_bounds_but_no_lambda_above_1():
    study = study_of("discrete_continuous")
    logit, edge = study.model().logit, study.fit().estimates["b_cost"] - 0.5
    fit = study.fit(model=study.model().replace(logit=logit.replace(bounds={"b_cost": (None, edge)})))
    assert fit.estimates["b_cost"] == pytest.approx(edge, abs=1e-4)
    nested = logit.replace(nests={"transit": study.names[1:]}, bounds={"lambda": (0, 2)})
    with pytest.raises(bc.ModelError, match=r"lets lambda\[transit\] pass 1, where no errors"):
        study.model().replace(logit=nested).check(study.data())
