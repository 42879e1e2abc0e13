"""``pm.sample`` finds the posterior of ``fit``: by ``sampler="pymc"``, and on the built model."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayeschoice as bc
from tests.model.in_pymc.support import pair

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")
SETTINGS = {"seed": 1, "progress": False, "cores": 1}
FAMILIES = ["mixed priors", "episode steps", "nested", "probit", "consideration", "sum to zero", "dubin_mcfadden"]
FAMILIES += ["dynamic", "latent_class", "missing", "random"]


def assert_same_posterior(first, second):
    """Within Monte Carlo error: the medians, and the outer quartiles."""
    draws = [fit.sampled_draws.to_dataset(name="x") for fit in (first, second)]
    for prob in (0.25, 0.5, 0.75):
        gaps = draws[0].quantile(prob, ["chain", "draw"])["x"] - draws[1].quantile(prob, ["chain", "draw"])["x"]
        errors = [az.mcse(each, method="quantile", prob=prob)["x"] for each in draws]
        assert (np.abs(gaps) < 4.5 * np.hypot(*errors)).all(), (gaps / np.hypot(*errors)).to_pandas()


def test_sampler_pymc_is_a_whole_fit_that_its_seed_decides():
    model, data = pair("mixed priors")
    fit = model.fit(data, sampler="pymc", nuts={"max_treedepth": 6}, **SETTINGS)
    assert (fit.sampler, fit.intervals, fit.doubts) == ("PyMC", "classical", model.fit(data, **SETTINGS).doubts)
    assert fit.sample_stats["tree_depth"].max() <= 6 and fit.sample_stats["n_steps"].mean() < 15
    assert_same_posterior(fit, model.fit(data, **SETTINGS))
    again = model.fit(data, sampler="pymc", max_treedepth=6, random_seed=1, progressbar=False)
    assert again.draws.identical(fit.draws)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nuts_samplr": "pymc"}, "Did you mean 'nuts_sampler'"),
        ({"nuts_sampler": "numpyro"}, "JAX cannot run it"),
        ({"step": None}, "Use model.build"),
        ({"random_seed": 1, "seed": 2}, "given twice"),
        ({"method": "ml"}, "takes no sampler="),
    ],
)
def test_a_wrong_option_is_refused_before_sampling(options, words):
    model, data = pair("logit")
    with pytest.raises(bc.ModelError, match=words):
        model.fit(data, sampler="pymc", **options)


def test_options_that_name_variables_get_the_built_model():
    model, data = pair("logit")
    seen = []
    fit = model.fit(
        data,
        sampler="pymc",
        chains=2,
        draws=300,
        tune=200,
        initvals={"b_cost": -0.5},
        callback=lambda trace, draw: seen.append(set(draw.point)),
        discard_tuned_samples=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
        **SETTINGS,
    )
    assert len(seen) == 1_000 and "b_cost" in seen[0]
    assert fit.idata["warmup_posterior"].sizes["draw"] == 200
    assert_same_posterior(fit, model.fit(data, **SETTINGS))


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_both_ways_through_pymc_find_the_posterior_of_fit(name):
    model, data = pair(name)
    model = model.replace(points=64) if name in ("probit", "consideration", "random") else model
    fit = model.fit(data, **SETTINGS)
    assert_same_posterior(fit, model.fit(data, sampler="pymc", **SETTINGS))
    with model.build(data) as built:
        at_mean = fit.idata["posterior"].to_dataset().mean(["chain", "draw"])  # classes must keep their labels
        start = {rv.name: at_mean[rv.name].to_numpy() for rv in built.free_RVs} if name == "latent_class" else None
        idata = pm.sample(chains=4, cores=1, initvals=start, nuts={"adaptation": "low_rank"}, random_seed=1, quiet=True)
    assert_same_posterior(fit, bc.Fit.from_idata(model, data, idata))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cores": 2}, {"cores": 2, "nuts_sampler": "pymc", "mp_ctx": "spawn"}], ids=str)
def test_chains_side_by_side(options):
    model, data = pair("dynamic")
    fit = model.fit(data, sampler="pymc", **SETTINGS | options)
    assert_same_posterior(fit, model.fit(data, **SETTINGS))
