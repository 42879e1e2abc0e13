"""The report's look at whole distributions of amounts, which means alone would hide."""

import numpy as np
import pandas as pd

from bayeschoice.drawing import charts
from bayeschoice.results.copies import repeated
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section

_REPLICATES, _MOST_PANELS = 30, 24


def amount_sections(fit: Fit) -> list[Section]:
    problem, rows = fit.problem.innermost, repeated(fit.problem)
    alts, probabilities = problem.coords()["alt"][:_MOST_PANELS], np.linspace(0, 1, 101)

    def quantiles(outcome: np.ndarray) -> list[np.ndarray]:
        positive = [amounts[amounts > 0] for amounts in outcome[: len(alts)]]
        return [np.quantile(x, probabilities) if x.size else probabilities * np.nan for x in positive]

    observed = quantiles(problem.observed()[..., rows.case])
    replicates = [quantiles(outcome) for outcome in rows.replicates(fit, _REPLICATES)]
    figure = charts.distributions(dict(zip(alts, observed, strict=True)), np.array(replicates), "amount")
    words = "The distribution of positive amounts. A jump at the right is the mass at a cap."
    sections = [Section("Amounts, observed and replicated", [words, figure])]
    learnt = {bound: values for bound in ("minimum", "maximum") if (values := problem.coding.learnt.get(bound))}
    if learnt:
        words = "These percentiles of the positive amounts were fixed at fitting, and forecasts use them."
        sections.append(Section("Bounds", [words, pd.DataFrame(learnt).rename_axis("alt")]))
    return sections
