"""The slice sampler, on densities whose law is known."""

import numpy as np
import pytest
from scipy import stats

from bayeschoice.inference import slices


def behind_a_wall(z):
    return (-z @ z / 2 if z[0] > -0.3 else -np.inf), None


def funnel(z):
    """The second coordinate's centre bends with the first, and its spread grows with it."""
    return -(z[0] ** 2) / 2 - z[0] / 2 - (z[1] - z[0] ** 2) ** 2 / np.exp(z[0]) / 2, None


# Each density, with the map that makes its draws uniform.
LAWS = {
    behind_a_wall: lambda z: [stats.truncnorm.cdf(z[0], -0.3, np.inf), stats.norm.cdf(z[1])],
    funnel: lambda z: stats.norm.cdf([z[0], (z[1] - z[0] ** 2) / np.exp(z[0] / 2)]),
}


@pytest.mark.parametrize("density", LAWS)
def test_the_draws_have_the_density(density):
    rng = np.random.default_rng(0)
    draws = slices.sample(density, slices.tune(density, 2, rng), rng, 10, 4_000).draws
    for uniform in LAWS[density](draws[::4].T):
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_a_slice_alone_keeps_the_density_under_a_poor_mixture(monkeypatch):
    monkeypatch.setattr(slices._Walker, "jump", lambda self, point: point)
    roots = np.array([0.5 * np.eye(2), [[2, 0], [1, 1]]])
    tuning = slices.SliceTuning(
        slices.StudentMixture(np.array([0.7, 0.3]), np.array([[1, 1], [-1, 0]]), roots), 1, np.zeros((1, 2))
    )
    draws = slices.sample(behind_a_wall, tuning, np.random.default_rng(0), 10, 8_000).draws
    for uniform in LAWS[behind_a_wall](draws[::10].T):
        assert stats.kstest(uniform, "uniform").pvalue > 0.001
