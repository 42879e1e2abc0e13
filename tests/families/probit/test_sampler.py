"""The data-augmented sampler: Geweke's joint-distribution test, NUTS, and recovery of the truth."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.families.probit.coordinates import Chart
from bayeschoice.families.probit.hamiltonian import Hamiltonian
from bayeschoice.families.probit.sampler import GibbsChain
from bayeschoice.numerics.streams import Stream
from bayeschoice.terms.parameters import Coding
from tests.families.probit.systems import EXCLUDED, MODEL, MODES, TRUTH, people, survey

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

COEFFICIENTS = ("asc", "b_cost", "b_d", "asc_in", "b_access", "b_d_in", "asc_density")
FIRM = dict.fromkeys(COEFFICIENTS, "Normal(0, 0.5)") | {
    "b_slope": "Laplace(0.5, 0.3)",
    "b_d": "StudentT(10, 0, 0.5)",
    "b_access": "TruncatedNormal(0, 0.5, upper=0.1)",
}


def standard_errors(draws):
    """Of the means of chains by draws by quantities."""
    return array_stats.mcse(np.moveaxis(draws, 2, 0), method="mean")


def geweke_scores(model, rounds, cases=8):
    """Redraw the data and sweep, in turn (Geweke 2004). The parameters must keep their prior's first two moments."""
    rng, table, model = np.random.default_rng(0), people(cases), model.replace(priors=FIRM)
    coding = Coding({"indexed": MODES, "endogenous_sds": [0.5]})  # so that no prior depends on the outcomes
    simulator = model.bind(table, coding, outcomes=False)
    space = model.bind(survey(cases, model), coding).space
    prior = np.array([space.unconstrain(theta) for theta in space.draw(rng, 2 * rounds)])
    hamiltonian = Hamiltonian(Chart(prior.mean(axis=0), np.diag(0.5 * prior.std(axis=0))), 0.8)
    visited = [prior[0]]
    for draw in range(rounds):
        outcome = simulator.replicate(space.theta(visited[-1]), Stream(1, draw, np.arange(cases)))
        gibbs = GibbsChain(model.bind(simulator.write_outcomes(outcome), coding), prior[0], rng)
        gibbs.u = visited[-1]  # only now, since its order of rows must not depend on the state
        for _ in range(4):  # the latents of fresh data must first settle
            gibbs.draw_latents()
            gibbs.find_paths()
        gibbs.sweep(hamiltonian)
        visited.append(gibbs.u)
    ours, theirs = (np.hstack([u, (u - prior.mean(axis=0)) ** 2])[None] for u in (np.array(visited), prior))
    return (ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / np.hypot(*map(standard_errors, (ours, theirs)))


@pytest.mark.parametrize(
    ("empty_sets", "rounds"),
    [("excluded", 500), *(pytest.param(empty, 5_000, marks=pytest.mark.slow) for empty in ("excluded", "observed"))],
)
def test_joint_distribution(empty_sets, rounds):
    scores = geweke_scores(MODEL.replace(empty_sets=empty_sets), rounds)
    print(f"largest {np.abs(scores).max():.2f}, root mean square {np.sqrt(np.mean(scores**2)):.2f}")
    assert np.abs(scores).max() < (4 if rounds > 1_000 else 5)  # a short run's standard errors are rough
    assert np.mean(scores**2) < 2


@pytest.mark.parametrize("model", [MODEL, EXCLUDED], ids=["observed", "excluded"])
def test_the_density_given_paths_has_the_right_gradient(model):
    problem, rng = model.bind(survey(60, model)), np.random.default_rng(0)
    gibbs = GibbsChain(problem, problem.space.unconstrain(problem.vector(TRUTH)), rng)
    gibbs.draw_latents()
    gibbs.find_paths()
    density, u = gibbs.log_density, gibbs.u
    differences = [(density(u + step)[0] - density(u - step)[0]) / 2e-5 for step in 1e-5 * np.eye(u.size)]
    np.testing.assert_allclose(density(u)[1], differences, rtol=1e-5, atol=1e-5)


def assert_same_posterior(fit, draws):
    """``draws`` is chains by draws by the fit's labels. Means and spreads agree within Monte Carlo error."""
    centre, sd = fit.estimates.to_numpy(), fit.summary()["sd"].to_numpy()
    ours, theirs = ((part - centre) / sd for part in (fit.draws.to_numpy(), draws))
    ours, theirs = (np.concatenate([part, np.abs(part)], axis=2) for part in (ours, theirs))
    gaps = ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))
    scores = gaps / np.hypot(standard_errors(ours), standard_errors(theirs))
    print(f"largest gap {np.abs(gaps).max():.3f} sd, largest score {np.abs(scores).max():.2f}")
    assert np.abs(scores).max() < 4


