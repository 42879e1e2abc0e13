"""The PyMC model is the one that ``fit`` samples, and a fit's draws serve it."""

import gc
import weakref

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayeschoice as bc
from bayeschoice.contract.abilities import objective
from bayeschoice.inference.density import Density
from bayeschoice.model.in_pymc.outcomes import ObservedOutcomes
from tests.model.in_pymc.support import MODELS, QUICK, by_name, coordinates, evaluator, pair

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")
every = pytest.mark.parametrize("name", MODELS)


def points(density, count):
    rng, start = np.random.default_rng(0), density.start()
    return [start + 0.05 * np.minimum(density.scales, 1) * rng.normal(size=start.size) for _ in range(count)]


@every
def test_logp_is_the_density_of_fit_but_for_a_constant(name):
    """Each is a density of its own coordinates, so they compare through the Jacobian between those."""
    model, data = pair(name)
    built, problem = model.build(data), objective(model.bind(data))
    density, forward = Density(problem, problem.space), coordinates(built)
    both = built.compile_fn([built.logp(), built.dlogp()], inputs=built.value_vars, **QUICK)

    def point(u):
        return forward(by_name(problem, problem.space.theta(u)))

    def flat(u):
        return np.concatenate([np.ravel(x) for x in point(u).values()])

    gaps = []
    for u in points(density, 3):
        steps = np.diag(1e-5 * np.minimum(density.scales, 1))
        jacobian = np.array([(flat(u + step) - flat(u - step)) / (2 * step.sum()) for step in steps])
        logp, gradient = both(point(u))
        gaps.append(logp + np.linalg.slogdet(jacobian)[1] - density(u)[0])
    assert np.ptp(gaps) < 1e-6

    step = steps @ np.random.default_rng(1).normal(size=u.size)
    change = both(point(u + step))[0] - both(point(u - step))[0]
    assert gradient @ (flat(u + step) - flat(u - step)) == pytest.approx(change, rel=1e-4)


@every
def test_the_likelihood_reads_every_name_and_the_fit_has_every_free_variable(name):
    model, data = pair(name)
    built, problem = model.build(data), model.bind(data)
    theta = problem.space.theta(points(Density(problem, problem.space), 1)[0])
    values = by_name(problem, theta)
    assert {rv.name for rv in built.free_RVs} <= values.keys()
    held = pm.do(built, {key: value.values for key, value in values.items() if not key.startswith("joint_")})
    found = held.compile_fn(held.observedlogp, inputs=[], **QUICK)({})
    assert found == pytest.approx(objective(problem).value_and_gradient(theta)[0], rel=1e-10)


@pytest.mark.parametrize("name", ["whole probit", "episode steps", "mixed priors", "dynamic", "sum to zero"])
def test_pymc_starts_well_and_draws_the_prior_of_fit(name):
    model, data = pair(name)
    built, problem = model.build(data), model.bind(data)
    logp, start, rng = built.compile_logp(**QUICK), built.initial_point(), np.random.default_rng(0)
    prior = built.compile_fn(built.varlogp, inputs=built.value_vars, **QUICK)
    assert np.isfinite(logp(start))
    assert all(np.isfinite(prior({k: v + rng.uniform(-1, 1, v.shape) for k, v in start.items()})) for _ in range(20))

    from scipy.stats import ks_2samp

    space = problem.space
    names = list(dict.fromkeys(parameter.name for parameter in space.parameters))
    theirs = np.column_stack(pm.draw([built[each] for each in names], 300, random_seed=1, **QUICK))
    ours = space.draw(rng, 600)[:, space.free]
    assert ks_2samp(theirs, ours).pvalue.min() > 0.001 / ours.shape[1]


