"""The update of regression coefficients, against numerical integration of their posterior."""

import numpy as np
import pytest
from scipy import stats

from bayeschoice.families.probit.kernels.regression import update_coefficients
from bayeschoice.terms.priors import Prior

INFORMATION, PEAK = np.array([[9.0, 8.0], [8.0, 9.0]]), np.array([1.5, -1.0])
FREE = (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("text", "density", "bounds"),
    [
        ("Normal(0, 0.5)", stats.norm(0, 0.5), FREE),
        ("StudentT(3, 0, 0.5)", stats.t(3, 0, 0.5), FREE),
        ("StudentT(3, 0, 2)", stats.t(3, 0, 2), (-np.inf, 0.0)),
        ("Laplace(0.5, 0.3)", stats.laplace(0.5, 0.3), (0.6, 2.0)),
        ("LogNormal(0, 1)", stats.lognorm(1), (0.0, np.inf)),
    ],
)
def test_draws_have_the_posteriors_moments_and_little_autocorrelation(text, density, bounds):
    grid = np.stack(np.meshgrid(*[np.arange(-8, 8, 0.01) + 0.005] * 2), axis=-1).reshape(-1, 2)
    grid = grid[(grid[:, 0] > bounds[0]) & (grid[:, 0] < bounds[1])]
    weights = np.exp(-0.5 * np.sum((grid - PEAK) @ INFORMATION * (grid - PEAK), axis=1))
    weights *= density.pdf(grid[:, 0]) * stats.t(4, 0, 3).pdf(grid[:, 1])
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.average((grid - mean) ** 2, axis=0, weights=weights) ** 0.5

    forms = np.array([Prior.parse(prior).form[:5] for prior in (text, "StudentT(4, 0, 3)")], dtype=float)
    rng, draws = np.random.default_rng(0), [mean]
    for _ in range(5_000):
        score = INFORMATION @ (PEAK - draws[-1])
        draws.append(update_coefficients(draws[-1], score, INFORMATION, np.array([bounds, FREE]), forms, rng))
    standard = (np.array(draws) - mean) / sd
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.06)
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=0.06)
    assert np.mean(standard[1:] * standard[:-1], axis=0).max() < 0.3
