"""Every family through every composition and tool. A pair works, or is refused with its reason.

`python -m tests.conformance.test_pairs` prints the manual's table.
"""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from tests.conformance.poisson import Poisson
from tests.faults.studies import Study, quick_forecast, study_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")


def poisson(names, term):
    return Poisson("visits", "asc + b_cost * cost_bus + b_age * age", person="person")


FAMILIES = {
    "MDCEV": study_of("mdcev"),
    "OMDCEV": study_of("omdcev"),
    "Logit": study_of("nested"),
    "Probit": study_of("consideration"),
    "DiscreteContinuous": study_of("discrete_continuous"),
    "DubinMcFadden": study_of("dubin_mcfadden"),
    "DynamicLogit": study_of("dynamic"),
    "Poisson": Study(poisson, lambda names: {"asc": 2.5, "b_cost": -1.0, "b_age": 0.2}, ("visits",)),
}
SHIPPED = [name for name in FAMILIES if name in bc.__all__]


def with_classes(model, study):
    shared = {label.partition("[")[0] for label in study.fit().estimates.index} - {"b_cost"}
    return bc.LatentClass(model, classes=2, shared=sorted(shared))


COMPOSITIONS = {
    "alone": lambda model, study: model,
    "weight=": lambda model, study: model.replace(weight="expansion"),
    "frequency=": lambda model, study: model.replace(frequency="1 + open"),
    "random=": lambda model, study: model.replace(random={"b_cost": "normal"}, points=8),
    "missing=": lambda model, study: model.replace(missing={"age": "categorical"}),
    "LatentClass": with_classes,
}
TOOLS = {
    "ratio": lambda fit: fit.ratio("b_cost", "b_cost")["mean"].item() == 1,
    "elasticities": lambda fit: len(fit.elasticities("cost_bus", draws=2)),
    "bound_sensitivity": lambda fit: bc.bound_sensitivity(fit.model, fit.data, [90], holdout=30, repeats=1, seed=1),
    "money=": lambda fit: quick_forecast(fit, money={"bus": "cost_bus"}),
    "selection_test": lambda fit: len(fit.selection_test()),
    "demand_curve": lambda fit: fit.demand_curve("bus", "b_cost", [1], draws=2),
}
_DEMANDS, _BUDGETS = ("DiscreteContinuous", "DubinMcFadden"), ("MDCEV", "OMDCEV")


def _all_but(*families):
    return [family for family in FAMILIES if family not in families]


REFUSED = {
    (family, what): reason
    for families, whats, reason in [
        (["Probit"], ["random=", "missing="], "Its sampler"),
        (_DEMANDS, ["random=", "missing="], "not for a mixture"),
        (["DynamicLogit"], ["random=", "missing="], "solved again"),
        (_all_but(*_BUDGETS), ["bound_sensitivity"], "has no caps to vary"),
        (_all_but("Logit", *_DEMANDS), ["money="], "values the logsum of a single choice"),
        (_all_but(*_DEMANDS), ["selection_test"], "is for a model of a choice and its quantity"),
        (_all_but("DynamicLogit"), ["demand_curve"], "is for a dynamic model"),
    ]
    for family in families
    for what in whats
}


@cache
def composed(family, composition):
    """The model, and data in which the composition has something to find."""
    study = FAMILIES[family]
    model, data = COMPOSITIONS[composition](study.model(), study), study.data()
    if composition == "missing=":
        data["age"] = data["age"].mask(data["person"] % 7 == 0)
    if composition in ("random=", "LatentClass"):
        other = study.simulated(study.truth | {"b_cost": 0.0})
        data = pd.concat([data[data["person"] % 2 == 0], other[other["person"] % 2 == 1]])
    return model, data.reset_index(drop=True)


