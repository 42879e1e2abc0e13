"""The change of variables that straightens a ridge, on a curved funnel whose law is known."""

import numpy as np
import pytest

from bayeschoice.families.probit.coordinates import straightened
from bayeschoice.families.probit.hamiltonian import Hamiltonian
from bayeschoice.inference.optimiser import find_mode

SPREAD, WIDTH = 0.5, 0.05


def funnels(u):
    """Twice over: ``t`` is normal, and ``x / exp(t)`` is normal round -3, apart from it."""
    t, x = u.reshape(2, 2)
    ratio = x * np.exp(-t)
    z = (ratio + 3) / WIDTH
    value = np.sum(-0.5 * (t / SPREAD) ** 2 - t - 0.5 * z**2)
    return value, np.concatenate([-t / SPREAD**2 - 1 + z * ratio / WIDTH, -z * np.exp(-t) / WIDTH])


@pytest.fixture(scope="module")
def chart():
    mode = find_mode(funnels, np.array([0.0, 0.0, -3.0, -3.0]), np.ones(4), 1)
    return straightened(funnels, mode.u, mode.factor, np.diag([1, 0.9, 0, 0]))


@pytest.mark.parametrize("z", [[0.3, -1.2, 0.5, 0.8], [9.0, -8.5, 0.1, -0.2]], ids=["inside", "past the knots"])
def test_the_charted_density_has_the_right_jacobian_and_gradient(chart, z):
    def slopes(function):
        return np.array([(function(z + step) - function(z - step)) / 2e-6 for step in 1e-6 * np.eye(4)])

    density, z = chart.density(funnels), np.array(z)
    assert len(chart.bends) == 2
    np.testing.assert_allclose(chart.coordinates(chart.point(z)), z, atol=1e-8)
    log_jacobian = np.linalg.slogdet(slopes(chart.point))[1] - np.linalg.slogdet(chart.factor)[1]
    assert density(z)[0] - funnels(chart.point(z))[0] == pytest.approx(log_jacobian, abs=1e-5)
    np.testing.assert_allclose(density(z)[1], slopes(lambda at: density(at)[0]), rtol=1e-4, atol=1e-4)


def test_moves_in_the_chart_cross_the_funnels_at_once_and_keep_their_law(chart):
    rng, hamiltonian, draws = np.random.default_rng(0), Hamiltonian(chart, 0.8), [chart.origin]
    for _ in range(2_000):
        draws.append(hamiltonian.move(funnels, draws[-1], rng)[0])
    t, x = np.split(np.array(draws), 2, axis=1)
    standard = np.hstack([t / SPREAD, (x * np.exp(-t) + 3) / WIDTH])
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=0.1)
    assert np.mean(standard[1:] * standard[:-1], axis=0).max() < 0.3
