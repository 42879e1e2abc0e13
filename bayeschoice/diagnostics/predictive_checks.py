"""Observed means beside those of data replicated from the posterior."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeschoice.core import labelled, plotting
from bayeschoice.core.copies import repeated
from bayeschoice.core.fit import Fit
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Measure, Request, Section
from bayeschoice.errors import listing
from bayeschoice.numerics.compiled import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPLICATES = 200
_MOST_ROWS = 40


def default_measures(problem: Problem) -> dict[str, Measure]:
    return problem.measures(Request(problem.model.forecast_options, problem))


def means(problem: Problem, draws: list[dict[str, Array]]) -> xr.Dataset:
    """Each draw's measures, already averaged over cases by `averaged`, with labels and whatever follows from them."""
    measures = default_measures(problem)
    found = xr.Dataset({name: (("draw", *measures[name].dims), [draw[name] for draw in draws]) for name in draws[0]})
    coords = problem.coords() | {dim: values for measure in measures.values() for dim, values in measure.coords.items()}
    return problem.finish(found.assign_coords({dim: list(coords[str(dim)]) for dim in found.dims if dim != "draw"}))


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

    checks, missed, count = {}, [], 0
    for name in map(str, observed):
        cells, seen = labelled.cells(labelled.inside(observed[name]), ["draw"])
        drawn = labelled.cells(labelled.inside(replicated[name]), ["draw"])[1]
        varies = np.flatnonzero((drawn != seen).any(axis=0) & np.isfinite(drawn + seen).all(axis=0))
        if 0 < len(varies) <= _MOST_ROWS:
            cells, seen, drawn = [cells[cell] for cell in varies], seen[0, varies], drawn[:, varies]
            lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
            missed += [f"{name}[{cell}]" for cell in np.array(cells)[(seen < lower) | (seen > upper)]]
            checks[measures[name].title], count = (cells, seen, drawn), count + len(cells)
    words = (
        f"Bars are 95% intervals over {REPLICATES} data sets drawn from the fit. The observed value is outside "
        f"{len(missed)} of the {count}{f' ({listing(missed)})' if missed else ''}; about 1 in 20 may be by chance."
    )
    if len(rows.case) < (cases := problem.case_counts.sum()):
        words += f" Only {len(rows.case):,} of the {cases:,.0f} cases are drawn, so the bars are somewhat too wide."
    return Section("Posterior predictive checks", [words, *([_figure(checks)] if checks else [])])


def _figure(checks: Mapping[str, tuple[list[str], Array, Array]]) -> "Figure":
    height = 1.0 + 0.19 * max(len(cells) for cells, _, _ in checks.values())
    with plotting.panels(len(checks), size=(3.3, height)) as (figure, panels):
        for axes, (title, (cells, seen, drawn)) in zip(panels, checks.items(), strict=True):
            plotting.intervals(axes, cells, {"replicated": drawn})
            axes.plot(seen, range(len(cells)), "|", color=plotting.OBSERVED, markersize=11, mew=1.6, label="observed")
            axes.set_title(title, loc="right")  # long labels narrow the axes from the left
        plotting.legend(figure, panels[0])
    return figure
