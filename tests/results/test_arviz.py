"""Each public statistic and plot of ArviZ that applies to a fit, on every family."""

import inspect
from functools import cache

import arviz as az
import arviz_plots
import arviz_stats
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import bayeschoice as bc
from tests.faults.studies import STUDIES, study_of

pytestmark = pytest.mark.filterwarnings("ignore")
FAMILIES = [study.name for study in STUDIES if study.stands_for_family]
ONE = {"var_names": ["b_region"]}

OF_THE_POSTERIOR = "diagnose ess eti hdi histogram iqr kde mad mcse mean median mode qds rhat std summary thin var"
OF_THE_OUTCOMES = "get_log_likelihood loo loo_expectations loo_influence loo_metrics loo_pit loo_score metrics"
STATISTICS = {
    **{name: getattr(az, name) for name in f"{OF_THE_POSTERIOR} {OF_THE_OUTCOMES} bfmi psense psense_summary".split()},
    "bayes_factor": lambda idata: az.bayes_factor(idata.sel(region=["west"]), var_names="b_region", ref_vals=0),
    "ci_in_rope": lambda idata: az.ci_in_rope(idata, (-0.1, 0.1)),
    "compare": lambda idata: az.compare({"one": idata, "other": idata.isel(draw=slice(1, None))}),
    "ecdf": lambda idata: az.ecdf(idata["posterior"].to_dataset()),
    "kl_divergence": lambda idata: az.kl_divergence(idata, idata.isel(chain=[0]), num_samples=50, **ONE),
    "loo_i": lambda idata: az.loo_i(0, idata),
    "loo_r2": lambda idata: az.loo_r2(idata, outcome_of(idata), n_simulations=50),
    "loo_subsample": lambda idata: az.loo_subsample(idata, 10),
    "rhat_nested": lambda idata: az.rhat_nested(idata, superchain_ids=[0, 0, 1, 1]),
    "update_subsample": lambda idata: az.update_subsample(az.loo_subsample(idata, 10, pointwise=True), idata, 5),
    "wasserstein": lambda idata: az.wasserstein(idata, idata.isel(chain=[0]), num_samples=50, **ONE),
    "weight_predictions": lambda idata: az.weight_predictions([idata, idata], [0.5, 0.5]),
}
_OF_SOME = "autocorr convergence_dist dgof dgof_dist dist ess ess_evolution forest mcse pair parallel prior_posterior"
_OF_SOME += " psense_dist psense_quantities rank rank_dist ridge trace trace_dist"
_OF_ALL = "energy loo_interval loo_pit ppc_dist ppc_dist_pit ppc_interval ppc_pit ppc_tstat"
_OF_CHOICES = ["plot_loo_pava", "plot_ppc_pava", "plot_ppc_pava_residuals", "plot_ppc_rootogram"]
PLOTS = {
    **{f"plot_{n}": lambda idata, n=n: getattr(az, f"plot_{n}")(idata, **ONE) for n in _OF_SOME.split()},
    **{f"plot_{name}": getattr(az, f"plot_{name}") for name in _OF_ALL.split()},
    **{name: getattr(az, name) for name in _OF_CHOICES},
    "plot_bf": lambda idata: az.plot_bf(idata.sel(region=["west"]), var_names="b_region"),
    "plot_compare": lambda idata: az.plot_compare(STATISTICS["compare"](idata)),
    "plot_khat": lambda idata: az.plot_khat(az.loo(idata, pointwise=True)),
    "plot_pair_focus": lambda idata: az.plot_pair_focus(idata, "b_region", focus_var_coords={"region": "west"}, **ONE),
    "plot_ppc_pava_residuals": lambda idata: az.plot_ppc_pava_residuals(
        idata, x_var=xr.ones_like(observed(idata)).cumsum()
    ),
}
NOT_OF_A_FIT = {
    "survival data": "generate_survival_curves kaplan_meier plot_ppc_censored",
    "refits, or the density of an approximation": "lfo_cv loo_approximate_posterior loo_kfold loo_moment_match reloo",
    "a regression's mean or its covariates": "bayesian_r2 residual_r2 plot_lm",
    "arrays or names, and no draws": "get_function hexbin histogram2d kde2d",
    "simulation-based calibration": "plot_ecdf_pit",
}


def outcome_of(idata):
    (name,) = idata["observed_data"].data_vars
    return name


def observed(idata):
    return idata["observed_data"][outcome_of(idata)]


@cache
def prepared(name):
    """A short fit, of cases that stand alone unless the model needs its people."""
    study = study_of(name)
    model, data, options = study.model(), study.data(), dict(study.options)
    if name not in ("dynamic", "latent_class"):
        logit = getattr(model, "logit", None)
        model = model.replace(logit=logit.replace(person=None)) if logit else model.replace(person=None)
    fit = model.fit(
        data[data["person"] <= 40], sampler="nuts", draws=50, tune=60, seed=1, cores=1, progress=False, **options
    )
    fit.pointwise_log_likelihood()
    fit.posterior_predictive()
    fit.prior_predictive(50)
    return fit