def test_priors_of_several_kinds_under_one_name_have_their_own_density():
    from scipy import stats

    model, data = pair("logit")
    built = model.replace(priors={"asc[bus]": "Gamma(2, 3)", "asc[rail]": "Uniform(-1, 2)"}).build(data)
    at = np.array([[0.3, 1.5], [1.2, -0.4], [-0.1, 0.0]])
    logps = [pm.logp(built["asc"], x).eval(**QUICK) for x in at]
    assert logps[0] - logps[1] == pytest.approx(-np.diff(stats.gamma.logpdf(at[:2, 0], 2, scale=1 / 3))[0])
    assert logps[2] == -np.inf
    sampled = built.compile_fn(
        built.logp(built["asc"], jacobian=False), inputs=built.value_vars, on_unused_input="ignore", **QUICK
    )
    values = by_name(problem := model.bind(data), problem.space.centre()) | {"asc": at[0]}
    assert sampled(coordinates(built)(values)) == pytest.approx(logps[0])


@pytest.mark.parametrize("name", ["mixed priors", "whole probit"])
def test_the_draws_of_a_fit_serve_its_own_model(name):
    """Compiled, as a user would have it."""
    model, data = pair(name)
    fit, built = model.fit(data, "ml", draws=40, seed=1, progress=False), model.build(data)
    (outcome,) = (rv.name for rv in built.observed_RVs)
    theirs = pm.compute_log_likelihood(fit.idata.copy(), model=built, progressbar=False)["log_likelihood"][outcome]
    ours = fit.pointwise_log_likelihood()["log_likelihood"][outcome]
    np.testing.assert_allclose(theirs.sum("case"), ours.sum(ours.dims[-1]))
    drawn = pm.sample_posterior_predictive(fit.idata, built, random_seed=1, progressbar=False)
    means = [
        tree["posterior_predictive"][outcome].mean(["chain", "case"]) for tree in (drawn, fit.posterior_predictive())
    ]
    gaps = means[0] - means[1].to_numpy()
    assert (np.abs(gaps.mean("draw")) <= 4 * gaps.std("draw") / np.sqrt(40)).all()


def test_an_intervention_reaches_the_outcomes():
    trips = pd.DataFrame({"mode": ["car", "bus", "rail"] * 20})
    model = bc.Logit("mode", "asc[alt]", alternatives=["car", "bus", "rail"], priors={"asc[bus]": "Cauchy(0, 5)"})
    held = pm.do(model.build(trips), {"asc": np.array([30.0, -30.0])})
    assert (pm.draw(held["choice"], 3, random_seed=1, **QUICK) == [0, 1, 0]).all()


def test_other_outcomes_are_refused():
    model, data = pair("logit")
    built = model.build(data)
    other = np.roll(ObservedOutcomes(model.bind(data)).observed, 1, axis=0)
    logp = evaluator(built, pm.logp(built["choice"], other))
    with pytest.raises(bc.ModelError, match="build again"):
        logp(by_name(problem := model.bind(data), problem.space.centre()))


@every
def test_a_model_can_be_pickled(name):
    model, data = pair(name)
    built = model.build(data)
    copy = cloudpickle.loads(cloudpickle.dumps(built))
    start = by_name(problem := model.bind(data), problem.space.theta(Density(problem, problem.space).start()))
    first, second = (each.compile_logp(**QUICK)(coordinates(each)(start)) for each in (built, copy))
    assert np.isfinite(first) and first == second


def test_a_dropped_model_lets_go_of_its_data_and_a_kept_function_stays_right():
    model, data = pair("mixed priors")
    tables = [data.copy(), data.head(400).copy()]
    built = model.build(tables[0])
    start, kept = built.initial_point(), built.compile_logp()
    before, draw = kept(start), built.compile_fn(built["quantity"], inputs=[], random_seed=1)
    del built
    gc.collect()
    other = model.build(tables[1])
    assert other.compile_logp()(start) != before == kept(start)
    assert pm.draw(other["quantity"]).shape == (400, 4) and draw({}).shape == (600, 4)
    idata = pm.sample(5, tune=5, chains=1, model=other, random_seed=1, quiet=True, compute_convergence_checks=False)
    pm.sample_posterior_predictive(idata, other, random_seed=1, progressbar=False)
    watched = [weakref.ref(table) for table in tables]
    del tables, kept, draw, other
    gc.collect()
    assert all(table() is None for table in watched)