def test_a_small_problem_agrees_with_nuts():
    model, table = EXCLUDED.replace(priors=FIRM, points=16), survey(100, EXCLUDED)
    settings = {"chains": 1, "cores": 1, "seed": 1, "progress": False}
    nuts = model.fit(table, "nuts", draws=400, tune=150, **settings)
    assert_same_posterior(model.fit(table, draws=800, thin=1, **settings), nuts.draws.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODEL, EXCLUDED], ids=["observed", "excluded"])
def test_a_small_problem_agrees_with_nuts_on_build(model):
    import pymc as pm

    model, table = model.replace(priors=FIRM, points=32), survey(150, model)
    fit = model.fit(table, chains=2, thin=1, cores=1, seed=1, progress=False)
    with model.build(table):
        idata = pm.sample(700, tune=300, chains=1, random_seed=1, progressbar=False, nuts_sampler="pymc")
    assert_same_posterior(fit, bc.Fit.from_idata(model, table, idata).draws.to_numpy())


@pytest.mark.parametrize(("version", "shape"), [(1, 4.0), (2, 1.5)])
def test_the_prior_of_sets_alone_is_lkj_and_an_older_fit_keeps_its_own(version, shape):
    model = bc.Probit(alternatives=MODES, considered="in_{alt}", consideration="asc_in[alt]")
    draws = model.bind(survey(50), Coding(version=version)).covariance.draw(np.random.default_rng(0), 4_000)
    np.testing.assert_allclose(draws.var(axis=0), 1 / (2 * shape + 3 - 1), rtol=0.1)


def test_the_seed_decides_the_fit_and_the_cores_do_not():
    table, settings = survey(100), {"draws": 10, "tune": 10, "chains": 2, "seed": 3, "progress": False}
    alone, together = (MODEL.fit(table, cores=cores, **settings) for cores in (1, 2))
    pd.testing.assert_series_equal(alone.estimates, together.estimates, check_exact=True)
    assert set(alone.idata["posterior"].dims) & {"case", "response"} == set()


def test_units_do_not_change_the_posterior():
    table, settings = survey(400), {"draws": 200, "tune": 80, "chains": 1, "thin": 1, "seed": 1, "progress": False}
    scaled = table.assign(density=table["density"] * 1e6, slope=table["slope"] / 1e3)
    plain, other = (MODEL.fit(data, **settings).summary() for data in (table, scaled))
    for label, factor in {"b_d[bus]": 1e6, "b_slope": 1e-9, "cov[bus, density]": 1e-6, "rho[bus]": 1}.items():
        assert abs(other.loc[label, "mean"] * factor - plain.loc[label, "mean"]) < 0.5 * plain.loc[label, "sd"]


def test_weights_count_as_repeats():
    table = survey(300).dropna().assign(y=lambda t: t["in_bus"], w=lambda t: 1 + 2 * t["in_bus"])
    model = bc.Probit("y", {"0": 0, "1": "asc + b_access * access_bus"})
    with pytest.warns(bc.DataNotice, match="GHK"):
        fit = model.replace(weight="w").fit(table, draws=400, chains=1, seed=1, progress=False)
    repeated = model.fit(table.loc[table.index.repeat(table["w"])], "ml")
    assert ((fit.estimates - repeated.estimates).abs() < 0.4 * fit.summary()["sd"]).all()


@pytest.mark.slow
def test_a_default_fit_recovers_the_truth_and_removes_the_bias_of_self_selection():
    model, table = examples.model("consideration"), examples.data("consideration")
    truth = pd.Series(examples.truth("consideration"))
    summary = model.fit(table, seed=1, progress=False).summary()
    assert summary["r_hat"].max() <= 1.02
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert ((summary["mean"] - truth) / summary["sd"]).abs().max() < 3.5

    naive = model.replace(switch_off="endogeneity").fit(table, chains=2, draws=400, seed=1, progress=False).summary()
    effects = [label for label in truth.index if label.startswith("b_density")]
    assert ((naive["mean"] - truth) / naive["sd"])[effects].abs().min() > 3.5
