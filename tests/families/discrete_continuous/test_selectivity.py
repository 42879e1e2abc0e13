"""The selectivity terms against a table, their definition, draws of nested errors and finite differences."""

import mpmath
import numpy as np
import pytest

from bayeschoice.families.discrete_continuous.kernels import selectivity
from bayeschoice.families.discrete_continuous.kernels.roy import indirect_utility
from bayeschoice.families.logit.kernels import logit
from tests.families.discrete_continuous.shipments import integrated_terms, nested_probabilities

V, PAIRS = np.array([0.3, -0.2, 0.5, -0.4]), [[0, 1], [2, 3]]
TREE = [[4, 0, 2], [1, 5], [3]]


def terms(v, nests, lambdas, r=None):
    """Each available alternative chosen in turn, as the cases: chosen by alternatives, and the gradients."""
    offered = np.isfinite(v)
    chosen = np.ascontiguousarray(np.eye(len(v))[:, offered])
    wide = np.ones_like(chosen)
    found = selectivity.terms(
        np.where(offered, v, 0.0)[:, None] * wide,
        np.where(offered, 0.0, logit.CLOSED)[:, None] * wide,
        chosen,
        np.concatenate(nests),
        np.cumsum([0, *map(len, nests)]),
        np.array(lambdas, dtype=float),
        np.ones(len(v)) if r is None else r,
    )
    return [part.T for part in found]


def test_the_terms_match_a_table_that_draws_of_nested_errors_confirm():
    table = [
        [0.97742602, 0.40457146, -0.67586242, -0.47472413],
        [0.25047805, 1.47742602, -0.67586242, -0.47472413],
        [-0.61456882, -0.54476399, 0.77742602, -0.01972808],
        [-0.61456882, -0.54476399, -0.28625343, 1.67742602],
    ]
    np.testing.assert_allclose(terms(V, PAIRS, [0.5, 0.75])[0], table, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("nests", "scale", "tolerance"), [([[0], [1], [2], [3]], 1, 1e-13), (PAIRS, 1, 1e-13), (PAIRS, 1 - 1e-10, 1e-8)]
)
def test_with_every_lambda_at_1_the_terms_are_dubin_and_mcfaddens(nests, scale, tolerance):
    p = np.exp(V) / np.exp(V).sum()
    expected = np.where(np.eye(4, dtype=bool), -np.log(p), p * np.log(p) / (1 - p))
    np.testing.assert_allclose(terms(V, nests, [scale] * len(nests))[0], expected, atol=tolerance, rtol=0)


@pytest.mark.parametrize("closed", [[], [2], [1, 5], [1, 3, 5], [0, 1, 2, 3, 5]])
@pytest.mark.parametrize("lambdas", [[0.15, 0.6, 1], [0.95, 0.4, 1]])
def test_the_terms_are_their_defining_integrals_whatever_is_available(closed, lambdas):
    v = np.random.default_rng(len(closed)).normal(0, 1.5, 6)
    v[closed] = -np.inf
    expected = [integrated_terms(v, j, TREE, lambdas) for j in np.flatnonzero(np.isfinite(v))]
    np.testing.assert_allclose(terms(v, TREE, lambdas)[0], expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize(("gap", "tolerance"), [(6, 1e-7), (13, 2e-4)])
def test_the_rule_holds_for_a_nest_that_is_chosen_against_the_odds(gap, tolerance):
    v, lambdas = V - [gap, gap, 0, 0], [0.95, 0.5]
    np.testing.assert_allclose(terms(v, PAIRS, lambdas)[0][0], integrated_terms(v, 0, PAIRS, lambdas), atol=tolerance)


def test_the_errors_have_a_mean_of_0_over_the_choices():
    v, lambdas = np.random.default_rng(0).normal(0, 2, 6), [0.3, 0.8, 1]
    np.testing.assert_allclose(nested_probabilities(v, TREE, lambdas)[0] @ terms(v, TREE, lambdas)[0], 0, atol=1e-12)


@pytest.mark.parametrize("closed", [[], [2], [1, 5], [1, 3, 5]])
@pytest.mark.parametrize("lambdas", [[0.3, 0.8, 1], [1, 0.5, 1]])
def test_the_gradients_match_finite_differences(closed, lambdas):
    v, r = np.random.default_rng(3).normal(0, 1.5, (2, 6))
    v[closed], step = -np.inf, 1e-5
    _, in_v, in_lambda = terms(v, TREE, lambdas, r)

    def slope(along_v, along_lambda):
        up, down = (terms(v + h * along_v, TREE, lambdas + h * along_lambda)[0] @ r for h in (step, -step))
        return (up - down) / (2 * step)

    np.testing.assert_allclose(in_v.T, [slope(along, np.zeros(3)) for along in np.eye(6)], atol=1e-7)
    np.testing.assert_allclose(in_lambda.T[:2], [slope(0, along) for along in np.eye(3)[:2]], atol=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 0.01, 0.999])
def test_extreme_utilities_give_finite_terms_and_gradients(scale):
    assert all(np.isfinite(part).all() for part in terms(V * 3_000, PAIRS, [scale, scale]))


@pytest.mark.parametrize("theta", [1e-14, -1e-7, 0.0049, 0.0051, -0.3, 4.0])
def test_the_indirect_utility_keeps_its_digits_as_theta_nears_0(theta):
    def exact(x, b, theta):
        return x * mpmath.exp(-2 * theta) + b * mpmath.expm1(-2 * theta) / theta

    with mpmath.workdps(60):
        orders = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
        expected = [float(mpmath.diff(exact, (5, -0.75, theta), order)) for order in orders]
    found = indirect_utility(np.array([[5.0]]), np.array([[2.0]]), np.array([-0.75]), theta)
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-11)
