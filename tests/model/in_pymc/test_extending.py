"""The PyMC model is the one that ``fit`` samples, and PyMC's own tools work on it."""

import numpy as np
import pymc as pm
import pytest

from bayeschoice.inference.density import Density
from tests.families.mdcev.variants import VARIANTS, people


def test_a_user_extends_the_model_and_samples_it():
    model, params = VARIANTS["caps"]
    data = model.simulate(people(300), params, seed=1)
    with model.build(data) as built:
        pm.Deterministic("eta", 1 / built["sigma"])
        idata = pm.sample(400, tune=300, chains=2, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=1, progressbar=False)
    assert idata["posterior"]["gamma"].dims == ("chain", "draw", "alt")
    table = model.fit(data, seed=1, progress=False).summary()
    means = idata["posterior"].to_dataset().mean(["chain", "draw"])
    assert abs(means["sigma"] - table.at["sigma", "mean"]) < 0.3 * table.at["sigma", "sd"]
    assert abs(means["asc"].sel(alt="b") - table.at["asc[b]", "mean"]) < 0.3 * table.at["asc[b]", "sd"]

    first = idata["posterior"].to_dataset().isel(chain=0, draw=0)
    point = {f"{name}[{alt}]": float(first[name].sel(alt=alt)) for name in ("asc", "b_x", "gamma") for alt in "ab"}
    pointwise = model.log_likelihood(data, point | {"sigma": float(first["sigma"])})
    np.testing.assert_allclose(idata["log_likelihood"]["quantity"][0, 0], pointwise)
    replicated = idata["posterior_predictive"]["quantity"].mean(["chain", "draw", "case"])
    np.testing.assert_allclose(replicated[:2], data[["qa", "qb"]].mean(), rtol=0.15)


@pytest.mark.parametrize("fixed", [None, {"sigma": 0.7}])
def test_the_joint_prior_of_episode_constants(fixed):
    """Its gradient is right, and its density is that of its draws and of its PyMC variables."""
    model, params = VARIANTS["episodes"]
    model = model.replace(fixed=fixed, priors=None if fixed else {"sigma": "LogNormal(-0.5, 0.3)"})
    data = model.simulate(people(50), params, seed=1)
    problem = model.bind(data)
    space, density = problem.space, Density(problem, problem.space)
    u = space.unconstrain(problem.vector(params))
    numeric = [(density(u + step)[0] - density(u - step)[0]) / 2e-6 for step in 1e-6 * np.eye(u.size)]
    np.testing.assert_allclose(density(u)[1], numeric, rtol=1e-6, atol=1e-6)

    # Stein's identity: under a density, the mean of (gradient times u) is minus the identity.
    draws = space.draw(np.random.default_rng(1), 6_000)
    us = np.array([space.unconstrain(theta) for theta in draws])
    products = np.array([np.outer(space.log_prior(u)[1], u) for u in us]) + np.eye(u.size)
    assert (np.abs(products.mean(axis=0)) < 4.5 * products.std(axis=0) / np.sqrt(len(us))).all()

    theirs = pm.draw(model.build(data)["asc"], 6_000, random_seed=1, mode="FAST_COMPILE")
    assert np.diff(theirs).std() == pytest.approx(np.diff(draws[:, :3:2]).std(), rel=0.06)
