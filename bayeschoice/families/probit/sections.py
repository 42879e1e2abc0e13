"""The probit's parts of the report: instruments, the errors' correlations, and predictive checks of the sets."""

import itertools

import numpy as np
import pandas as pd

from bayeschoice.drawing import charts
from bayeschoice.families.probit.instruments import WEAK_F
from bayeschoice.families.probit.problem import ProbitProblem
from bayeschoice.numerics.compiled import Array
from bayeschoice.results import choice_checks
from bayeschoice.results.copies import repeated
from bayeschoice.results.fit import Fit
from bayeschoice.results.intervals import check_table, interval_table
from bayeschoice.results.section import Section

_DRAWS, _REPLICATES = 1_000, 200
_MOST_ROWS = 45  # of a figure


def probit_sections(problem: ProbitProblem, fit: Fit) -> list[Section]:
    found = [_first_stages(problem)] if problem.equations.variables else []
    if any(not entry.diagonal for entry in problem.covariance.free_entries):
        found.append(_correlations(problem, fit))
    if problem.answers.modelled:
        found.append(_sets(problem, fit))
    return found + (choice_checks.sections(fit) if problem.choices_only else [])


def _first_stages(problem: ProbitProblem) -> Section:
    stages = problem.identification.first_stages
    rows = {
        stage.variable: (", ".join(stage.instruments) or "none", stage.f, stage.partial_r_squared) for stage in stages
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["instruments", "F", "partial R²"]).rename_axis("variable")
    words = (
        "How much the instruments explain of each endogenous variable, by least squares, beyond every exogenous column "
        f"of the other equations, and beyond the other endogenous variables. An F under {WEAK_F:g} is weak. Variables "
        "that share their coefficients, as prices do, are judged together. No statistic shows that an instrument has "
        "no effect of its own on sets or choices: that is an assumption."
    )
    if any(stage.needs for stage in stages):
        table["needs"] = [
            "; ".join(f"{name}: {', '.join(own)}" for name, own in stage.needs.items()) for stage in stages
        ]
        words += " 'needs' lists the columns that explain a variable, but that its first stage leaves out: add them."
    return Section("First-stage strength", [words, table])


def _correlations(problem: ProbitProblem, fit: Fit) -> Section:
    covariance = problem.covariance
    shown = [k for k, entry in enumerate(covariance.free_entries) if not entry.diagonal]
    names = [covariance.free_entries[k].parameter.label for k in shown]

    def correlations(values: Array) -> Array:
        return np.array([covariance.correlations(row)[shown] for row in values])

    fitted = correlations(fit.thetas(problem, _DRAWS)[:, covariance.positions])
    columns = interval_table(fitted, pd.Index(names, name="entry")).rename(columns={"mean": "correlation"})
    series = {"posterior" if fit.sampled else "estimate": fitted}
    words = "Each entry of the covariance, as a correlation with its 95% interval."
    if fit.sampled:
        series["prior"] = prior = correlations(covariance.draw(np.random.default_rng(fit.seed), _DRAWS))
        columns["prior mean"], columns["prior sd"] = prior.mean(axis=0), prior.std(axis=0)
        columns["shift"] = (columns["correlation"] - columns["prior mean"]) / columns["prior sd"]
        columns["learnt"] = 1 - (columns["sd"] / columns["prior sd"]) ** 2
        words += (
            " 'shift' is how far the mean moved from the prior's, in prior standard deviations. 'learnt' is the share "
            "of the prior's variance that the data removed: under a half, the value is mostly the prior's."
        )
    series = {name: draws[:, :_MOST_ROWS] for name, draws in series.items()}
    figure = charts.rows([charts.RowPanel("", names[:_MOST_ROWS], series, xlabel="correlation", xlim=(-1, 1))], 6.0)
    return Section("Correlations of the errors", [words, figure, columns])


def set_statistics(considered: Array, weights: Array) -> tuple[Array, Array]:
    """The shares of sets of each size from 0 up, and of sets that hold each pair of alternatives."""
    weights = weights / weights.sum()
    sizes = np.bincount(considered.sum(axis=0).astype(int), weights, len(considered) + 1)
    return sizes, ((considered * weights) @ considered.T)[np.triu_indices(len(considered), 1)]


def _sets(problem: ProbitProblem, fit: Fit) -> Section:
    def statistics(outcome: Array) -> tuple[Array, Array]:
        return set_statistics(problem.answers.split(outcome).considered, rows.weights)

    rows, alternatives = repeated(problem), problem.cases.alternatives
    drawn = [statistics(outcome) for outcome in rows.replicates(fit, _REPLICATES)]
    names = {
        "set size": [str(size) for size in range(len(alternatives) + 1)],
        "pair": [" and ".join(pair) for pair in itertools.combinations(alternatives, 2)],
    }
    observed, replicated = statistics(rows.problem.observed()), [np.array(part) for part in zip(*drawn, strict=True)]
    tables, panels = [], []
    for (title, cells), seen, draws in zip(names.items(), observed, replicated, strict=True):
        tables.append(check_table(seen, draws, pd.Index(cells, name=title)))
        shown = {"replicated": draws[:, :_MOST_ROWS]}
        panels.append(charts.RowPanel(title, cells[:_MOST_ROWS], shown, seen[:_MOST_ROWS], "share of sets"))
    words = (
        "The share of sets of each size, and of sets that hold each pair, beside those of data replicated from the "
        "fit, with 95% intervals. A pair outside its interval is considered together more, or less, than the model "
        "allows: free corr_in, or add what the two have in common to consideration=."
    )
    return Section("Set sizes, and pairs considered together", [words, charts.rows(panels, 3.8), *tables])
