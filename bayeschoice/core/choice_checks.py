"""Predictive checks of a model of choices: shares overall and by segment, and calibration."""

import copy
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeschoice.core import plotting
from bayeschoice.core.copies import repeated
from bayeschoice.core.problem import Problem
from bayeschoice.core.results import Request, Section
from bayeschoice.data import labels
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.streams import REPLICATION, Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeschoice.core.fit import Fit

_REPLICATES = 200
_MOST_PANELS = 12
_SEGMENT_COLUMNS, _SEGMENT_LEVELS = 4, 5
_BINS = 10


def shares(problem: Problem, theta: Array) -> Array:
    """Each case's probabilities: alternatives by cases."""
    stream = Stream(0, REPLICATION, np.arange(len(problem.cases)))
    return problem.predict(theta, stream, Request(problem.model.forecast_options))["share"]


def sections(fit: "Fit") -> list[Section]:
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
    lower, upper = np.quantile(replicated[:, :, 0], [0.025, 0.975], axis=0)
    overall = {
        "observed": observed[:, 0],
        "predicted": replicated[:, :, 0].mean(axis=0),
        "lower": lower,
        "upper": upper,
    }
    shown = np.sort(np.argsort(-observed[:, 0], kind="stable")[:_MOST_PANELS])
    titles = [names[i] for i in shown]
    probabilities = shares(problem, problem.vector(fit.estimates))
    return [
        Section(
            "Shares, overall and by segment",
            [
                "Observed shares beside those of data replicated from the fit, with 95% intervals. Constants fit the "
                "overall shares by construction. A segment outside its interval points to a missing term.",
                pd.DataFrame(overall, index=pd.Index(names, name="alt")),
                _segment_figure(titles, list(groups), replicated[:, shown], observed[shown]),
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


def _pooled_calibration(fit: "Fit", chosen: Array) -> Section:
    """Shares by place would mislead, since a case may list its chosen row first."""
    problem = fit.problem
    rows, probabilities = repeated(problem), shares(problem, problem.vector(fit.estimates))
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


def _segment_figure(titles: list[str], groups: list[str], replicated: Array, observed: Array) -> "Figure":
    columns = 4 if len(titles) % 4 == 0 else 3
    with plotting.panels(len(titles), columns, (2.5, 0.7 + 0.2 * len(groups))) as (figure, panels):
        for i, axes in enumerate(panels):
            plotting.intervals(axes, groups, {"replicated": replicated[:, i]})
            axes.plot(observed[i], np.arange(len(groups)), "x", color=plotting.OBSERVED, label="observed")
            axes.set(title=titles[i], xlabel="share")
            axes.tick_params(labelleft=i % columns == 0)
        plotting.legend(figure, panels[0])
    return figure


def _calibration_figure(titles: list[str], probabilities: Array, chosen: Array, weights: Array) -> "Figure":
    with plotting.panels(len(titles), 4 if len(titles) % 4 == 0 else 3, (2.5, 2.3)) as (figure, panels):
        for i, axes in enumerate(panels):
            predicted, observed, error = calibration(probabilities[i], chosen[i], weights)
            axes.axline((0, 0), slope=1, color="#999999", linewidth=1)
            axes.errorbar(predicted, observed, 1.96 * error, fmt="o", markersize=3.5)
            axes.set(title=titles[i], xlabel="predicted probability", ylabel="observed share")
    return figure
