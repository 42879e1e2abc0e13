"""Simulation-based calibration (Talts et al. 2018): draw a truth, simulate, fit, and rank the truth among the draws."""

import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import bayeschoice as bc
from bayeschoice.model.model import Model
from tests.calibration.uniformity import KEPT, LEVEL, p_values

SEED = 2018


def simulated(model, design, truth, rng):
    return model.simulate(design, truth, seed=int(rng.integers(2**31)))


@dataclass(frozen=True)
class Study:
    """``design`` holds covariates, and stand-in outcomes that every replication replaces.

    ``wrong`` is a model to fit in place of the one that made the data. ``identified`` rewrites a table of parameters
    as quantities that the data can tell apart. ``usable`` says if ``fit`` can take a table, and ``options`` go to it.
    """

    model: Model
    design: pd.DataFrame
    wrong: Model | None = None
    simulate: Callable = simulated
    identified: Callable = lambda parameters: parameters
    usable: Callable = lambda data: True
    thin: int = 8
    options: dict = field(default_factory=dict)


@dataclass
class Result:
    """``ranks`` is replications by ``quantities``. ``redrawn`` counts data sets that lacked a level of a category."""

    quantities: list[str]
    ranks: list[list[int]]
    samplers: dict[str, int]
    diverged: int
    redrawn: int
    wrong: bool

    @property
    def p_values(self):
        return pd.Series(p_values(self.ranks), self.quantities)

    @property
    def uniform(self):
        return bool(self.p_values.min() >= LEVEL)


def calibrate(name, study, replications):
    prior = study.model.bind(study.design).space
    rng = np.random.default_rng([SEED, zlib.crc32(name.encode())])
    ranks, samplers, diverged, redrawn = [], Counter(), 0, 0
    while len(ranks) < replications:
        truth = pd.Series(prior.draw(rng, 1)[0, prior.free], prior.labels)
        fit = _fitted(study, truth, rng)
        if fit is None or len(fit.estimates) < len(truth):  # a choice made on the data alone leaves ranks uniform
            redrawn += 1
            continue
        if fit.priors != prior.describe():
            raise ValueError(f"The priors of {name} depend on the data: {fit.priors} is not {prior.describe()}.")
        ranks.append(_ranks(study, fit, truth))
        samplers[fit.details["sampler"]] += 1
        diverged += "diverging" in fit.sample_stats and bool(fit.sample_stats["diverging"].any())
    table = pd.DataFrame(ranks)
    return Result(list(table), table.to_numpy().tolist(), dict(samplers), diverged, redrawn, study.wrong is not None)


def _fitted(study, truth, rng):
    lengths = {"chains": 1, "draws": KEPT * study.thin} | study.options
    with warnings.catch_warnings():
        for category in (bc.FitWarning, bc.DataNotice):  # a fit counts whatever it warns of
            warnings.simplefilter("ignore", category)
        data = study.simulate(study.model, study.design, truth, rng)
        if not study.usable(data):
            return None
        return (study.wrong or study.model).fit(data, seed=int(rng.integers(2**31)), progress=False, **lengths)


def _ranks(study, fit, truth):
    """The log likelihood is ranked too: a sampler that ignored the data would pass on the parameters alone."""
    problem = fit.problem
    thetas = np.vstack([problem.vector(truth), fit.thetas(problem, KEPT)])
    table = study.identified(pd.DataFrame(thetas, columns=problem.layout.labels)[list(truth.index)])
    table["log likelihood"] = [problem.log_likelihoods(theta).sum() for theta in thetas]
    return (table.iloc[1:] < table.iloc[0]).sum()
