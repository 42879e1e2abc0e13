"""The warning that a fit does not give back its own data."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice.results.misses import misses
from tests.families.mdcev.variants import VARIANTS, people
from tests.faults.studies import every, logit, missing
from tests.reference_data import reference_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")

NO_CONSTANT = bc.Logit("mode", "b_cost * cost_{alt}", alternatives=["bus", "car"])


def travellers(count, liking, seed=0):
    """Simulated choices, in which the car has a ``liking`` that the model knows nothing of."""
    rng = np.random.default_rng(seed)
    bus, car = rng.uniform(0, 2, (2, count))
    by_car = rng.logistic(size=count) + liking + bus - car > 0
    return pd.DataFrame({"cost_bus": bus, "cost_car": car, "mode": np.where(by_car, "car", "bus")})


def fitted(model, data, method="ml", **keywords):
    return model.fit(data, method, seed=1, cores=1, progress=False, **keywords)


@pytest.mark.parametrize("method", ["ml", "posterior"])
def test_a_miss_is_told_with_its_figures_where_the_fit_is_made(method):
    data = travellers(2_000, 0.6).assign(w=lambda d: np.where(d["mode"] == "car", 1.5, 1))
    with pytest.warns(bc.FitWarning, match="does not give back its own data.*its own constant") as caught:
        fit = fitted(NO_CONSTANT.replace(weight="w"), data, method)
    assert fit.misses == [str(caught[-1].message)] == fit.notes[-1:] == misses(fit)
    expected, observed = map(float, re.search(r"'car' is (\S+)% for an observed (\S+)%", fit.misses[0]).groups())
    chance = 1 / (1 + np.exp(fit.estimates["b_cost"] * (data["cost_bus"] - data["cost_car"])))
    assert expected == pytest.approx(100 * np.average(chance, weights=data["w"]), abs=0.1)
    assert observed == pytest.approx(100 * np.average(data["mode"] == "car", weights=data["w"]), abs=0.05)


def test_a_miss_is_saved_shown_and_in_the_verdict(tmp_path):
    with pytest.warns(bc.FitWarning):
        bc.save(fitted(NO_CONSTANT, travellers(2_000, 0.6)), tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert not fit.doubts
    assert fit.misses[0] in repr(fit)
    page = bc.report(fit, tmp_path / "report.html").read_text()
    assert 'class="verdict"' in page
    assert "converged, but the model does not give back its own data" in page
    assert page.count("That is beyond chance") == 1


@pytest.mark.parametrize(("count", "liking"), [(60_000, 0.13), (40, 0.6)], ids=["too small", "within chance"])
def test_a_miss_must_matter_and_be_beyond_chance(count, liking):
    data = travellers(count, liking)
    assert (data["mode"] == "car").mean() > 0.525
    assert not fitted(NO_CONSTANT, data).misses


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
def test_chance_is_that_of_people_and_of_the_weights():
    person = np.repeat(np.arange(30), 100)
    panel = travellers(3_000, np.where(person < 19, 3, -3)).assign(id=person)
    assert fitted(NO_CONSTANT, panel).misses
    assert not fitted(NO_CONSTANT.replace(person="id"), panel).misses
    few_count = travellers(3_000, 0.6).assign(w=np.where(np.arange(3_000) < 30, 1_000, 1))
    assert not fitted(NO_CONSTANT.replace(weight="w"), few_count).misses


def test_amounts_are_judged_as_well_as_taking_part():
    model, params = VARIANTS["log"]
    data = model.simulate(people(3_000), params, seed=1)
    with pytest.warns(bc.FitWarning, match=f"mean amount of 'b' is .* for an observed {data['qb'].mean():.3g}"):
        fitted(model.replace(fixed={"gamma[b]": 0.5}), data)


def test_a_forecast_with_a_long_tail_does_not_hide_in_its_own_variance():
    model = bc.MDCEV({"a": "qa", "b": "qb"}, None, outside="linear")
    params = {"asc[a]": 0.0, "asc[b]": 0.0, "gamma[a]": 2.0, "gamma[b]": 2.0, "sigma": 0.3}
    fit = fitted(model, model.simulate(people(3_000), params, seed=1))
    wild = replace(fit, estimates=pd.Series(params | {"sigma": 2.0}))
    assert not fit.misses
    assert "mean amount of 'a'" in misses(wild)[0]


@every()
def test_a_true_model_is_left_in_peace_and_a_wrong_one_is_not(study):
    fit = study.fit()
    assert not fit.misses
    shift = 20 * np.sqrt(np.diag(fit.covariance)) * fit.estimates.index.str.match(r"asc(_choice)?\[bus")
    assert "'bus'" in misses(replace(fit, estimates=fit.estimates + shift))[0]


def test_real_diaries_have_fewer_travellers_than_the_episode_model_gives():
    diaries = reference_table("atus_episodes.csv")
    episodes = {"travel": 4, "shopping": 2, "eating": 3, "sports": 2}
    model = bc.OMDCEV("person", "activity", "minutes", episodes, 1440, "asc[alt]", extra_episodes="merge")
    seen = diaries.query("activity == 'travel'")["person"].nunique() / diaries["person"].nunique()
    with pytest.warns(bc.FitWarning, match=f"take part in 'travel' is .* for an observed {seen:.1%}"):
        fitted(model, diaries)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
@every()
def test_false_alarms_are_rare(study):
    """At the true parameters, which is the harder test: estimates would follow the sample."""
    source = logit(study.names, "") if study.make is missing else study.model()
    population, alarms = study.population(), 0
    for seed in range(200):
        data = source.simulate(population, study.truth, seed=seed)
        data = data.assign(age=data["age"].mask(data["person"] % 7 == 0)) if study.make is missing else data
        model = study.model().replace(weight="expansion ** 3") if seed % 2 else study.model()
        true = replace(bc.Fit.from_estimates(model, study.truth), data=data, seed=seed)
        alarms += bool(misses(true))
    print(study.name, alarms)
    assert alarms <= 2
