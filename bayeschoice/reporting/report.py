"""One self-contained HTML file about a fit."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayeschoice.data.writing import write_atomically
from bayeschoice.diagnostics.predictive_checks import predictive_section
from bayeschoice.errors import FitWarning, ModelError
from bayeschoice.reporting import fit_sections, page, posterior_plots
from bayeschoice.reporting.verdict import verdict
from bayeschoice.results.fit import Fit, check_fit
from bayeschoice.results.section import Section


def report(
    fit: Fit,
    path: str | os.PathLike[str] = "report.html",
    *results: Any,
    forecast: Any = None,
    validation: Any = None,
    comparison: pd.DataFrame | None = None,
    sensitivity: Any = None,
    title: str | None = None,
    note: str | None = None,
) -> Path:
    """Write a report: the verdict, the model, the estimates, and checks of the sampling and of the fit.

    Parameters
    ----------
    fit : Fit
    path : str or path, default "report.html"
    *results, forecast, validation, comparison, sensitivity : optional
        What `forecast`, `validate`, `compare`, `bound_sensitivity` and the like returned, to add as sections.
    title, note : str, optional
        The heading, and a sentence under it.

    Returns
    -------
    pathlib.Path
        The file. It needs no other file and no network.
    """
    check_fit(fit)
    further = _further_sections([forecast, validation, sensitivity, *results], comparison)
    sections = [fit_sections.model_section(fit), fit_sections.estimates_section(fit)]
    if fit.data is not None:
        sections.append(fit_sections.statistics_section(fit))
        if fit.sampled:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # the report says it in its place
                sections += [posterior_plots.chains_section(fit), posterior_plots.priors_section(fit)]
                sections.append(fit_sections.loo_section(fit))
        if not fit.problem.cases.by_place:
            sections.append(predictive_section(fit))
        sections += fit.model.sections(fit)
    elif fit.method != "given":
        words = "This fit was saved without its data, so LOO and the checks against the data are left out."
        sections += [fit_sections.statistics_section(fit), Section("Checks", [words])]
    heading = title or f"{type(fit.model).__name__} model"
    return write_atomically(path, page.render(heading, note, verdict(fit), [*sections, *further]).encode())


def _further_sections(results: Sequence[Any], comparison: pd.DataFrame | None) -> list[Section]:
    sections = []
    for result in (given for given in [comparison, *results] if given is not None):
        if isinstance(result, pd.DataFrame):
            sections.append(Section("Comparison of models" if "rank" in result else "Further results", [result]))
        elif hasattr(result, "sections"):
            sections += result.sections()
        else:
            raise ModelError(
                f"A report cannot show a {type(result).__name__}. Pass what bc.forecast and the like return."
            )
    return sections
