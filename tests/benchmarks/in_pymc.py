"""The MDCEV of the time-use diaries through PyMC: a whole fit, and what a spline adds to a gradient."""

import warnings

import numpy as np
import pymc as pm
from scipy.interpolate import BSpline

import bayeschoice as bc
from tests.benchmarks.mdcev import MODEL, plain_pymc
from tests.benchmarks.ratio import Ratio, best_of_turns, ess_a_second
from tests.reference_data import reference_table


def measure():
    warnings.simplefilter("ignore", bc.DataNotice)
    warnings.simplefilter("ignore", bc.FitWarning)
    diaries = reference_table("time_use.csv")
    yield spline(diaries)
    yield fits(diaries)


def gradient(built):
    """What PyMC's own NUTS calls at every step."""
    function, start = built.logp_dlogp_function(ravel_inputs=True), built.initial_point()
    function.set_extra_values({})
    points = np.hstack([start[value.name] for value in built.value_vars]) + 1e-3 * np.arange(2)[:, None]
    return lambda: [function(point) for point in points]  # two, since the last evaluation is remembered


def spline(diaries):
    age = diaries["age"].to_numpy(float)
    knots = np.r_[[age.min()] * 3, np.linspace(age.min(), age.max(), 8), [age.max()] * 3]
    basis = BSpline.design_matrix(age, knots, 3).toarray()
    with pm.Model() as curved:
        MODEL.build(diaries, by_case={"b_age[04]": basis @ pm.Normal("z", 0, pm.HalfNormal("tau", 0.01), shape=10)})
    plain, with_spline = best_of_turns([gradient(MODEL.build(diaries)), gradient(curved)], number=10, turns=100) / 2
    detail = f"{with_spline * 1e6:.0f} µs against {plain * 1e6:.0f} µs"
    return Ratio("a gradient with a spline of 10 terms, over one without", with_spline / plain, 4 / 3, False, detail)


def fits(diaries):
    def ours(**short):
        return MODEL.fit(diaries, sampler="pymc", seed=1, cores=1, progress=False, **short).idata

    def plain(**short):
        options = {"chains": 4, "cores": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
        return pm.sample(model=plain_pymc(diaries), nuts={"adaptation": "low_rank"}, **options, **short)

    for sample in (ours, plain):
        sample(draws=5, tune=20)  # warms the caches
    found = ess_a_second(ours)[0], ess_a_second(plain)[0]
    detail = "{:,.0f} against {:,.0f}".format(*found)
    return Ratio("least ESS a second of sampler='pymc', over low-rank PyMC", found[0] / found[1], 2, True, detail)
