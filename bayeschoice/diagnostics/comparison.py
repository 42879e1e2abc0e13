"""Ranking fits of the same data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.abilities import censoring, recorded
from bayeschoice.contract.problem import Problem
from bayeschoice.errors import MismatchError, ModelError
from bayeschoice.inference.optimiser import climb
from bayeschoice.numerics.compiled import Array
from bayeschoice.results import predictive
from bayeschoice.results.fit import Fit, check_fit

_BY_PREDICTIONS = "Compare their held-out predictions, with bc.validate or bc.bound_sensitivity."


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same data, best first.

    Parameters
    ----------
    fits : dict
        Two or more fits by name.

    Returns
    -------
    DataFrame
        For point estimates, AIC (by which they are ranked) and BIC. If any fit is a posterior, ArviZ's table of
        leave-one-out results, which leaves out whole people if any of the models names them.

    Raises
    ------
    DataError
        If the data differs, or the likelihoods cannot be compared: other caps, units or weights.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError("compare takes a dict of two or more fits, such as {'logit': fit_a, 'nested': fit_b}.")
    for fit in fits.values():
        check_fit(fit)
    anchor = min(fits, key=lambda name: len(fits[name].problem.units))
    orders = {
        name: _aligned(fits[anchor].problem, fit.problem, f"{anchor!r} and {name!r}") for name, fit in fits.items()
    }
    if any(fit.sampled for fit in fits.values()):
        return _by_loo(fits, fits[anchor].problem, orders)
    columns = ["log_likelihood", "parameters", "aic", "bic"]
    table = pd.DataFrame({name: fit.statistics[columns] for name, fit in fits.items()}).T.sort_values("aic")
    table.insert(0, "rank", range(len(table)))
    differences = {f"{name}_diff": table[name] - table[name].min() for name in ("aic", "bic")}
    return table.astype({"parameters": int}).assign(**differences)


def _by_loo(fits: Mapping[str, Fit], anchor: Problem, orders: Mapping[str, Array]) -> pd.DataFrame:
    import arviz_stats

    results = {}
    for name, fit in fits.items():
        own, common = fit.problem.unit_of[orders[name]], anchor.unit_of
        units = np.empty(len(fit.problem.units), dtype=int)
        units[own] = common
        if (units[own] != common).any():
            raise MismatchError("These models group the rows into different people. Give them the same person=.")
        results[name] = predictive.loo(fit, False, units, anchor)
    weights = anchor.unit_weights
    scores = np.array([result.elpd_i / np.where(weights > 0, weights, np.inf) for result in results.values()])
    copies = np.repeat(np.arange(len(weights)), anchor.unit_counts.astype(int))
    for result in results.values():
        result.elpd_i, result.pareto_k = result.elpd_i[copies], result.pareto_k[copies]
    with np.errstate(all="ignore"):
        table = arviz_stats.compare(results, method="pseudo-BMA", round_to="none")
    return table.assign(weight=pd.Series(_stacking_weights(scores, weights * anchor.unit_counts), list(results)))


def _stacking_weights(scores: Array, weights: Array) -> Array:
    """The mixture of models that predicts best (Yao, Vehtari, Simpson and Gelman 2018), from models by units.

    Each unit's densities are taken relative to its best, since those of a long panel underflow.
    """
    densities, weights = np.exp(scores - scores.max(axis=0)), 1e4 * weights / weights.sum()

    def score(roots: Array) -> tuple[float, Array]:
        """In the roots of the shares. Their sum is left free: with its term here, it is 1 at the maximum."""
        mixed = roots**2 @ densities + 1e-12
        return weights @ (np.log(mixed) - roots @ roots), 2 * roots * (densities @ (weights / mixed) - weights.sum())

    shares = climb(score, np.full(len(scores), len(scores) ** -0.5), np.eye(len(scores)) / 10) ** 2
    return (shares / shares.sum()).round(12)


def _aligned(first: Problem, second: Problem, pair: str) -> Array:
    """Where each of the first's cases is in the second. Refuses what cannot be compared."""
    different = f"{pair} were fitted to different data: {{}}. Fit them to the same cases and outcomes."
    if len(first.cases) != len(second.cases):
        raise MismatchError(different.format(f"{len(first.cases):,} and {len(second.cases):,} cases"))
    order, ids = np.arange(len(first.cases)), second.cases.ids
    if ids.is_unique and first.cases.ids.is_unique and first.cases.ids.isin(ids).all():
        order = ids.get_indexer(first.cases.ids)

    def values(first_outcome: Array, second_outcome: Array) -> tuple[Array, Array]:
        a, b = (
            labelled.inside(labelled.outcome_array(*of), of[0].remainder).drop_vars("case")
            for of in ((first, first_outcome), (second, second_outcome[..., order]))
        )
        if a.dims != b.dims:
            raise MismatchError(different.format("their outcomes are of different kinds"))
        a, b = xr.align(a, b, join="outer", fill_value=0)
        return np.nan_to_num(a.to_numpy().astype(float)), np.nan_to_num(b.to_numpy().astype(float))

    a, b = values(recorded(first), recorded(second))
    if not np.allclose(a, b, rtol=1e-9, atol=0):
        if np.allclose(a * b.sum(), b * a.sum(), rtol=1e-6, atol=0):
            raise MismatchError(
                f"{pair} measure their amounts in different units, and a density changes with its unit, so their "
                "likelihoods are not comparable. Fit both in the same unit."
            )
        raise MismatchError(different.format("their outcomes differ"))
    if not np.array_equal(*values(censoring(first), censoring(second))) or not np.allclose(
        *values(first.observed(), second.observed())
    ):
        raise MismatchError(
            f"{pair} have different caps. At a cap one has a probability where the other has a density, so their "
            f"likelihoods are not comparable: the gap changes with the unit. {_BY_PREDICTIONS}"
        )
    if sorted(first.integrated_columns) != sorted(second.integrated_columns):
        raise MismatchError(
            f"{pair} list different columns in missing=, and each likelihood covers the answers in its own, so they "
            "are not comparable. Compare their held-out predictions, with bc.validate."
        )
    weights = first.case_weights, second.case_weights[order]
    same = np.allclose(weights[0] / weights[0].mean(), weights[1] / weights[1].mean())
    if not same or not np.array_equal(first.case_counts, second.case_counts[order]):
        raise MismatchError(
            f"{pair} weight the cases differently, so their likelihoods are not comparable. Use one weight= and "
            "one frequency=."
        )
    return order
