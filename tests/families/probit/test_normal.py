"""The truncated normal against SciPy, far into both tails."""

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtri_exp

from bayeschoice.families.probit.kernels import normal
from bayeschoice.families.probit.kernels.orthants import Orthants

LIMITS = np.array([-1e4, -300, -38.5, -12, -5, -1, -1e-9, 0, 0.3, 2, 5, 9, 40])


def test_log_cdf_is_exact_in_the_tails():
    one_row = Orthants(np.ones((1, 1, 1)), np.array([0, LIMITS.size]), np.array([1]), np.array([0]))
    total = one_row.at(-LIMITS[None], np.eye(1)).log_probability(np.full((2, 1, 1), 0.5))[0]
    np.testing.assert_allclose(total, log_ndtr(LIMITS), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("uniform", [2.0**-53, 1e-9, 0.01, 0.5, 0.77, 1 - 1e-6])
def test_draws_are_the_exact_quantiles(uniform):
    draw = np.empty(LIMITS.size)
    normal.truncated_normal(LIMITS, np.full(LIMITS.size, uniform), draw)
    assert (draw <= LIMITS).all()
    np.testing.assert_allclose(draw, ndtri_exp(np.log(uniform) + log_ndtr(LIMITS)), rtol=1e-10, atol=1e-9)


def test_a_draw_gives_back_its_uniform():
    limits = np.repeat(LIMITS[2:], 50)
    uniforms, draw, back = np.random.default_rng(0).random(limits.size), np.empty(limits.size), np.empty(limits.size)
    normal.truncated_normal(limits, uniforms, draw)
    normal.uniform_of(limits, draw, back)
    np.testing.assert_allclose(back, uniforms, rtol=1e-7)
