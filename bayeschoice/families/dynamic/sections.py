"""The report's checks of a dynamic model: fitted against observed choice rates, and survival."""

import numpy as np

from bayeschoice.drawing import charts
from bayeschoice.families.dynamic.grid import Axis
from bayeschoice.families.dynamic.problem import DynamicProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section

_DRAWS = 200
_MOST_POINTS, _MOST_ACTIONS = 16, 6


def dynamic_sections(fit: Fit, problem: DynamicProblem) -> list[Section]:
    timed = problem.model.ending.any() and problem.panel.dated and problem.model.person is not None
    return [_choice_rates(fit, problem), *([_survival(fit, problem)] if timed else [])]


def _survival(fit: Fit, problem: DynamicProblem) -> Section:
    panel, weights, horizon = problem.panel, problem.case_weights, problem.model.grid.horizon
    time = panel.stage if horizon else panel.time - panel.time[panel.ends()][panel.unit]
    times, group = np.unique(time, return_inverse=True)
    at_risk = np.maximum(np.bincount(group, weights), 1e-300)

    def curve(ends: Array) -> Array:
        return np.cumprod(1 - np.bincount(group, weights * ends) / at_risk)

    chances = (problem.by_row(problem.likelihood.at(theta).p) for theta in fit.thetas(problem, _DRAWS))
    fitted = np.array([curve(p[problem.model.ending].sum(axis=0)) for p in chances])
    x = horizon.levels[times] if horizon else times
    xlabel = horizon.column if horizon else "periods since a unit's first"
    left = charts.CurvePanel(
        "", np.asarray(x), xlabel, "share left after it", fitted, observed=curve(problem.ends), from_zero=True
    )
    figure = charts.curves([left])
    words = (
        "The share of units that have taken no terminal action by the end of each period: the Kaplan-Meier estimate, "
        "beside the same product of the model's probabilities in the same rows, with its 95% interval."
    )
    return Section("Survival", [words, figure])


def _choice_rates(fit: Fit, problem: DynamicProblem) -> Section:
    grid, panel = problem.model.grid, problem.panel
    places = list(np.unravel_index(panel.state, grid.shape))
    places = places if grid.horizon is None else [panel.stage, *places]
    groups = [
        _Groups(axis, at, problem.case_weights, problem.case_counts) for axis, at in zip(grid.axes, places, strict=True)
    ]
    fitted: list[list[Array]] = [[] for _ in groups]
    for theta in fit.thetas(problem, _DRAWS):
        p = problem.by_row(problem.likelihood.at(theta).p)
        for draws, group in zip(fitted, groups, strict=True):
            draws.append(group.means(p))
    # Of two actions, the commoner is the mirror image of the other.
    actions = np.argsort(problem.choices.chosen.sum(axis=1))
    shown = actions[:1] if len(actions) == 2 else np.sort(actions[-_MOST_ACTIONS:])
    panels = [
        group.panel(problem.cases.alternatives[action], np.array(draws)[:, action], problem.choices.chosen[action])
        for group, draws in zip(groups, fitted, strict=True)
        for action in shown
    ]
    figure = charts.curves(panels, len(shown))
    words = (
        "How often each action was taken at each value of a state variable, beside the model's probability in the "
        "same rows, with its 95% interval. The bars are 95% Wilson intervals of the observed rates. Long axes are "
        "cut into ranges."
    )
    return Section("Choice rates by state", [words, figure])


class _Groups:
    """The rows, grouped along one axis."""

    def __init__(self, axis: Axis, places: Array, weights: Array, counts: Array) -> None:
        from scipy.sparse import csr_array

        self.axis = axis
        rows = np.flatnonzero(weights > 0)
        width = -(-(np.ptp(places[rows]) + 1) // _MOST_POINTS) if axis.numeric else 1
        self.seen, group = np.unique(places[rows] // width, return_inverse=True)
        shares = weights[rows] / np.bincount(group, weights[rows])[group]
        self._averaging = csr_array((shares, (group, rows)), (len(self.seen), len(places)))
        self.effective_rows = 1 / np.bincount(group, shares**2 / counts[rows])
        self.x = (
            self.means(axis.levels.to_numpy(float)[places]) if axis.numeric else axis.levels[self.seen].to_numpy(str)
        )

    def means(self, by_row: Array) -> Array:
        return (self._averaging @ by_row.T).T

    def panel(self, title: str, fitted: Array, chosen: Array) -> charts.CurvePanel:
        rate, z2 = self.means(chosen), 1.96**2 / self.effective_rows
        centre, half = (rate + z2 / 2) / (1 + z2), np.sqrt(z2 * (np.abs(rate * (1 - rate)) + z2 / 4)) / (1 + z2)
        ends = centre - half, centre + half
        return charts.CurvePanel(title, self.x, self.axis.column, "share of rows", fitted, observed=rate, errors=ends)
