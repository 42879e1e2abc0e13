"""The posterior, sampled from its mode in coordinates that undo the curvature there.

The density is that of the PyMC model from ``build``, evaluated directly, so that nothing is compiled.
"""

from typing import Protocol

import numpy as np

from bayeschoice.contract.problem import Problem
from bayeschoice.inference import slices, split_hmc
from bayeschoice.inference.chains import Tick, from_chains, run_chains
from bayeschoice.inference.density import Density
from bayeschoice.inference.estimate import Chain, Estimate
from bayeschoice.inference.nuts import CHAINS, DRAWS, run_nuts
from bayeschoice.inference.optimiser import Mode
from bayeschoice.inference.search import highest_mode, search_doubts
from bayeschoice.inference.settings import PosteriorSettings, Settings
from bayeschoice.inference.whitening import Whitened
from bayeschoice.numerics.compiled import Array


class Target(Protocol):
    """A log posterior and its gradient, in coordinates where it is roughly standard normal."""

    def __call__(self, z: Array, /) -> tuple[float, Array]: ...

    def theta(self, z: Array, /) -> Array: ...


def sample_posterior(problem: Problem, settings: PosteriorSettings) -> Estimate:
    density = Density(problem, problem.space)
    return sample_from(density, identified_mode(density, settings), settings)


def identified_mode(density: Density, settings: Settings) -> Mode:
    """The mode from the user's or the default start. Parameters that trade off exactly there are refused."""
    mode = highest_mode(density, settings.start)
    density.check_scores(mode, density.scores(mode))
    return mode


def sample_from(
    density: Density, mode: Mode, settings: PosteriorSettings, target: Target | None = None, cliffs: bool = False
) -> Estimate:
    """By default in coordinates that undo the curvature at the ``mode``."""
    estimate = sample_target(target or Whitened(density, mode), mode.u.size, settings, cliffs)
    estimate.doubts += search_doubts(density, mode, estimate.draws)
    return estimate


def sample_target(target: Target, size: int, settings: PosteriorSettings, cliffs: bool = False) -> Estimate:
    """By split HMC where that does well, or else by NUTS; or by slices, if the density may fall off ``cliffs``."""
    free = settings.sampler == "auto" or (settings.sampler is None and settings.target_accept is None)
    if free and (estimate := _by_split_hmc(target, size, settings)):
        return estimate
    if free and cliffs and size <= slices.MOST_SIZE:
        return _by_slices(target, size, settings)
    return run_nuts(lambda chain: (target, target.theta), size, settings)


def _by_slices(target: Target, size: int, settings: Settings) -> Estimate:
    count, draws, burn = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or slices.TUNE
    tuning = slices.tune(target, size, settings.rng(0, 3))

    def run(chain: int, tick: Tick) -> Chain:
        return _of_thetas(target, slices.sample(target, tuning, settings.rng(chain, 4), burn, draws, tick))

    return from_chains(run_chains(run, count, burn + draws, settings), (count, draws), "elliptical slices")


def _by_split_hmc(target: Target, size: int, settings: Settings) -> Estimate | None:
    count, draws, burn = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or split_hmc.TUNE
    if (tuning := split_hmc.tune(target, size, settings.rng(0, 1))) is None:
        return None

    def run(chain: int, tick: Tick) -> tuple[Chain, bool]:
        drawn = split_hmc.sample(target, tuning, settings.rng(chain, 2), burn, draws, tick)
        return _of_thetas(target, drawn), split_hmc.mixed_well(drawn)

    results = run_chains(run, count, burn + draws, settings)
    estimate = from_chains([chain for chain, _ in results], (count, draws), "split HMC")
    return None if estimate.complete and not all(mixed for _, mixed in results) else estimate


def _of_thetas(target: Target, drawn: Chain) -> Chain:
    return Chain(np.array([target.theta(z) for z in drawn.draws]), drawn.statistics)
