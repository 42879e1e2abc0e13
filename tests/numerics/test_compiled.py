import numba
import numpy as np
from scipy import stats

from bayeschoice.numerics.compiled import vector_exp, vector_log
from bayeschoice.numerics.streams import Stream


def over(function, values):
    return numba.vectorize(lambda x: function(x))(values)


def test_exp_and_log_match_numpy():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-700, 700, 50_000), rng.normal(size=50_000), [0.0]])
    np.testing.assert_allclose(over(vector_exp, x), np.exp(x), rtol=1e-15)
    y = np.concatenate([np.exp(x), 1 + 1e-9 * x])
    np.testing.assert_allclose(over(vector_log, y), np.log(y), rtol=1e-15)


def test_exp_and_log_keep_nan():
    assert vector_exp(-np.inf) == 0
    assert np.isnan(vector_exp(np.nan))
    assert np.isnan(vector_log(np.nan))


def test_streams_have_their_distributions_and_are_uncorrelated():
    places = np.arange(100_000)
    rows = [Stream(seed, draw, places).uniform(use, 2) for seed in (0, 1) for draw in (0, 1) for use in "ab"]
    numbers = np.vstack(rows)
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-3
    with_neighbours = np.vstack([numbers[:, 1:], numbers[:, :-1]])
    assert np.abs(np.corrcoef(with_neighbours) - np.eye(32)).max() < 5 / np.sqrt(places.size)
    assert stats.kstest(Stream(3, 0, places).gumbel("a", 3).ravel(), "gumbel_r").pvalue > 1e-3


def test_a_case_keeps_its_numbers_in_any_chunk():
    whole = Stream(7, 3, np.arange(100))
    some = np.array([99, 5, 42])
    np.testing.assert_array_equal(whole.at(some).gumbel("e", 4), whole.gumbel("e", 4)[:, some])
