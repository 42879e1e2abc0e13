"""Observed means beside those of data replicated from the posterior."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.contract.problem import Problem
from bayeschoice.contract.records import Measure
from bayeschoice.drawing import charts
from bayeschoice.errors import listing
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.copies import repeated
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section

REPLICATES = 200
_MOST_ROWS = 40


def default_measures(problem: Problem) -> dict[str, Measure]:
    return problem.measures(problem.request)


def means(problem: Problem, draws: list[dict[str, Array]]) -> xr.Dataset:
    """Each draw's measures, already averaged over cases by `averaged`, with labels and whatever follows from them."""
    measures = default_measures(problem)
    found = xr.Dataset({name: (("draw", *measures[name].dims), [draw[name] for draw in draws]) for name in draws[0]})
    coords = problem.coords() | {dim: values for measure in measures.values() for dim, values in measure.coords.items()}
    return labelled.with_ratios(
        found.assign_coords({dim: list(coords[str(dim)]) for dim in found.dims if dim != "draw"}), measures
    )


def averaged(problem: Problem, values: Mapping[str, Array], measures: Mapping[str, Measure]) -> dict[str, Array]:
    return _averaged(problem.case_weights, values, measures)


def _averaged(weights: Array, values: Mapping[str, Array], measures: Mapping[str, Measure]) -> dict[str, Array]:
    weights = weights / weights.sum()
    kept = {name: measure for name, measure in measures.items() if name in values and measure.averaged}
    return {name: values[name] @ weights if measure.by_case else values[name] for name, measure in kept.items()}


def predictive_section(fit: Fit) -> Section:
    problem = fit.problem
    measures = default_measures(problem)
    observed = means(problem, [averaged(problem, problem.describe(problem.observed()), measures)])
    rows = repeated(problem)
    described = map(rows.problem.describe, rows.replicates(fit, REPLICATES))
    replicated = means(problem, [_averaged(rows.weights, each, measures) for each in described])

    checks, missed = [], []
    for name in map(str, observed):
        cells, seen = labelled.cells(labelled.inside(observed[name], problem.remainder), ["draw"])
        drawn = labelled.cells(labelled.inside(replicated[name], problem.remainder), ["draw"])[1]
        varies = np.flatnonzero((drawn != seen).any(axis=0) & np.isfinite(drawn + seen).all(axis=0))
        if 0 < len(varies) <= _MOST_ROWS:
            cells, seen, drawn = [cells[cell] for cell in varies], seen[0, varies], drawn[:, varies]
            lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
            missed += [f"{name}[{cell}]" for cell in np.array(cells)[(seen < lower) | (seen > upper)]]
            checks.append(charts.RowPanel(measures[name].title, cells, {"replicated": drawn}, seen))
    count = sum(len(panel.names) for panel in checks)
    words = (
        f"Bars are 95% intervals over {REPLICATES} data sets drawn from the fit. The observed value is outside "
        f"{len(missed)} of the {count}{f' ({listing(missed)})' if missed else ''}; about 1 in 20 may be by chance."
    )
    if len(rows.case) < (cases := problem.case_counts.sum()):
        words += f" Only {len(rows.case):,} of the {cases:,.0f} cases are drawn, so the bars are somewhat too wide."
    return Section("Posterior predictive checks", [words, *([charts.rows(checks, 3.3)] if checks else [])])
