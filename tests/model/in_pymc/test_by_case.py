"""Coefficients by case. A curve that is linear in a column must equal the model that has that term written in it."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayeschoice as bc
from tests.faults.studies import every, study_of
from tests.model.in_pymc.support import QUICK, by_name, coordinates, drawn

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")

LABEL, TERM = "asc[bus]", " + b_extra * (alt == 'bus') * extra"
_CAN_VARY = ("mdcev", "mdcev_long", "omdcev", "random_mdcev", "logit", "logit_long", "nested", "missing", "random")
varying = every(lambda study: study.name in (*_CAN_VARY, "latent_class"))


def models(study):
    written = study.model(TERM)
    return study.model(), written.replace(shared=[*written.shared, "b_extra"]) if hasattr(
        written, "shared"
    ) else written


@cache
def both(study, frequency=None):
    """The data, and for each model: its PyMC model, a point of that, and a fit. The fits have the same draws."""
    data = study.data()
    data["extra"] = np.sin(data["trip"] * 1.7)
    by_case, written = (model.replace(frequency=frequency) for model in models(study))
    problem = written.bind(data)
    known = dict(zip(problem.layout.labels, problem.flat_space.centre(), strict=True)) | study.truth | {"b_extra": 0.7}
    with pm.Model() as theirs:
        extra = data.groupby("trip", sort=False)["extra"].first().to_numpy()
        by_case.build(data, by_case={LABEL: pm.Normal("level") + pm.Normal("b_extra") * extra})
    ours, point = written.build(data), {k: v.values for k, v in by_name(problem, problem.vector(known)).items()}
    idata = drawn(ours, point, jitter=0 if study.name == "missing" else 0.01)
    fit = bc.Fit.from_idata(written, data, idata)

    posterior = idata["posterior"].to_dataset()
    level, others = (
        fit.draws.sel(label=LABEL, drop=True),
        [label != LABEL for label in fit.estimates.filter(regex=r"^asc\[").index],
    )
    curve = level + posterior["b_extra"] * xr.DataArray(extra, dims="case")
    posterior["asc"] = ("chain", "draw", "rest"), posterior["asc"].to_numpy()[..., others]
    posterior[f"{problem.outcome_name}_by_case"] = curve.expand_dims(label=[LABEL], axis=2)
    curved = bc.Fit.from_idata(by_case, data, xr.DataTree.from_dict({"posterior": posterior}))
    return data, (theirs, point | {"level": known[LABEL], "asc": point["asc"][others]}, curved), (ours, point, fit)


def forecast(fit, data=None, scenarios=None, **keywords):
    return bc.forecast(fit, data, scenarios, draws=3, seed=1, progress=False, **keywords)


def assert_alike(first, second):
    xr.testing.assert_allclose(first.aggregate, second.aggregate, rtol=1e-7, atol=1e-9)


@varying
def test_the_likelihood_and_its_gradient(study):
    found = []
    for built, point, _ in both(study)[1:]:
        slopes = [built.rvs_to_values[built[name]] for name in ("b_extra", "b_age")]
        outputs = [total := built.observedlogp, *pm.pytensorf.pytensor.grad(total, slopes)]
        found.append(np.hstack(built.compile_fn(outputs, inputs=built.value_vars, **QUICK)(coordinates(built)(point))))
    np.testing.assert_allclose(*found, rtol=1e-8)


@varying
def test_the_fit_forecasts_checks_saves_and_reports_alike(study, tmp_path):
    _, (*_, curved), (*_, written) = both(study)
    bc.save(curved, tmp_path / "fit.nc")
    curved = bc.load(tmp_path / "fit.nc")
    dear = {"dear": {study.cost(1): f"{study.cost(1)} + 1"}}
    assert_alike(forecast(curved, None, dear), forecast(written, None, dear))
    assert curved.statistics["log_likelihood"] == pytest.approx(written.statistics["log_likelihood"])
    for group, call in (
        ("log_likelihood", "pointwise_log_likelihood"),
        ("posterior_predictive", "posterior_predictive"),
    ):
        xr.testing.assert_allclose(*(getattr(fit, call)()[group].to_dataset() for fit in (curved, written)))
    assert LABEL not in curved.estimates and curved.by_case[LABEL].shape == (2, 60, 600)
    if study.name in ("mdcev", "missing", "random", "latent_class"):
        assert "given by case in PyMC" in bc.report(curved, tmp_path / "report.html").read_text()
    own = {
        "random": lambda f: f.individual(),
        "missing": lambda f: f.imputed("age"),
        "latent_class": lambda f: f.classes(),
    }
    if tool := own.get(study.name):
        np.testing.assert_allclose(tool(curved), tool(written))


@pytest.mark.parametrize("name", ["nested", "mdcev"])
def test_the_tools_that_cut_and_copy_the_cases(name):
    data, (*_, curved), (*_, written) = both(study_of(name), "1 + open")
    options = {"money": "cost_{alt}"} if name == "nested" else {"conditional": True}
    scenarios = {"fewer": data.assign(cost_bus=2.0).iloc[:: -1 if options else -2], "set": {"cost_rail": 1.0}}
    for keywords in (options, {"by": "region", "inputs": pd.DataFrame([[0.1]], ["cost_bus"], ["cost_bus"])}):
        assert_alike(*(forecast(fit, data, scenarios, **keywords) for fit in (curved, written)))
    np.testing.assert_allclose(*(fit.elasticities("cost_bus", draws=2) for fit in (curved, written)), rtol=1e-4)
    assert curved.loo().elpd == pytest.approx(written.loo().elpd)
    if name == "nested":
        errors = [bc.share_error(fit, aggregate="enumeration", progress=False) for fit in (curved, written)]
        np.testing.assert_allclose(*errors, rtol=1e-4, atol=1e-12)
        with pytest.raises(bc.ModelError, match="no average person"):
            bc.share_error(curved)


@pytest.mark.parametrize("name", ["logit", "logit_long"])
def test_other_cases_need_their_own_draws(name):
    data, (*_, curved), (*_, written) = both(study_of(name))
    for same in (data, data.drop(columns="mode"), data.iloc[::-1], data[data["region"] == "west"]):
        assert_alike(forecast(curved, same), forecast(written, same))

    new = data.assign(extra=-data["extra"])
    for other in (new, data.head(60).drop(columns="mode"), data.assign(age=0.0), data.set_axis(data.index + 1)):
        with pytest.raises(bc.ModelError, match="give them to bc"):
            forecast(curved, other)
    with pytest.raises(bc.ModelError, match="needs their draws"):
        curved.elasticities("age", new)

    extra = xr.DataArray(new.groupby("trip", sort=False)["extra"].first().to_numpy(), dims="who")
    draws = (written.draws.sel(label=LABEL) + written.draws.sel(label="b_extra") * extra).drop_vars(
        "label", errors="ignore"
    )
    for form in (draws.transpose("who", ...), draws.to_numpy(), draws.stack(sample=["chain", "draw"])):
        assert_alike(forecast(curved, new, by_case={LABEL: form}), forecast(written, new))
    older = data.assign(age=2.0).iloc[::-1]
    assert_alike(forecast(curved, older, by_case=curved.by_case), forecast(written, older))


@pytest.mark.parametrize(
    ("by_case", "words"),
    [
        ({LABEL: np.zeros((120, 599))}, r"It takes \(2, 60, 600\)"),
        ({"asc[rail]": np.zeros(600)}, "and not"),
        ({}, "needs the draws of"),
        ({LABEL: np.full(600, np.nan)}, "not finite"),
        ({LABEL: xr.DataArray(np.zeros(600), {"case": np.arange(600) + 5})}, "other cases"),
        (np.zeros(600), "is a dict"),
    ],
)
def test_wrong_draws_are_refused(by_case, words):
    data, (*_, curved), (*_, written) = both(study_of("logit"))
    with pytest.raises(bc.ModelError, match=words):
        forecast(curved, data, by_case=by_case)
    with pytest.raises(bc.ModelError, match="has no coefficient by case"):
        forecast(written, data, by_case=by_case)


def test_a_fit_without_its_data_holds_nothing_by_case_and_takes_the_draws(tmp_path):
    data, (_, point, curved), _ = both(study_of("logit"))
    with pm.Model() as built:
        curve = pm.Deterministic("curve", pm.Normal("level") + pm.Normal("b_extra") * data["extra"].to_numpy())
        curved.model.build(data, by_case={LABEL: curve})
    fit = bc.Fit.from_idata(curved.model, data, drawn(built, point, (2, 5)))
    shared = bc.load(bc.save(fit, tmp_path / "fit.nc", data=False))
    assert all(len(data) not in group.sizes.values() for group in shared.idata.children.values())
    assert "expansion" in str(fit.coding.learnt) and "expansion" not in str(shared.coding.learnt)
    assert_alike(forecast(shared, data, by_case=fit.by_case), forecast(fit))
    with pytest.raises(bc.ModelError, match="needs their draws"):
        forecast(shared, data)


def test_a_scenario_of_other_cases_is_refused():
    data, (*_, curved), _ = both(study_of("logit"))
    with pytest.raises(bc.DataError, match="no draws by case"):
        forecast(curved, None, {"others": data.set_axis(data.index + 1)})


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("probit", {}, "this Probit cannot vary"),
        ("dynamic", {}, "this DynamicLogit cannot vary"),
        ("discrete_continuous", {}, "cannot vary from case to case"),
        ("random", {}, "b_cost cannot vary by case"),
        ("mdcev", {"gamma": "exp(b_gamma[alt] + b_cost * age)"}, "b_cost cannot vary by case"),
    ],
)
def test_what_cannot_vary_is_refused(name, changes, words):
    study = study_of(name)
    with pm.Model(), pytest.raises(bc.ModelError, match=words):
        study.model().replace(**changes).build(study.data(), by_case={"b_cost": pm.Normal("x", shape=600)})
