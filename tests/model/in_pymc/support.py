"""Models of every kind of prior, and ways into a built one that compile nothing."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from bayeschoice import examples
from bayeschoice.results.groups import parameter_group
from tests.faults.studies import STUDIES, study_of

QUICK = {"mode": "FAST_COMPILE"}
MIXED = {"asc[bus]": "Laplace(0, 2)", "b_age[bus]": "Gamma(2, 3)", "gamma[rail]": "Uniform(5, 90)"}


def _of_study(name, **changes):
    study = study_of(name)
    return lambda: (study.model().replace(**changes), study.data())


def _of_example(name, rows, **changes):
    return lambda: (examples.model(name).replace(**changes), examples.data(name).head(rows))


def _episodes():
    study = study_of("omdcev")
    model = study.model(" + b_later * episode * age")
    return model.replace(utilities=model.utilities.replace("asc[alt]", "asc[alt, episode]")), study.data()


MODELS = {study.name: _of_study(study.name) for study in STUDIES if not study.long} | {
    "mixed priors": _of_study("mdcev", priors=MIXED),
    "bounds": _of_study("logit", bounds={"b_cost": (-3, -0.2), "b_age": (-1, np.inf)}),
    "correlated": _of_study("random", random={"b_cost": "normal", "asc[bus]": "normal"}, correlated=True),
    "sum to zero": _of_study("discrete_continuous", selectivity="sum_to_zero"),
    "episode steps": _episodes,
    "whole probit": _of_example("consideration", 300, points=8),
}


@cache
def pair(name):
    return MODELS[name]()


def evaluator(built, outputs):
    """A function from the values of the free variables to ``outputs``."""
    function = pytensor.function(built.free_RVs, outputs, on_unused_input="ignore", **QUICK)
    return lambda values: function(*(np.asarray(values[rv.name]) for rv in built.free_RVs))


def coordinates(built):
    """A function from the values of the free variables to the point at which PyMC's samplers see them."""
    forward = evaluator(
        built,
        [t.forward(rv, *rv.owner.inputs) if (t := built.rvs_to_transforms[rv]) else rv * 1 for rv in built.free_RVs],
    )
    return lambda values: {
        built.rvs_to_values[rv].name: x for rv, x in zip(built.free_RVs, forward(values), strict=True)
    }


def by_name(problem, theta):
    return {name: values[0, 0] for name, values in parameter_group(problem, theta[None, None]).items()}


def drawn(built, values, shape=(2, 60), jitter=0.01):
    """What pm.sample would return if its draws lay round ``values``, which are by free variable."""
    rng, names = np.random.default_rng(0), [v.name for v in (*built.free_RVs, *built.deterministics)]
    compute, rows = evaluator(built, [built[name] * 1 for name in names]), []
    for _ in range(np.prod(shape)):
        rows.append(compute({k: v * (1 + jitter * rng.normal(size=np.shape(v))) for k, v in values.items()}))
    trace = pm.backends.arviz
    coords, dims = trace.coords_and_dims_for_inferencedata(built)
    stacked = {
        name: np.reshape(each, shape + each[0].shape) for name, each in zip(names, zip(*rows, strict=True), strict=True)
    }
    groups = {
        "posterior": trace.dict_to_dataset(stacked, coords=coords, dims=dims),
        "observed_data": trace.dict_to_dataset(
            trace.find_observations(built), coords=coords, dims=dims, sample_dims=[]
        ),
        "constant_data": trace.dict_to_dataset(trace.find_constants(built), coords=coords, dims=dims, sample_dims=[]),
    }
    return xr.DataTree.from_dict(groups)
