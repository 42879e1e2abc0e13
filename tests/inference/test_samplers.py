"""The samplers on posteriors whose moments are known."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayeschoice as bc
from bayeschoice.inference import split_hmc
from bayeschoice.inference.chains import run_chains
from bayeschoice.inference.settings import Settings

# One constant under a flat prior: the share of "b" is Beta(chose b, chose a), which is skewed when few did.
MODEL = bc.Logit(choice="y", utilities={"a": "0", "b": "asc"}, priors={"asc": "Normal(0, 1000)"})


def choices(chose_b, chose_a):
    return pd.DataFrame({"y": ["b"] * chose_b + ["a"] * chose_a})


@pytest.mark.parametrize(("options", "sampler"), [({}, "split HMC"), ({"sampler": "nuts"}, "NUTS")])
def test_a_skewed_posterior_is_sampled_exactly(options, sampler):
    fit = MODEL.fit(choices(3, 40), draws=4_000, seed=1, progress=False, **options)
    assert fit.details["sampler"] == sampler
    shares = special.expit(fit.draws.to_numpy()[:, ::5].ravel())
    assert stats.kstest(shares, stats.beta(3, 40).cdf).pvalue > 1e-3


def test_split_hmc_is_exact_with_a_poor_centre_and_coarse_steps():
    def log_gamma(z):
        return float((4 * z / 2 - 4 * np.exp(z / 2)).sum()), 2 - 2 * np.exp(z / 2)

    chain = split_hmc.sample(log_gamma, split_hmc.Tuning(np.full(3, 0.5), 2), np.random.default_rng(1), 50, 30_000)
    assert chain.statistics["acceptance_rate"].mean() < 0.97
    assert stats.kstest(4 * np.exp(chain.draws[::10, 0] / 2), stats.gamma(4).cdf).pvalue > 1e-3


def test_a_heavy_tail_is_explored():
    """Nobody chose b, so the posterior is one tail of the prior."""
    with pytest.warns(bc.FitWarning, match="prior"):
        fit = MODEL.replace(priors={"asc": "StudentT(2, 0, 3)"}).fit(
            choices(0, 40), draws=4_000, seed=1, progress=False
        )
    grid = np.sinh(np.linspace(-10, 2, 20_001))
    cdf = np.cumsum(stats.t.pdf(grid, 2, 0, 3) * special.expit(-grid) ** 40 * np.gradient(grid))
    ranks = np.interp(fit.draws.to_numpy()[:, ::8].ravel(), grid, cdf / cdf[-1])
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert (ranks < 0.02).mean() == pytest.approx(0.02, abs=0.01)


@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")
def test_a_posterior_far_from_normal_falls_back_to_nuts():
    """The data knows little but a product, so the posterior is a curved ridge."""
    data = choices(900, 100).assign(x=np.random.default_rng(0).normal(size=1_000))
    priors = {"b_1": "LogNormal(0, 1)", "b_2": "Normal(0, 3)"}
    model = bc.Logit(choice="y", utilities={"a": "0", "b": "b_1 * b_2 + 0.01 * b_2 * x"}, priors=priors)
    assert model.fit(data, draws=200, chains=2, seed=1, progress=False).details["sampler"] == "NUTS"


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(sampler):
    fits = [
        MODEL.fit(choices(30, 40), seed=seed, cores=cores, sampler=sampler, progress=False)
        for seed, cores in ((5, 1), (5, 2), (6, 2))
    ]
    np.testing.assert_array_equal(fits[0].draws, fits[1].draws)
    assert fits[0].estimates["asc"] != fits[2].estimates["asc"]


def test_a_fit_that_has_not_converged_warns():
    with pytest.warns(bc.FitWarning) as caught:
        fit = MODEL.fit(choices(30, 40), draws=20, seed=1, progress=False)
    assert any("too few effective draws" in str(warning.message) for warning in caught)
    assert fit.summary().attrs["doubts"] == [str(warning.message) for warning in caught]


def test_progress_is_shown_unless_it_is_turned_off(capsys):
    MODEL.fit(choices(30, 40), seed=1, progress=False)
    assert capsys.readouterr() == ("", "")
    MODEL.fit(choices(30, 40), seed=1)
    assert "Sampling" in capsys.readouterr().err


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_ctrl_c_keeps_the_draws_so_far(monkeypatch, tmp_path, sampler, cores):
    parent = os.getpid()

    def interrupted(task, *arguments):
        def run(chain, tick):
            pressed = chain > 0

            def press_once(done):
                nonlocal pressed
                if done > 800 and not pressed:
                    pressed = True
                    os.kill(parent, signal.SIGINT)
                return tick(done)

            return task(chain, press_once)

        return run_chains(run, *arguments)

    for module in ("posterior", "nuts"):
        monkeypatch.setattr(f"bayeschoice.inference.{module}.run_chains", interrupted)
    with pytest.warns(bc.FitWarning, match="interrupted|draws|chains"):
        fit = MODEL.fit(choices(30, 40), draws=300_000, cores=cores, sampler=sampler, seed=1, progress=False)
    assert 400 < fit.draws.sizes["draw"] < 300_000
    bc.save(fit, tmp_path / "fit.nc")
    assert not bc.load(tmp_path / "fit.nc").complete


def test_an_error_in_a_chain_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_chains(lambda chain, tick: 1 / chain, 2, 1, Settings(seed=0, cores=2, progress=False))
