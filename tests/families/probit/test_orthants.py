"""GHK and the latent draws, on one correlated orthant."""

import numpy as np
from scipy import stats

from bayeschoice.families.probit.kernels.ghk import sobol_points
from bayeschoice.families.probit.kernels.orthants import Orthants

COVARIANCE = np.array([[1.0, 0.6, -0.3, 0.2], [0.6, 2.0, 0.4, 0.5], [-0.3, 0.4, 1.5, 0.1], [0.2, 0.5, 0.1, 1.0]])
MEAN = np.array([0.4, -0.8, 0.3, 0.0])


def boxes(cases, depth, mean=MEAN):
    orthants = Orthants(np.eye(4)[None].copy(), np.array([0, cases]), np.array([depth]), np.array([0]))
    return orthants.at(np.repeat(mean[:, None], cases, axis=1), COVARIANCE)


def test_probability_agrees_with_genz_integration():
    exact = stats.multivariate_normal(MEAN, COVARIANCE, abseps=1e-8, releps=1e-8, seed=0).cdf(np.zeros(4))
    assert abs(boxes(1, 4).log_probability(sobol_points(4, 0, 1024))[0][0] - np.log(exact)) < 5e-4


def test_probability_is_finite_and_falls_far_in_the_tail():
    points = sobol_points(4, 0, 64)
    values = [boxes(1, 4, np.full(4, far)).log_probability(points)[0][0] for far in (10.0, 100.0, 1000.0)]
    assert np.isfinite(values).all()
    assert values[0] > values[1] > values[2]


def test_a_singular_covariance_gives_no_boxes():
    assert boxes(1, 4).orthants.at(MEAN[:, None].copy(), np.ones((4, 4))) is None


def test_gibbs_sweeps_reach_the_law_that_rejection_gives():
    rng, cases = np.random.default_rng(0), 20_000
    box, path = boxes(cases, 3), np.full((4, cases), 0.5)
    for _ in range(15):
        errors = box.draw_errors(path, rng.random(path.shape))
        path = box.path_to(errors, rng.random(path.shape))
    proposals = rng.multivariate_normal(np.zeros(4), COVARIANCE, 200_000)
    kept = proposals[((proposals + MEAN)[:, :3] < 0).all(axis=1)]
    assert (errors[:3] + MEAN[:3, None] <= 0).all()
    for ours, theirs in zip([*errors, errors[0] * errors[1]], [*kept.T, kept[:, 0] * kept[:, 1]], strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
