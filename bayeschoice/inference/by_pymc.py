"""Sampling by ``pm.sample``, with the options that the user gave for it."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayeschoice.contract.records import Evaluation
from bayeschoice.errors import ModelError, suggestion
from bayeschoice.inference.callbacks import Callback
from bayeschoice.inference.optimiser import Objective
from bayeschoice.inference.settings import PosteriorSettings
from bayeschoice.numerics.compiled import Array

# These speak of the model's own variables, which the quicker coordinates hide.
BY_NAME = {"initvals", "trace", "callback", "idata_kwargs", "discard_tuned_samples"}
_OWN_MODEL = ("model", "step", "var_names", "return_inferencedata")


def as_keywords(options: Mapping[str, Any], known: list[str]) -> dict[str, Any]:
    """The arguments of ``fit``, as the ``known`` ones and ``pymc_options``. One that both have goes by our name."""
    options, theirs = dict(options), {*inspect.signature(pm.sample).parameters, "nuts"} - {"kwargs"}
    nuts = dict(options.pop("nuts", None) or {})
    if "max_treedepth" in options:
        nuts["max_treedepth"] = options.pop("max_treedepth")
    for ours, holder, name in (("target_accept", nuts, "target_accept"), ("seed", options, "random_seed")):
        if name in holder:
            if options.get(ours) is not None:
                raise ModelError(f"{ours}= is given twice, once in PyMC's way. Give it once.")
            options[ours] = holder.pop(name)
    for name in options.keys() - theirs - set(known):
        raise ModelError(f"Neither fit nor pm.sample takes {name}=.{suggestion(name, [*known, *theirs])}")
    for name in options.keys() & set(_OWN_MODEL):
        raise ModelError(
            f"fit makes its own model and keeps every parameter, so it takes no {name}=. Use model.build, pm.sample "
            "and bc.Fit.from_idata."
        )
    if options.get("nuts_sampler") in ("numpyro", "blackjax") or options.get("backend") == "jax":
        raise ModelError("The likelihood is compiled by Numba, and JAX cannot run it. Use 'nutpie' or 'pymc'.")
    further = {name: options.pop(name) for name in options.keys() - set(known)}
    return options | {"pymc_options": further | {"nuts": nuts}}


def sample_model(model: pm.Model, settings: PosteriorSettings) -> xr.DataTree:
    options = dict(settings.pymc_options)
    steps = {"target_accept": settings.target_accept} if settings.target_accept else {}
    options["nuts"] = steps | options.get("nuts", {})
    shown = options.pop("progressbar", settings.progress)
    # nutpie's chains are threads, which would only wait for each other.
    cores = settings.cores or (None if options.get("nuts_sampler") == "pymc" else 1)
    return pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        random_seed=settings.seed,
        progressbar=shown,
        model=model,
        **{"quiet": not shown, "compute_convergence_checks": False} | options,
    )


def sample_density(objective: Objective, size: int, settings: PosteriorSettings) -> xr.DataTree:
    """Draws of ``z``, whose log density and its gradient are ``objective``."""
    density = Callback(partial(_evaluated, objective), 1)
    with pm.Model(model=None) as model:
        pm.Potential("density", density(pm.Flat("z", shape=size)).sum())
    idata = sample_model(model, settings)
    density.release()  # the next fit then finds its compiled code in the cache
    return idata


def _evaluated(objective: Objective, z: Array) -> Evaluation:
    value, gradient = objective(z)
    return Evaluation(np.array([value]), gradient.__mul__)