def test_no_public_function_is_forgotten():
    public = {
        name
        for module in (arviz_stats, arviz_plots)
        for name, member in vars(module).items()
        if inspect.isfunction(member) and name.startswith("plot_" if module is arviz_plots else "") and name[0] != "_"
    }
    assert public <= {*STATISTICS, *PLOTS, *" ".join(NOT_OF_A_FIT.values()).split()}


def families(quick):
    return [pytest.param(name, marks=[] if name in quick else pytest.mark.slow) for name in FAMILIES]


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("family", families(["mdcev", "nested", "dynamic"]))
def test_a_statistic(family, name):
    assert STATISTICS[name](prepared(family).idata) is not None


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize("family", families(["nested"]))
def test_a_plot(family, name):
    fit = prepared(family)
    if name == "plot_ppc_rootogram" and observed(fit.idata).dtype.kind == "f":
        with pytest.raises(ValueError, match="only works for discrete data"):
            PLOTS[name](fit.idata)
    else:
        assert PLOTS[name](fit.idata).viz["figure"].item().axes
    plt.close("all")


def test_each_draws_outcomes_go_with_its_likelihood():
    """Leaving a case out and predicting its choice, by ArviZ's weights, must give its own LOO probability."""
    study = study_of("logit")
    fit = study.model().replace(person=None).fit(study.data().head(60), seed=1, cores=1, progress=False)
    fit.pointwise_log_likelihood()
    idata = fit.posterior_predictive(alt="bus")
    expected, _ = az.loo_expectations(idata)
    by_bus = (fit.data["mode"] == "bus").to_numpy()
    np.testing.assert_allclose(expected[by_bus], np.exp(az.loo(idata, pointwise=True).elpd_i[by_bus]), atol=0.05)
    assert idata["posterior_predictive"]["choice"].shape == (4, 1000, 60, 3)
    assert fit.posterior_predictive(7)["posterior_predictive"]["choice"].shape == (1, 7, 60, 3)


def test_the_log_prior_is_pymcs_but_for_constants():
    import pymc as pm

    fit = prepared("mdcev")
    theirs = pm.compute_log_prior(
        fit.idata.copy(), model=fit.model.build(fit.data), progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    )["log_prior"]
    for name, ours in fit.idata["log_prior"].data_vars.items():
        assert np.ptp((theirs[name].sum(theirs[name].dims[2:]) - ours).to_numpy()) < 1e-8 < np.ptp(ours.to_numpy())


@pytest.mark.parametrize("first", ["pointwise_log_likelihood", "posterior_predictive"])
def test_a_panel_is_checked_by_person_and_keeps_its_whole_outcomes(first):
    study = study_of("logit")
    fit = study.fit(study.data())
    assert list(getattr(fit, first)()["observed_data"].data_vars) == ["choice"]
    fit.pointwise_log_likelihood() if first == "posterior_predictive" else fit.posterior_predictive()
    drawn = fit.idata["posterior_predictive"]
    walks = drawn["choice"].sel(alt="walk").to_numpy().reshape(1, 20, 150, 4).sum(axis=3)
    np.testing.assert_array_equal(drawn["choices of walk"], walks)
    np.testing.assert_array_equal(observed(fit.idata), (fit.data["mode"] == "walk").groupby(fit.data["person"]).sum())
    assert fit.idata["log_likelihood"]["choice"].dims == ("chain", "draw", "person")
    assert list(fit.posterior_predictive(5)["observed_data"].data_vars) == ["choice"]
    with pytest.raises(bc.ModelError, match="Did you mean 'rail'"):
        fit.posterior_predictive(alt="rial")


def test_a_single_choice_is_the_number_of_its_alternative_and_is_saved_so(tmp_path):
    fit = prepared("nested")
    assert observed(fit.idata).to_numpy().tolist() == fit.data["mode"].map(["walk", "bus", "rail"].index).tolist()
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc").idata
    assert loaded["posterior_predictive"].to_dataset().equals(fit.idata["posterior_predictive"].to_dataset())


def test_what_a_user_or_pymc_put_in_the_groups_stays():
    study = study_of("logit")
    fit = study.fit(study.data())
    fit.idata["observed_data"] = fit.idata["observed_data"].to_dataset().assign(mine=("case", np.arange(600)))
    fit.pointwise_log_likelihood()
    assert list(fit.posterior_predictive()["observed_data"].data_vars) == ["mine", "choices of walk"]
    by_occasion = xr.DataArray(np.zeros((1, 20, 150, 4, 3)), dims=("chain", "draw", "person", "occasion", "alt"))
    fit.idata["posterior_predictive"] = by_occasion.to_dataset(name="choice")
    idata = fit.pointwise_log_likelihood()
    assert idata["posterior_predictive"]["choice"].equals(by_occasion)
    assert set(idata["observed_data"].data_vars) == {"choice", "mine"}