@pytest.mark.parametrize("composition", COMPOSITIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_composition_has_every_common_tool(family, composition, tmp_path):
    if reason := REFUSED.get((family, composition)):
        with pytest.raises(bc.ModelError, match=reason):
            composed(family, composition)
        return
    model, data = composed(family, composition)
    fit = replace(FAMILIES[family], options={"starts": 3} if composition == "LatentClass" else {}).fit(data, model)
    problem, theta = fit.problem, fit.problem.vector(fit.estimates)

    # The gradient is that of the log likelihood, away from its maximum.
    space, rng = problem.flat_space, np.random.default_rng(0)
    u, step = space.unconstrained(theta[None])[0].clip(-1e3, 1e3), 0.02 * space.scales * rng.normal(size=space.size)
    ends = [space.theta(u + step * (1 + sign * 1e-4)) for sign in (1, -1)]
    change = (problem.log_likelihoods(ends[0]) - problem.log_likelihoods(ends[1])) @ problem.weights
    assert problem.value_and_gradient(np.mean(ends, axis=0))[1] @ (ends[0] - ends[1]) == pytest.approx(change, rel=1e-3)

    if (family, composition) == ("DynamicLogit", "LatentClass"):
        with pytest.raises(bc.ModelError, match="a choice moves the states"):
            model.simulate(data, fit.estimates)
    else:
        assert np.isfinite(model.log_likelihood(model.simulate(data, fit.estimates, seed=1), fit.estimates)).all()

    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    forecasts = [quick_forecast(each, scenarios={"dear": {"cost_bus": "cost_bus + 1"}}) for each in (fit, loaded)]
    assert forecasts[0].aggregate.identical(forecasts[1].aggregate)
    assert next(iter(forecasts[0].differences.values())).any()

    assert "Posterior predictive checks" in bc.report(loaded, tmp_path / "report.html", forecasts[0]).read_text()

    built = model.build(data)
    assert len(built.observed_RVs) == 1
    assert {parameter.name for parameter in space.parameters} <= set(built.named_vars)

    own = {"random=": fit.individual, "missing=": lambda: fit.imputed("age"), "LatentClass": fit.classes}
    for name, method in own.items():
        if name == composition:
            assert len(method()) == len(problem.units)
        else:
            with pytest.raises(bc.ModelError, match=r"is for a model|is not in missing="):
                method()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "composition"), [(f, c) for f in FAMILIES for c in COMPOSITIONS if (f, c) not in REFUSED]
)
def test_its_posterior_lies_round_its_maximum(family, composition):
    model, data = composed(family, composition)
    model = model.replace(points=None) if composition == "random=" else model  # enough for a true maximum
    options = {"seed": 1, "progress": False, "cores": 1} | ({"starts": 3} if composition == "LatentClass" else {})
    ml, posterior = model.fit(data, "ml", draws=2, **options), model.fit(data, chains=1, draws=150, tune=150, **options)
    slopes = posterior.summary().filter(like="b_cost", axis=0).filter(regex="^b_", axis=0)
    assert (np.abs(np.sort(slopes["mean"]) - np.sort(ml.estimates[slopes.index])) < slopes["sd"].max()).all()


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_tool_works_or_says_which_models_have_it(family, tool):
    fit = FAMILIES[family].fit()
    if reason := REFUSED.get((family, tool)):
        with pytest.raises(bc.ModelError, match=reason):
            TOOLS[tool](fit)
    else:
        assert TOOLS[tool](fit)


@pytest.mark.parametrize("family", ["Probit", "DynamicLogit"])
def test_elasticities_agree_with_a_forecast(family):
    study = FAMILIES[family]
    fit = bc.Fit.from_estimates(study.model(), study.truth)
    sides = {name: {"cost_bus": f"cost_bus * {np.exp(step)}"} for name, step in (("up", 0.01), ("down", -0.01))}
    shares = np.log(bc.forecast(fit, study.data(), sides, draws=1, seed=0).aggregate["share"][:, 0])
    elasticities = fit.elasticities("cost_bus", study.data(), draws=1)["mean"]
    np.testing.assert_allclose(elasticities, (shares[1] - shares[2]) / 0.02, rtol=0.01)


def test_classes_of_a_demand_keep_the_keywords_of_its_logit():
    study = FAMILIES["DiscreteContinuous"]
    logit = study.model().logit.replace(fixed={"b_age": 0.1}, weight="expansion")
    problem = bc.LatentClass(study.model().replace(logit=logit)).bind(study.data())
    assert (problem.model.person, problem.model.weight) == ("person", "expansion")
    assert {problem.layout.labels[at] for at in problem.fixed} == {
        f"b_age[{a}, {c}]" for a in ("bus", "rail") for c in "12"
    }


def test_a_weighted_objective_has_no_classes():
    study = FAMILIES["DiscreteContinuous"]
    with pytest.raises(bc.ModelError, match="Classes mix likelihoods"):
        bc.LatentClass(study.model().replace(choice_weight=0.7)).check(study.data())


def manual_table():
    rows = [["", *(f"`{name}`" for name in SHIPPED)], ["---"] * (1 + len(SHIPPED))]
    for what in [*list(COMPOSITIONS)[1:], *TOOLS]:
        rows.append([f"`{what}`", *("no" if (family, what) in REFUSED else "yes" for family in SHIPPED)])
    return "\n".join(re.sub("  +", " ", f"| {' | '.join(row)} |") for row in rows)


def test_the_manual_has_this_table():
    assert manual_table() in (Path(__file__).parents[2] / "docs" / "mixtures.md").read_text(encoding="utf-8")


if __name__ == "__main__":
    print(manual_table())
