"""The default priors: free of units, and the same law to the sampler, to prior draws and to PyMC."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.inference.density import Density
from bayeschoice.model.in_pymc.build import build
from bayeschoice.terms.parameters import Coding
from tests.families.mdcev.variants import VARIANTS, people

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.DataNotice")

_POWER = VARIANTS["power"]
WIDE = _POWER[0].simulate(people(300), _POWER[1], seed=1).assign(group=lambda d: d["id"] % 3)
_THREE = bc.OMDCEV("id", "activity", "minutes", {"a": 3, "b": 2}, 10, "asc[alt] + b_x * x")
_PARAMS = {"asc[a]": -1.3, "asc[b]": -1.6, "b_x": 0.2, "gamma[a]": 2, "gamma[b]": 1, "sigma": 0.7}
DIARIES = _THREE.simulate(people(300), _PARAMS, seed=1).assign(x=lambda d: d["x"] + 3)
_SIGMA = {"fixed": {"sigma": 0.7}}


def totals(unit=1, **keywords):
    keywords = {"utilities": "asc[alt] + b_x[alt] * x", "outside": "power"} | keywords
    if keywords.get("profile") == "alpha":
        keywords["gamma"] = 2 * unit
    budget = None if keywords["outside"] is None else 10 * unit
    data = WIDE.assign(qa=WIDE["qa"] * unit, qb=WIDE["qb"] * unit + (budget is None) * unit * (WIDE["qa"] == 0))
    return bc.MDCEV({"a": "qa", "b": "qb"}, budget, **keywords), data


def episodes(unit=1, **keywords):
    return _THREE.replace(budget=10 * unit, **keywords), DIARIES.assign(minutes=DIARIES["minutes"] * unit)


JOINT = {
    "power": (totals, {}),
    "power and alphas": (totals, {"profile": "alpha"} | _SIGMA),
    "power and hybrid": (totals, {"profile": "hybrid"} | _SIGMA),
    "dummies for constants": (totals, {"utilities": "b_group[alt, group]"}),
    "a common constant": (totals, {"utilities": "asc + asc_a * (alt == 'a')"}),
    "curved": (totals, {"utilities": "asc[alt] + b_size * exp(b_x * x)"}),
    "episodes": (episodes, {"utilities": "asc[alt, episode]", "outside": "power"}),
    "trend": (episodes, {"utilities": "asc[alt] + b_later[alt] * episode", "outside": "power"} | _SIGMA),
    "shared ranks": (episodes, {"utilities": "asc[alt] + asc_rank[episode]", "fixed": {"asc_rank[1]": 0}}),
    "slopes by episode": (episodes, {"utilities": "asc[alt, episode] + b_x[alt, episode] * x"}),
}
OTHERS = {
    f"{outside} {profile}": (totals, {"outside": outside, "profile": profile} | (_SIGMA if profile != "gamma" else {}))
    for outside in ("log", "linear", None)
    for profile in ("gamma", "alpha", "hybrid")
}
STATED = {"stated": (totals, {"priors": {"asc[a]": "Normal(-1, 2)", "alpha": "Uniform(-1, 1)"}})}
STATED["bounded"] = (totals, {"bounds": {"alpha": (0, 1), "b_x[a]": (0, np.inf), "asc[b]": (-5, 5)}})


def bound(case, unit=1, version=2):
    model, data = case[0](unit, **case[1])
    return model.bind(data, Coding(version=version))


@pytest.mark.parametrize("name", JOINT | OTHERS)
def test_the_posterior_does_not_depend_on_the_unit(name):
    """From the start, equal steps in the sampler's coordinates change the log density alike."""
    changes = []
    for unit in (1, 3600):
        problem = bound((JOINT | OTHERS)[name], unit)
        density = Density(problem, problem.space)
        start, steps = density.start(), 0.3 * np.random.default_rng(0).normal(size=(4, problem.space.size))
        changes.append([density(start + step)[0] - density(start)[0] for step in steps])
    np.testing.assert_allclose(*changes, rtol=1e-6)


