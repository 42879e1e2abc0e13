"""Q against 60-digit arithmetic, by both of the kernel's methods."""

import itertools
from functools import cache

import mpmath
import numpy as np
import pytest

from bayeschoice.families.mdcev.kernels import capped
from bayeschoice.families.mdcev.kernels.caps import find_caps
from bayeschoice.numerics.compiled import kernel

mpmath.mp.dps = 60


@kernel
def _log_q(log_rates, follows, arrivals, caps):
    race = capped.new_race(log_rates.size + arrivals, caps)
    for clock in range(log_rates.size):
        race.log_rate[clock], race.follows[clock] = log_rates[clock], follows[clock]
    return capped.log_q(race, log_rates.size, arrivals, caps.lattices[0, 0], caps.moves), race.slope[: log_rates.size]


def log_q(log_rates, follows, arrivals, most_states=1024):
    follows = np.array(follows, dtype=bool)
    return _log_q(
        np.array(log_rates), follows, arrivals, find_caps(np.ones((len(follows), 1), bool), follows, most_states)
    )


def exact(log_rates, follows, arrivals):
    rates = [mpmath.exp(x) for x in log_rates]

    @cache
    def chance(m, waiting):
        if m == 0 or not waiting:
            return mpmath.mpf(m > 0)
        rings = sum(rates[k] * chance(m, waiting - {k}) for k in waiting if not (follows[k] and k - 1 in waiting))
        return (chance(m - 1, waiting) + rings) / (1 + sum(rates[k] for k in waiting))

    return mpmath.log(chance(arrivals, frozenset(range(len(rates)))))


@pytest.mark.parametrize("most_states", [1024, 1], ids=["recursion", "quadrature"])
def test_the_case_in_which_the_alternating_sum_turns_negative(most_states):
    value, _ = log_q(np.log(1e-4 * np.array([1, 1.1, 1.2, 1.3]) / 4), [0] * 4, 3, most_states)
    assert np.exp(value) == pytest.approx(2.4121539593265e-16, rel=1e-12, abs=0)


@pytest.mark.parametrize("most_states", [1024, 1], ids=["recursion", "quadrature"])
@pytest.mark.parametrize("seed", range(21))
def test_value_and_slopes_of_random_chains(seed, most_states):
    rng = np.random.default_rng(seed)
    count, arrivals = 1 + seed % 7, int(rng.integers(1, 12))
    log_rates, follows = rng.normal(-1, [1, 8, 30][seed % 3], count), [False, *(rng.random(count - 1) < 0.5)]
    value, slopes = log_q(log_rates, follows, arrivals, most_states)
    assert value == pytest.approx(float(exact(log_rates, follows, arrivals)), rel=1e-12, abs=1e-11)
    for k, slope in enumerate(slopes):
        moved = [mpmath.mpf(x) + mpmath.mpf("1e-20") * (i == k) for i, x in enumerate(log_rates)]
        assert slope == pytest.approx(
            float((exact(moved, follows, arrivals) - exact(log_rates, follows, arrivals)) * 1e20), abs=1e-10
        )


@pytest.mark.parametrize(("rate", "arrivals"), list(itertools.product([1e-9, 0.3, 50.0], [1, 6])))
def test_sixty_capped_goods(rate, arrivals):
    with mpmath.workdps(900):
        terms = [(-1) ** k * mpmath.binomial(60, k) * (1 + k * mpmath.mpf(rate)) ** -arrivals for k in range(61)]
        expected = float(mpmath.log(sum(terms)))
    assert log_q([np.log(rate)] * 60, [0] * 60, arrivals)[0] == pytest.approx(expected, rel=1e-12, abs=1e-12)
