"""The report's profile of the classes."""

from typing import cast

import numpy as np
import pandas as pd

from bayeschoice.compose.classes.problem import ClassProblem
from bayeschoice.contract.abilities import ability
from bayeschoice.drawing import charts
from bayeschoice.numerics.compiled import Array
from bayeschoice.results import choice_checks
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section


def class_sections(fit: Fit) -> list[Section]:
    problem = cast(ClassProblem, ability(fit.problem, ClassProblem))
    posterior = fit.classes().to_numpy().T
    words = (
        "Each person counts towards a class by the probability of belonging to it, given what they did. Certainty is "
        "the mean of that probability among the class's members: near 1, the classes are well apart."
    )
    parts: list = [words, _profile(problem, fit, posterior)]
    if figure := _coefficients(problem, fit):
        parts.append(figure)
    sections = [Section("Classes", parts)]
    if "modes" in fit.details:
        words = "The maxima that the starts reached, apart from those that differ only in the classes' labels."
        modes = fit.modes().drop(columns=fit.estimates.index)
        sections.append(Section("Modes", [words, modes.assign(used=np.where(modes["used"], "yes", "")).head(20)]))
    return sections


def _profile(problem: ClassProblem, fit: Fit, posterior: Array) -> pd.DataFrame:
    members = posterior * problem.weights
    rows = {
        "share of people": members.sum(axis=1) / members.sum(),
        "certainty": (members * posterior).sum(axis=1) / members.sum(axis=1),
    }
    by_case = members[:, problem.unit_of] / members[:, problem.unit_of].sum(axis=1, keepdims=True)
    name, measure = next(iter(problem.measures(problem.request).items()))
    outcome = problem.describe(problem.observed()).get(name)
    if outcome is not None and measure.dims == ("alt",):
        alternatives = problem.coords()["alt"]
        rows |= {
            f"{measure.title.lower()}: {alt}": by_case @ row for alt, row in zip(alternatives, outcome, strict=True)
        }
    segments = choice_checks.segments(fit.problem, of_people=True)
    rows |= {segment: by_case @ inside for segment, inside in segments.items() if inside.any()}
    return pd.DataFrame(rows, [f"class {part.name}" for part in problem.parts]).T


def _coefficients(problem: ClassProblem, fit: Fit) -> charts.Figure | None:
    """For classes of one model: each parameter that differs between them."""
    positions = np.array([part.positions for part in problem.parts]).T if problem.model.alike else np.empty((0, 1))
    shown = [own for own, row in enumerate(positions) if np.ptp(row) and not set(row) <= set(problem.fixed)]
    if not shown:
        return None
    thetas, names = fit.thetas(fit.problem), [f"class {part.name}" for part in problem.parts]
    panels = [charts.RowPanel(problem.base.layout.labels[own], names, {"": thetas[:, positions[own]]}) for own in shown]
    return charts.rows(panels[: charts.MOST_PANELS], 2.6)