@pytest.mark.parametrize("name", JOINT | STATED)
def test_the_space_has_its_gradient_and_its_inverse(name):
    problem = bound((JOINT | STATED)[name])
    space, density = problem.space, Density(problem, problem.space)
    u = density.start() + 0.2 * np.random.default_rng(0).normal(size=space.size)
    numeric = [(density(u + step)[0] - density(u - step)[0]) / 2e-6 for step in 1e-6 * np.eye(space.size)]
    np.testing.assert_allclose(density(u)[1], numeric, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(space.unconstrain(space.theta(u)), u, atol=1e-9)


@pytest.mark.parametrize("name", ["stated", "episodes", "slopes by episode"])
def test_prior_draws_follow_the_density(name):
    """Stein's identity: under a density's own draws, its score has mean 0."""
    space = bound((JOINT | STATED)[name]).space
    scores = np.array([space.log_prior(u)[1] for u in space.unconstrained(space.draw(np.random.default_rng(0), 1_000))])
    assert np.abs(stats.ttest_1samp(scores, 0).statistic).max() < 4


def test_a_stated_prior_is_on_the_constant_itself_and_does_not_bound_ml():
    problem = bound(STATED["stated"])
    draws = pd.DataFrame(problem.space.draw(np.random.default_rng(0), 1_000), columns=problem.layout.labels)
    assert stats.kstest(draws["asc[a]"], stats.norm(-1, 2).cdf).pvalue > 0.001
    model, data = totals()
    narrow = model.replace(priors={"alpha": "Uniform(-3, -2)"})
    np.testing.assert_allclose(narrow.fit(data, "ml").estimates, model.fit(data, "ml").estimates, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stated", "bounded", "power and alphas", "slopes by episode"])
def test_pymc_has_the_same_prior(name):
    import pymc as pm

    problem = bound((JOINT | STATED)[name])
    model = build(problem)
    names = sorted({parameter.name for parameter in problem.space.parameters} & {"asc", "b_x", "alpha"})
    theirs = pm.draw([model[name] for name in names], 500, random_seed=1, mode="FAST_COMPILE")
    ours = problem.space.draw(np.random.default_rng(0), 500)
    for name, drawn in zip(names, theirs, strict=True):
        columns = [at for at in problem.space.free if problem.layout.parameters[at].name == name]
        assert stats.ks_2samp(ours[:, columns], drawn.reshape(500, -1)).pvalue.min() > 1e-4


def test_a_fit_of_the_first_version_keeps_its_dirichlet_shares():
    assert not bound(JOINT["power"], version=1).space.links
    problem = bound((episodes, {"utilities": "asc[alt, episode]"}), version=1)
    kept = "Normal(-2, 5) for the activity, shared among its episodes by Dirichlet(2)"
    problem.kept_priors = {"asc[a, 1]": kept, "sigma": "LogNormal(-0.5, 1)"}
    assert problem.space.describe().items() >= problem.kept_priors.items()
    draws = pd.DataFrame(problem.space.draw(np.random.default_rng(0), 1_000), columns=problem.layout.labels)
    scaled = draws.filter(like="asc[a,").div(draws["sigma"], axis=0)
    shares = np.exp(scaled.sub(scaled.max(axis=1), axis=0))
    assert stats.kstest(shares.div(shares.sum(axis=1), axis=0), stats.beta(2, 4).cdf).pvalue.min() > 0.001


@pytest.mark.parametrize("keywords", [{}, {"shared": ["alpha"]}, {"shared": ["b_x"]}, {"fixed": {"asc[a, 1]": -1}}])
def test_classes_have_the_right_gradient(keywords):
    model, data = totals()
    problem = bc.LatentClass(model, 2, **keywords).bind(data)
    density, size = Density(problem, problem.space), problem.space.size
    assert size == len(problem.free_labels)
    u = density.start() + 0.2 * np.random.default_rng(0).normal(size=size)
    numeric = [(density(u + step)[0] - density(u - step)[0]) / 2e-6 for step in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(density(u)[1], numeric, rtol=1e-5, atol=1e-4)
