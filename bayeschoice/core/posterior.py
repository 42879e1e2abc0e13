"""The posterior, sampled from its mode in coordinates that undo the curvature there.

The density is that of the PyMC model from ``build``, evaluated directly, so that nothing is compiled.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from bayeschoice.core import slices, split_hmc
from bayeschoice.core.chains import Tick, run_chains, stack_chains
from bayeschoice.core.density import Density, Mode
from bayeschoice.core.description import check_option
from bayeschoice.core.nuts import CHAINS, DRAWS, run_nuts
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Chain, Estimate
from bayeschoice.core.search import highest_mode, search_doubts
from bayeschoice.core.settings import Settings
from bayeschoice.core.whitening import Whitened
from bayeschoice.numerics.compiled import Array


class Target(Protocol):
    """A log posterior and its gradient, in coordinates where it is roughly standard normal."""

    def __call__(self, z: Array, /) -> tuple[float, Array]: ...

    def theta(self, z: Array, /) -> Array: ...


def sample_posterior(problem: Problem, settings: Settings) -> Estimate:
    density = Density(problem, problem.space)
    return sample_from(density, [identified_mode(density, settings)], settings)


def identified_mode(density: Density, settings: Settings) -> Mode:
    """The mode from the user's or the default start. Parameters that trade off exactly there are refused."""
    mode = highest_mode(density, settings.options.get("start"))
    density.check_scores(mode, density.scores(mode))
    return mode


def sample_from(density: Density, modes: list[Mode], settings: Settings) -> Estimate:
    """Sample with the chains dealt out among the ``modes``."""
    targets = [Whitened(density, mode) for mode in modes]
    estimate = sample_targets(targets, density.space.size, settings, density.problem.cliffs)
    estimate.doubts += search_doubts(density, modes[0], estimate.draws)
    return estimate


def sample_targets(targets: Sequence[Target], size: int, settings: Settings, cliffs: bool = False) -> Estimate:
    """By split HMC where that does well, or else by NUTS, or by slices if there may be ``cliffs``."""
    sampler = settings.options.get("sampler", "nuts" if "target_accept" in settings.options else "auto")
    check_option("sampler", sampler, ("auto", "nuts"))
    if sampler == "auto" and (estimate := _by_split_hmc(targets, size, settings)):
        return estimate
    if sampler == "auto" and cliffs and size <= slices.MOST_SIZE:
        return _by_slices(targets, size, settings)
    dealt = [(target, target.theta) for target in targets]
    chains, complete = run_nuts(lambda chain: dealt[chain % len(dealt)], size, settings)
    return Estimate(chains.draws, chains.statistics, complete=complete, details={"sampler": "NUTS"})


def _by_slices(targets: Sequence[Target], size: int, settings: Settings) -> Estimate:
    count, draws, burn = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or slices.TUNE
    tunings = [slices.tune(target, size, settings.rng(place, 3)) for place, target in enumerate(targets)]

    def run(chain: int, tick: Tick) -> Chain:
        target, tuning = targets[chain % len(targets)], tunings[chain % len(targets)]
        drawn = slices.sample(target, tuning, settings.rng(chain, 4), burn, draws, tick)
        return Chain(np.array([target.theta(z) for z in drawn.draws]), drawn.statistics)

    chains = stack_chains(run_chains(run, count, burn + draws, settings))
    complete = chains.draws.shape[:2] == (count, draws)
    return Estimate(chains.draws, chains.statistics, complete=complete, details={"sampler": "elliptical slices"})


def _by_split_hmc(targets: Sequence[Target], size: int, settings: Settings) -> Estimate | None:
    count, draws, burn = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or split_hmc.TUNE
    tunings = []
    for place, target in enumerate(targets):
        if (tuning := split_hmc.tune(target, size, settings.rng(place, 1))) is None:
            return None
        tunings.append(tuning)

    def run(chain: int, tick: Tick) -> tuple[Chain, bool]:
        target, tuning = targets[chain % len(targets)], tunings[chain % len(targets)]
        drawn = split_hmc.sample(target, tuning, settings.rng(chain, 2), burn, draws, tick)
        return Chain(np.array([target.theta(z) for z in drawn.draws]), drawn.statistics), split_hmc.mixed_well(drawn)

    results = run_chains(run, count, burn + draws, settings)
    chains = stack_chains([chain for chain, _ in results])
    complete = chains.draws.shape[:2] == (count, draws)
    if complete and not all(mixed for _, mixed in results):
        return None
    return Estimate(chains.draws, chains.statistics, complete=complete, details={"sampler": "split HMC"})
