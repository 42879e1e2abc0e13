"""Are ranks uniform? The ECDF test of Säilynoja, Bürkner and Vehtari (2022), with Bonferroni's correction."""

from functools import cache

import numpy as np
from scipy.stats import binom

KEPT = 19  # posterior draws that the truth is ranked among, so ranks run from 0 to 19
LEVEL = 0.005  # for one study: the sound ones all pass about 19 times in 20
CHANCES = np.arange(1, KEPT + 1) / (KEPT + 1)  # of a rank of at most 0, 1, ...
_SIMULATIONS = 200_000


def at_most(ranks):
    """Quantities by ranks: how many replications have that rank or a lower one."""
    return (np.asarray(ranks).T[:, :, None] <= np.arange(KEPT)).sum(axis=1)


def p_values(ranks):
    """For replications by quantities: each quantity's p-value, times the number of quantities."""
    replications, quantities = np.shape(ranks)
    null = _null(replications)
    as_extreme = np.searchsorted(null, _least_tail(at_most(ranks), replications), side="right")
    return np.minimum(quantities * (as_extreme + 1) / (null.size + 1), 1.0)


def band(replications, quantities):
    """The least and the greatest `at_most` that pass."""
    passing = _tails(replications) >= np.quantile(_null(replications), LEVEL / quantities)
    return passing.argmax(axis=0), replications - passing[::-1].argmax(axis=0)


def _tails(replications):
    """Counts by ranks: the smaller binomial tail."""
    counts = np.arange(replications + 1)[:, None]
    return np.minimum(binom.cdf(counts, replications, CHANCES), binom.sf(counts - 1, replications, CHANCES))


def _least_tail(counts, replications):
    return _tails(replications)[counts, np.arange(KEPT)].min(axis=1)


@cache
def _null(replications):
    counts = np.random.default_rng(0).multinomial(replications, np.full(KEPT + 1, 1 / (KEPT + 1)), _SIMULATIONS)
    return np.sort(_least_tail(counts.cumsum(axis=1)[:, :-1], replications))
