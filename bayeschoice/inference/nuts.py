"""NUTS on a density that is evaluated directly: nutpie's, or whichever ``pm.sample`` runs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayeschoice.inference.chains import Tick, from_chains, run_chains
from bayeschoice.inference.estimate import Chain, Estimate
from bayeschoice.inference.optimiser import Objective
from bayeschoice.inference.settings import PosteriorSettings
from bayeschoice.numerics.compiled import Array

CHAINS, DRAWS, TUNE, TARGET_ACCEPT = 4, 1_000, 300, 0.85

# nutpie's names for what ArviZ and PyMC call otherwise.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def run_nuts(
    target: Callable[[int], tuple[Objective, Callable[[Array], Array]]], size: int, settings: PosteriorSettings
) -> Estimate:
    """``target(chain)`` gives a log density that is roughly standard normal in ``size`` coordinates.

    It also gives a function from those to the vector that is kept for each draw.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    chains, draws, tune = settings.chains or CHAINS, settings.draws or DRAWS, settings.tune or TUNE
    accept = float(settings.target_accept or TARGET_ACCEPT)
    if settings.sampler == "pymc":
        from bayeschoice.inference.by_pymc import sample_density

        chosen = replace(settings, chains=chains, draws=draws, tune=tune, target_accept=accept)
        idata = sample_density(target(0)[0], size, chosen)
        return from_pymc(idata, idata["posterior"]["z"].to_numpy(), (chains, draws), lambda chain: target(chain)[1])

    def run(chain: int, tick: Tick) -> Chain:
        objective, keep = target(chain)
        kept: list[Array] = []

        def make_density() -> Objective:
            return np.errstate(all="ignore")(objective)  # call by call: a wild step is the sampler's to reject

        def record(z: Array) -> dict[str, Array]:
            kept.append(keep(z))
            return {"z": z[:1].copy()}

        model = from_pyfunc(
            size,
            make_density,
            lambda *seeds: record,
            [np.dtype(float)],
            [(1,)],
            ["z"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, size),
        )
        sampler = nutpie.sample(
            model,
            draws=draws,
            tune=tune,
            chains=1,
            cores=1,
            seed=int(settings.rng(chain).integers(2**63)),
            target_accept=accept,
            progress_bar=False,
            blocking=False,
            return_raw_trace=True,
        )
        trace = None
        while trace is None:
            try:
                trace = sampler.wait(timeout=0.1)
            except TimeoutError:
                trace = None if tick(len(kept)) else sampler.abort()
        tick(len(kept))
        table = trace.get_arrow_trace()[1][0]
        statistics = {ours: np.array(table[theirs].to_pylist())[tune:] for theirs, ours in _STATISTICS.items()}
        return Chain(np.array(kept[tune : table.num_rows]), statistics)

    return from_chains(run_chains(run, chains, tune + draws, settings), (chains, draws), "NUTS")


def from_pymc(
    idata: xr.DataTree,
    draws: Array,
    planned: tuple[int, int],
    keep: Callable[[int], Callable[[Array], Array]] = lambda chain: np.asarray,
) -> Estimate:
    """``draws`` is chains by draws by coordinates, in which an interrupted chain ends in NaN."""
    statistics, chains = statistics_of(idata), []
    for chain, rows in enumerate(draws):
        kept = np.array(list(map(keep(chain), rows[np.isfinite(rows).all(axis=1)])))
        chains.append(Chain(kept, {name: values[chain] for name, values in statistics.items()}))
    return from_chains(chains, planned, "PyMC")


def statistics_of(idata: xr.DataTree) -> dict[str, Array]:
    """Those that our own NUTS keeps, chains by draws. Of several step methods, the greatest."""
    if "sample_stats" not in idata.children:
        return {}
    given = idata["sample_stats"].to_dataset()
    found = {ours: given[name] for theirs, ours in _STATISTICS.items() for name in (theirs, ours) if name in given}
    return {
        name: values.max(set(values.dims) - {"chain", "draw"}).transpose("chain", "draw").to_numpy()
        for name, values in found.items()
    }
