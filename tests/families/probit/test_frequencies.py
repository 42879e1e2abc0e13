"""A row with a frequency is that many rows, and bounds hold in the data-augmented sampler."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeschoice as bc
from bayeschoice.families.probit.coordinates import Chart
from bayeschoice.families.probit.hamiltonian import Hamiltonian
from bayeschoice.families.probit.sampler import GibbsChain
from tests.families.probit.systems import EXCLUDED, MODEL, TRUTH, survey

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
SHORT = {"chains": 1, "thin": 1, "seed": 1, "progress": False}


def swept(problem):
    start = problem.space.unconstrain(problem.vector(TRUTH))
    gibbs = GibbsChain(problem, start, np.random.default_rng(0))
    hamiltonian = Hamiltonian(Chart(start, 0.02 * np.eye(start.size)), 0.8)
    for _ in range(5):
        gibbs.sweep(hamiltonian)
    assert np.abs(gibbs.u - start).min() > 1e-5
    return gibbs.u


def test_the_sampler_draws_what_it_does_for_the_repeated_rows():
    """Rows that count for nothing hold the only empty sets, which must not make those part of the model."""
    table, model = survey(500), MODEL.replace(empty_sets=None)
    table["n"] = np.random.default_rng(0).integers(0, 4, len(table)) * table["mode"].notna()
    repeated = table.loc[table.index.repeat(table["n"])]
    ours, theirs = model.replace(frequency="n").bind(table), EXCLUDED.bind(repeated)
    assert ours.space.describe() == theirs.space.describe()
    np.testing.assert_allclose(swept(ours), swept(theirs), atol=1e-6)
    assert ours.identification.first_stages[0].f == pytest.approx(theirs.identification.first_stages[0].f)


def test_a_short_table_of_millions_is_sampled_without_latents():
    signs = np.array(list(itertools.product([-1, 1], repeat=2)))
    chances = [stats.multivariate_normal(cov=[[1, 0.4 * a * b], [0.4 * a * b, 1]]).cdf([0.3 * a, -b]) for a, b in signs]
    table = pd.DataFrame(1 * (signs > 0), columns=["in_a", "in_b"]).assign(n=np.round(2e6 * np.array(chances)))
    model = bc.Probit(alternatives=["a", "b"], considered="in_{alt}", consideration="asc[alt]", frequency="n")
    fit = model.replace(points=1024).fit(table, chains=1, seed=1, progress=False)
    summary, share = fit.summary(), stats.norm.cdf(0.3)
    assert "latent_acceptance_rate" not in fit.idata["sample_stats"]
    assert ((summary["mean"] - [0.3, -1.0, 0.4]).abs() < 0.3 * summary["sd"]).all()
    assert summary.loc["asc[a]", "sd"] == pytest.approx(np.sqrt(share * (1 - share) / 2e6) / stats.norm.pdf(0.3), 0.1)
    rough = model.replace(points=16)
    for coarse in (rough.fit(table, "ml"), rough.fit(table, chains=1, draws=200, seed=1, progress=False)):
        assert any("coarse: points=64" in doubt for doubt in coarse.doubts)


def test_an_alternative_chosen_only_in_rows_that_count_for_nothing_was_chosen_by_nobody():
    table = survey(200).dropna().assign(n=lambda t: 2 * (t["mode"] != "rail"))
    model = bc.Probit("mode", "asc[alt] + b_cost * cost_{alt}", alternatives=MODEL.alternatives, frequency="n")
    assert any("Nobody chose 'rail'" in doubt for doubt in model.check(table))


def test_a_bound_that_binds_gives_the_posterior_cut_there():
    table = survey(200)
    model = bc.Probit("in_bus", {"0": 0, "1": "b_x * access_bus"}, priors={"b_x": "StudentT(3, 0, 1)"})
    grid = np.linspace(-0.5, 0.5, 2_001)
    signed = (2 * table["in_bus"] - 1) * table["access_bus"]
    density = np.exp(stats.norm.logcdf(np.outer(grid, signed)).sum(axis=1)) * stats.t(3).pdf(grid)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    draws = model.replace(bounds={"b_x": (-0.5, np.inf)}).fit(table, draws=1_000, tune=100, **SHORT).draws
    assert draws.min() > -0.5
    assert float(draws.mean()) == pytest.approx(mean, abs=0.15 * sd)
    assert float(draws.std()) == pytest.approx(sd, rel=0.15)
