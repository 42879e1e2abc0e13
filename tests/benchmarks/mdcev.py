"""The MDCEV on real time-use diaries: the fit, one gradient, a forecast, and growth with the rows."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayeschoice as bc
from bayeschoice import examples
from tests.benchmarks.ratio import Ratio, best_of_turns, ess_a_second, exp_and_log
from tests.reference_data import reference_table

GOODS = {good: f"t_a{good}" for good in ("02", "03", "04", "05", "07")}
COVARIATES = ["female", "age", "occ_full_time", "weekend"]
MODEL = bc.MDCEV(GOODS, 1440, " + ".join(["asc[alt]", *(f"b_{name}[alt] * {name}" for name in COVARIATES)]))


def measure():
    warnings.simplefilter("ignore", bc.DataNotice)
    diaries = reference_table("time_use.csv")
    yield from gradients(diaries)
    yield forecast()
    yield from fits(diaries)


def gradients(diaries):
    estimates = MODEL.fit(diaries, "ml").estimates

    def gradient(model, data):
        problem = model.bind(data)
        theta = problem.vector(estimates)
        return lambda: problem.value_and_gradient(theta)

    capped, many = MODEL.replace(maximum="p91", over_maximum="recode"), pd.concat([diaries] * 10)
    calls = [
        exp_and_log(len(GOODS), len(diaries)),
        gradient(MODEL, diaries),
        gradient(capped, diaries),
        gradient(MODEL, many),
    ]
    floor, plain, with_caps, tenfold = best_of_turns(calls, number=10, turns=100)
    share = capped.bind(diaries).censoring().any(axis=0).mean()
    yield Ratio("gradient over one exp and log a cell", plain / floor, 4, False, f"{plain * 1e6:.0f} µs")
    yield Ratio("gradient with caps over one without", with_caps / plain, 1.5, False, f"{share:.0%} of rows capped")
    yield Ratio("gradient on ten times the rows", tenfold / plain, 12, False)
    yield Ratio(
        "memory on ten times the rows",
        peak(lambda: gradient(MODEL, many)()) / peak(lambda: gradient(MODEL, diaries)()),
        12,
        False,
    )


def peak(call):
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def forecast():
    model, truth = examples.model("time_use").replace(minimum=None), examples.truth("time_use")
    fit = bc.Fit.from_estimates(model, truth, pd.DataFrame(1e-4 * np.eye(len(truth)), list(truth), list(truth)))
    people, rng = examples.data("time_use").sample(10_000, replace=True, random_state=1), np.random.default_rng(1)

    def draw_errors():
        for _ in range(500):
            rng.gumbel(size=(9, 10_000))

    ours, errors = best_of_turns(
        [lambda: bc.forecast(fit, people, draws=500, seed=1, progress=False), draw_errors], turns=3
    )
    return Ratio("forecast over drawing its Gumbel errors", ours / errors, 2, False, f"{ours:.2f} s")


def plain_pymc(diaries):
    """The same likelihood and priors, as a user would write them."""
    amounts, x = diaries[list(GOODS.values())].to_numpy(float), diaries[COVARIATES].to_numpy(float)
    outside, consumed = 1440 - amounts.sum(axis=1), amounts > 0
    count, priors = consumed.sum(axis=1) + 1, MODEL.bind(diaries).default_priors()

    def arguments(name):
        return np.array([priors[f"{name}[{good}]"].values for good in GOODS]).T

    with pm.Model() as model:
        gamma, sigma = pm.LogNormal("gamma", *arguments("gamma")), pm.LogNormal("sigma", *priors["sigma"].values)
        nu, centre, scale = arguments("asc")
        asc = pm.StudentT("asc", nu=nu, mu=centre, sigma=scale * sigma)
        b = pm.StudentT("b", nu=nu, sigma=np.array([arguments(f"b_{name}")[2] for name in COVARIATES]) * sigma)
        z = (asc + x @ b - pt.log1p(amounts / gamma) + np.log(outside)[:, None]) / sigma
        jacobian = pt.log1p((consumed * (amounts + gamma)).sum(axis=1) / outside) - (
            consumed * pt.log(amounts + gamma)
        ).sum(axis=1)
        chosen = (consumed * z).sum(axis=1) - count * pt.log1p(pt.exp(z).sum(axis=1)) - (count - 1) * pt.log(sigma)
        pm.Potential("likelihood", (jacobian + chosen).sum())
    return model


def fits(diaries):
    def speed(sample):
        found, posterior = ess_a_second(sample)
        assert abs(posterior["sigma"].mean() - sigma) < 0.01, "the baseline is another model"
        return found

    def by_pymc(draws=1_000, **options):
        return pm.sample(
            draws,
            chains=4,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            model=plain_pymc(diaries),
            **options,
        )

    sigma = MODEL.fit(diaries, seed=0, cores=1, progress=False).estimates["sigma"]
    by_pymc(5, tune=5)  # warms PyTensor's caches
    ours = speed(lambda: MODEL.fit(diaries, seed=1, cores=1, progress=False).idata)
    low_rank = speed(lambda: by_pymc(nuts={"adaptation": "low_rank"}))
    yield Ratio(
        "least ESS a second over low-rank PyMC", ours / low_rank, 10, True, f"{ours:,.0f} against {low_rank:,.0f}"
    )
    default = speed(by_pymc)
    yield Ratio("least ESS a second over default PyMC", ours / default, 40, True, f"{ours:,.0f} against {default:,.1f}")
