import numpy as np
import pytest
from scipy import stats

from bayeschoice.compose.random.correlations import Correlations
from bayeschoice.compose.random.points import default_count, normal_points
from bayeschoice.terms.simplexes import Simplexes

BLOCKS = {"simplex": Simplexes(np.arange(4)), "correlations": Correlations(4, range(6))}


def jacobian(function, u):
    return np.array([(function(u + h) - function(u - h)) / 2e-6 for h in 1e-6 * np.eye(len(u))])


@pytest.mark.parametrize("name", BLOCKS)
def test_round_trip_and_gradients(name):
    block, rng = BLOCKS[name], np.random.default_rng(0)
    u, gradient = rng.normal(size=block.size), rng.normal(size=len(block.positions))
    np.testing.assert_allclose(block.unconstrain(block.constrain(u)), u)
    np.testing.assert_allclose(block.pullback(u, gradient), jacobian(block.constrain, u) @ gradient, atol=1e-7)
    np.testing.assert_allclose(block.log_prior(u)[1], jacobian(lambda x: block.log_prior(x)[0], u), atol=1e-7)


@pytest.mark.parametrize("name", BLOCKS)
def test_the_prior_is_the_stated_density_times_the_jacobian(name):
    block, gaps = BLOCKS[name], []
    for u in np.random.default_rng(1).normal(size=(4, block.size)):
        stated = 2 * np.log(block.factor(block.constrain(u)).diagonal()).sum() if name == "correlations" else 0.0
        gaps.append(
            block.log_prior(u)[0] - stated - np.linalg.slogdet(jacobian(block.constrain, u)[:, : block.size])[1]
        )
    assert np.ptp(gaps) < 1e-6


def test_prior_draws_of_correlations_have_the_lkj_margins():
    draws = BLOCKS["correlations"].draw(np.random.default_rng(0), 2_000)
    assert min(stats.kstest((column + 1) / 2, stats.beta(3, 3).cdf).pvalue for column in draws.T) > 0.001


@pytest.mark.parametrize(("dimensions", "tolerance"), [(1, 1e-5), (2, 1e-4), (3, 1e-4), (6, 5e-3)])
def test_points_integrate_a_probit_exactly_known(dimensions, tolerance):
    z, log_weights = normal_points(dimensions, default_count(dimensions))
    slopes = np.linspace(2, 0.5, dimensions)
    exact = stats.norm.cdf(0.7 / np.sqrt(1 + slopes @ slopes))
    assert stats.norm.cdf(0.7 + slopes @ z) @ np.exp(log_weights) == pytest.approx(exact, abs=tolerance)
