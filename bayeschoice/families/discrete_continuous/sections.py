"""The family's parts of the report: quantities by alternative, and whether selection matters."""

from typing import Any, cast

import numpy as np
import pandas as pd

from bayeschoice.drawing import charts
from bayeschoice.errors import MismatchError, listing
from bayeschoice.families.discrete_continuous.problem import JointProblem
from bayeschoice.families.discrete_continuous.review import estimated_r
from bayeschoice.numerics.compiled import Array
from bayeschoice.results import choice_checks
from bayeschoice.results.copies import repeated
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section

_REPLICATES = 100
_LEAST_CHOOSERS = 10
_PERCENTS = np.arange(2, 100, 4)


def joint_sections(fit: Fit) -> list[Section]:
    return [
        _quantity_section(fit),
        _selection_section(fit),
        *choice_checks.sections(fit),
    ]


def _quantity_section(fit: Fit) -> Section:
    problem, title = cast(JointProblem, fit.problem), "Quantity by alternative"
    counts = (problem.choices.chosen * (problem.case_weights > 0)) @ problem.case_counts
    shown = np.sort(
        [j for j in np.argsort(-counts, kind="stable")[: charts.MOST_PANELS] if counts[j] >= _LEAST_CHOOSERS]
    )
    if not shown.size:
        return Section(title, [f"No alternative has {_LEAST_CHOOSERS} choosers, so there is too little to check."])
    rows = repeated(problem)
    replicated = np.array([_summaries(outcome, shown, rows.weights) for outcome in rows.replicates(fit, _REPLICATES)])
    observed = _summaries(problem.observed()[..., rows.case], shown, rows.weights)
    lower, middle, upper = np.nanquantile(replicated, [0.025, 0.5, 0.975], axis=0)
    names = [problem.cases.alternatives[j] for j in shown]
    kinds = ["mean", "sd", *([] if problem.quantities.logged else ["share negative"])]
    columns = {"observed": observed, "replicated": middle, "lower": lower, "upper": upper}
    table = pd.DataFrame(
        {name: values[:, : len(kinds)].ravel() for name, values in columns.items()},
        pd.MultiIndex.from_product([names, kinds], names=["alt", "statistic"]),
    )
    words = (
        f"The quantities of those who chose each alternative, beside the median and the 95% interval of {_REPLICATES} "
        "data sets drawn from the fit. Percentiles that leave the band show a shape that the model misses."
    )
    if "negative_share" in fit.statistics:
        words += f" This demand in levels comes out negative for {fit.statistics['negative_share']:.1%} of the cases."
    panels = [
        charts.CurvePanel(
            name, _PERCENTS, "percentile", problem.quantities.column, replicated[:, i, 3:], "replicated", seen
        )
        for i, (name, seen) in enumerate(zip(names, observed[:, 3:], strict=True))
    ]
    return Section(title, [words, charts.curves(panels), table])


def _summaries(outcome: Array, shown: Array, weights: Array) -> Array:
    """For each alternative's choosers: mean, standard deviation, share below 0, then the percentiles."""
    rows = np.full((len(shown), 3 + len(_PERCENTS)), np.nan)
    for row, j in enumerate(shown):
        if (among := outcome[0, j] * weights > 0).any():
            x, w = outcome[1, j, among], weights[among] / weights[among].sum()
            rows[row, :3] = w @ x, np.sqrt(w @ (x - w @ x) ** 2), w @ (x < 0)
            rows[row, 3:] = np.percentile(x, _PERCENTS, weights=w, method="inverted_cdf")
    return rows


def _selection_section(fit: Fit) -> Section:
    parts: list[Any] = []
    if estimated_r(fit):
        statistic, df, p = fit.selection_test()
        verdict = "Selection matters here" if p < 0.05 else "The data does not show that selection matters"
        parts.append(f"{verdict}: the statistic for r = 0 is {statistic:,.1f}, on {df:.0f} df (p = {p:.2g}).")
    if len(tests := fit.restriction_tests()):
        each = (f"{wider!r}, p = {row.p_value:.2g} on {row.df:.0f} df" for wider, row in tests.iterrows())
        parts.append(f"Score tests of this form of selectivity against wider ones: {'; '.join(each)}.")
    try:
        table = fit.side_by_side()
    except MismatchError as error:
        return Section("Joint and two-step estimates", [*parts, str(error)])
    words = (
        "The joint estimates, those of the choice alone, those of least squares with its selectivity terms (errors "
        "corrected for the first step), and those of least squares without them."
    )
    if twice := list(table.dropna(subset=["choice_step", "demand_step"]).index):
        words += f" The two steps give two values to {listing(twice, 12)}, where the joint fit has one."
    return Section("Joint and two-step estimates", [*parts, words, table.dropna(thresh=3)])
