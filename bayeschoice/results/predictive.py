"""The large groups of a fit, made on demand: pointwise likelihoods, LOO and predictive outcomes."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.description import check_count
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import DataNotice, ModelError, warn
from bayeschoice.inference.progress import progress_bar
from bayeschoice.inference.settings import chosen_seed
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.memory import check_memory
from bayeschoice.numerics.streams import REPLICATION, Stream
from bayeschoice.results.record import Record

LOO_FEWEST_DRAWS = 100
_FEW_DRAWS, _MOST_CELLS = 200, 250_000_000  # of predictive outcomes
_LOO_CELLS = 50_000_000  # draws times units, beyond which LOO thins the draws ...
_LOO_LEAST_DRAWS = 500  # ... but not to fewer than these


def by_chain(fit: Record) -> Array:
    """Chains by draws by ``theta``, as sampled."""
    thetas = fit.thetas(fit.problem, as_sampled=True)
    return thetas.reshape(fit.idata["posterior"].sizes["chain"], -1, thetas.shape[1])


def pointwise(fit: Record, thin: int, progress: bool) -> xr.DataArray:
    """Chains by draws by units of the weighted log likelihood, for one of each unit, at the draws as sampled."""
    problem = fit.problem
    copies = np.maximum(problem.unit_counts, 1)
    thetas = by_chain(fit)[:, ::thin]
    check_memory(
        thetas[..., 0].size * len(problem.units), "The likelihoods of every draw", "Use fit.loo(), which thins."
    )
    values = np.empty((*thetas.shape[:2], len(problem.units)))
    with progress_bar("Likelihoods", thetas.shape[0] * thetas.shape[1], progress) as advance:
        for done, at in enumerate(np.ndindex(thetas.shape[:2]), start=1):
            values[at] = problem.by_unit(problem.weights * problem.log_likelihoods(thetas[at])) / copies
            advance(done)
    dim = "case" if problem.cases.persons is None else "person"
    coords = {"chain": np.arange(len(values)), "draw": np.arange(values.shape[1]) * thin}
    coords[dim] = labelled.coordinate(problem.units)
    return xr.DataArray(values, coords, ("chain", "draw", dim), problem.outcome_name)


def loo(fit: Record, progress: bool, units: Array | None = None, larger: Problem | None = None) -> Any:
    """``units`` numbers the unit of a ``larger`` problem, if any, that each of the fit's own is left out with."""
    import arviz_stats

    posterior = fit.idata["posterior"].to_dataset()
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    if total < LOO_FEWEST_DRAWS:
        raise ModelError(f"LOO needs at least {LOO_FEWEST_DRAWS} draws, and this fit has {total}. Raise draws=.")
    thin = max(1, min(-(-total * len(fit.problem.units) * fit.problem.cost // _LOO_CELLS), total // _LOO_LEAST_DRAWS))
    values, whole = pointwise(fit, thin, progress), larger or fit.problem
    if units is not None:
        summed = np.zeros((units.max() + 1, *values.shape[:2]))
        np.add.at(summed, units, np.moveaxis(values.to_numpy() * fit.problem.unit_counts, 2, 0))
        summed /= np.maximum(whole.unit_counts, 1)[:, None, None]
        values = xr.DataArray(np.moveaxis(summed, 0, 2), dims=("chain", "draw", "unit"), name=values.name)
    groups = {"posterior": posterior.isel(draw=slice(None, None, thin)), "log_likelihood": values.to_dataset()}
    # A unit that no parameter moves (a zero weight, a single alternative) has no tail for Pareto smoothing.
    constant = (values.max(("chain", "draw")) - values.min(("chain", "draw")) < 1e-12).to_numpy()
    values.values[:, :, constant] += np.random.default_rng(0).uniform(-1e-9, 1e-9, (*values.shape[:2], 1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        result = arviz_stats.loo(xr.DataTree.from_dict(groups), pointwise=True)
    if (whole.unit_counts != 1).any() or np.ptp(whole.unit_weights) > 0:
        _score_under_weights(result, values, whole.unit_weights, whole.unit_counts)
    if count := int((result.pareto_k > result.good_k).sum()):
        warn(
            f"LOO is unreliable for {count:,} of {result.pareto_k.size:,} units (Pareto k above {result.good_k:.2f}): "
            "each moves the posterior a lot. Look at those in loo.pareto_k, or use bc.validate."
        )
    return result


def _score_under_weights(result: Any, values: xr.DataArray, weights: Array, counts: Array) -> None:
    """Leaving a unit out takes away ``p^w``, but its score is ``w ln E[p]``. ``ln E[p^w]`` favours large models."""
    from scipy.special import logsumexp

    total = counts.sum()
    plain = values.to_numpy() / np.where(weights > 0, weights, np.inf)
    ratios = result.log_weights.transpose(*values.dims).to_numpy()
    scores = weights * (logsumexp(ratios + plain, axis=(0, 1)) - logsumexp(ratios, axis=(0, 1)))
    within = weights * (logsumexp(plain, axis=(0, 1)) - np.log(plain[..., 0].size))
    result.elpd_i = result.elpd_i.copy(data=scores)
    result.elpd, result.p = float(scores @ counts), float((within - scores) @ counts)
    result.se = float(np.sqrt((scores - result.elpd / total) ** 2 @ counts * total / (total - 1 or 1)))
    result.n_data_points = int(total)


def replication_stream(fit: Record, draw: int, seed: int | None = None) -> Stream:
    places = np.arange(len(fit.problem.cases))
    return Stream(fit.seed if seed is None else chosen_seed(seed), REPLICATION + draw, places)


def posterior_outcomes(fit: Record, draws: int | None, seed: int | None) -> xr.Dataset:
    if draws is None and (cells := fit.problem.observed().size * fit.draws[..., 0].size) > _MOST_CELLS:
        warn(
            f"Outcomes for every draw would take {8e-9 * cells:.1f} GB, so there are {_FEW_DRAWS}. ArviZ's LOO checks "
            "need all: for those, fit fewer draws.",
            DataNotice,
        )
        draws = _FEW_DRAWS
    return outcomes(fit, by_chain(fit) if draws is None else fit.thetas(fit.problem, draws)[None], seed)


def check_room_for_outcomes(fit: Record, draws: int) -> None:
    check_count("draws", draws)
    check_memory(2 * int(draws) * fit.problem.observed().size, f"{draws:,} sets of outcomes", "Lower draws=.")


def outcomes(fit: Record, thetas: Array, seed: int | None) -> xr.Dataset:
    """One set of outcomes for each of ``thetas``, which is chains by draws by ``theta``."""
    problem = fit.problem
    check_room_for_outcomes(fit, thetas[..., 0].size)
    drawn = np.empty(thetas.shape[:2] + problem.observed().shape, int if problem.discrete else float)
    for number, at in enumerate(np.ndindex(thetas.shape[:2])):
        drawn[at] = problem.replicate(thetas[at], replication_stream(fit, number, seed))
    array = labelled.outcome_array(problem, drawn, ("chain", "draw"))
    return labelled.by_draw({problem.outcome_name: array}, drawn.shape)
