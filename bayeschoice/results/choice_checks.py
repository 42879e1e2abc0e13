"""Predictive checks of a model of choices: shares overall and by segment, and calibration."""

import copy

import numpy as np
import pandas as pd

from bayeschoice.contract.choices import shares
from bayeschoice.contract.problem import Problem
from bayeschoice.data import labels
from bayeschoice.drawing import charts
from bayeschoice.drawing.style import Figure
from bayeschoice.numerics.compiled import Array
from bayeschoice.results.copies import repeated
from bayeschoice.results.intervals import check_table
from bayeschoice.results.record import Record
from bayeschoice.results.section import Section

_REPLICATES = 200
_SEGMENT_COLUMNS, _SEGMENT_LEVELS = 4, 5
_BINS = 10


def sections(fit: Record) -> list[Section]:
    """The report's checks, for any problem that describes and predicts ``share``."""
    problem = fit.problem
    names, chosen, weights = (
        list(problem.coords()["alt"]),
        problem.describe(problem.observed())["share"],
        problem.case_weights,
    )
    if problem.cases.by_place:
        return [_pooled_calibration(fit, chosen)]
    groups = {"all": np.ones(len(weights), dtype=bool)} | segments(problem)
    groups = {name: inside for name, inside in groups.items() if weights[inside].any()}
    rows, inside = repeated(problem), np.array(list(groups.values())).T
    averaging = rows.weights[:, None] * inside[rows.case] / (weights @ inside)
    outcomes = rows.replicates(fit, _REPLICATES)
    replicated = np.array([rows.problem.describe(outcome)["share"] @ averaging for outcome in outcomes])
    observed = chosen[:, rows.case] @ averaging
    shown = np.sort(np.argsort(-observed[:, 0], kind="stable")[: charts.MOST_PANELS])
    titles = [names[i] for i in shown]
    by_segment = [
        charts.RowPanel(names[j], list(groups), {"replicated": replicated[:, j]}, observed[j], "share") for j in shown
    ]
    probabilities = shares(problem, fit.point(problem))
    return [
        Section(
            "Shares, overall and by segment",
            [
                "Observed shares beside those of data replicated from the fit, with 95% intervals. Constants fit the "
                "overall shares by construction. A segment outside its interval points to a missing term.",
                check_table(observed[:, 0], replicated[:, :, 0], pd.Index(names, name="alt")),
                charts.rows(by_segment, 2.5),
            ],
        ),
        Section(
            "Calibration",
            [
                "Cases are grouped by their predicted probability. If the model is right, the share of each group "
                "that chose the alternative lies on the diagonal, within its 95% interval.",
                _calibration_figure(
                    titles, probabilities[shown][:, rows.case], chosen[shown][:, rows.case], rows.weights
                ),
            ],
        ),
    ]


def _pooled_calibration(fit: Record, chosen: Array) -> Section:
    """Shares by place would mislead, since a case may list its chosen row first."""
    problem = fit.problem
    rows, probabilities = repeated(problem), shares(problem, fit.point(problem))
    cells = (values[:, rows.case].reshape(1, -1) for values in (probabilities, chosen))
    figure = _calibration_figure(["all alternatives"], next(cells), next(cells), np.tile(rows.weights, len(chosen)))
    words = (
        "The alternatives of all the cases are grouped by their predicted probability. If the model is right, the "
        "share of each group that was chosen lies on the diagonal, within its 95% interval."
    )
    return Section("Calibration", [words, figure])


def segments(problem: Problem, of_people: bool = False) -> dict[str, Array]:
    """Masks of cases, by the model's columns that describe a case: those of people first, then the coarsest."""
    cases, found = problem.cases, list[tuple[bool, int, int, pd.Series]]()
    explaining = problem.model.bind(cases.frame, copy.deepcopy(problem.coding), outcomes=False).cases.used
    for header in [name for name in explaining if name not in (*cases.ids.names, problem.units.name)]:
        codes = pd.factorize(cases.frame[header])[0]
        by_case = codes[cases.first_row]
        if (by_case[cases.case_of_row] == codes).all() and np.ptp(by_case) > 0:
            varies = cases.person_of is not None and pd.Series(by_case).groupby(cases.person_of).nunique().max() > 1
            if not (varies and of_people):
                found.append((bool(varies), by_case.max(), len(found), cases.frame[header].iloc[cases.first_row]))
    return {name: mask for *_, values in sorted(found)[:_SEGMENT_COLUMNS] for name, mask in _split(values).items()}


def calibration(probability: Array, chosen: Array, weights: Array) -> Array:
    """For each tenth of the cases, in rows: mean probability, observed share, and that share's standard error."""
    order = np.argsort(probability, kind="stable")
    order = order[(probability[order] > 0) & (weights[order] > 0)]
    rows, ranked = [], probability[order]
    # Equal probabilities stay together, since their rows may be sorted by the choice.
    starts: Array | list[int] = (
        np.unique(np.searchsorted(ranked, ranked[np.arange(_BINS) * len(order) // _BINS])) if len(order) else []
    )
    for group in np.split(order, starts)[1:]:
        p, w = probability[group], weights[group] / weights[group].sum()
        rows.append((w @ p, w @ chosen[group], np.sqrt(w**2 @ np.maximum(p * (1 - p), 0))))
    return np.array(rows).reshape(-1, 3).T


def _split(values: pd.Series) -> dict[str, Array]:
    name, levels = values.name, labels.levels(values)
    if len(levels) <= _SEGMENT_LEVELS or values.dtype.kind not in "iuf":
        places = labels.positions(values, levels)
        masks = {f"{name} = {level}": places == i for i, level in enumerate(levels[:_SEGMENT_LEVELS])}
    else:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        low, high = np.nanquantile(numbers, [1 / 3, 2 / 3], method="lower")
        masks = {
            f"{name} ≤ {low:.4g}": numbers <= low,
            f"{low:.4g} < {name} ≤ {high:.4g}": (numbers > low) & (numbers <= high),
            f"{name} > {high:.4g}": numbers > high,
        }
    return masks | {f"{name} not given": values.isna().to_numpy()}


def _calibration_figure(titles: list[str], probabilities: Array, chosen: Array, weights: Array) -> Figure:
    panels = []
    for title, *cells in zip(titles, probabilities, chosen, strict=True):
        x, seen, error = calibration(cells[0], cells[1], weights)
        ends = seen - 1.96 * error, seen + 1.96 * error
        panels.append(
            charts.CurvePanel(title, x, "predicted probability", "observed share", observed=seen, errors=ends)
        )
    return charts.curves(panels)
