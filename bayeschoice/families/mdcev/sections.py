"""The report's look at whole distributions of amounts, which means alone would hide."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeschoice.core import plotting
from bayeschoice.core.copies import repeated
from bayeschoice.core.results import Section

if TYPE_CHECKING:
    from bayeschoice.core.fit import Fit
    from bayeschoice.families.mdcev.problem import AllocationProblem

_REPLICATES, _MOST_PANELS = 30, 24


def amount_sections(problem: "AllocationProblem", fit: "Fit") -> list[Section]:
    """``fit.problem`` may wrap ``problem``, as with random coefficients, so replicates come from that."""
    rows, alts = repeated(fit.problem), problem.coords()["alt"][:_MOST_PANELS]
    probabilities = np.linspace(0, 1, 101)

    def quantiles(outcome: np.ndarray) -> list[np.ndarray]:
        positive = [amounts[amounts > 0] for amounts in outcome[: len(alts)]]
        return [np.quantile(x, probabilities) if x.size else probabilities * np.nan for x in positive]

    observed = quantiles(problem.observed()[..., rows.case])
    replicates = [quantiles(outcome) for outcome in rows.replicates(fit, _REPLICATES)]
    with plotting.panels(len(alts)) as (figure, panels):
        for row, (axes, alt) in enumerate(zip(panels, alts, strict=True)):
            lines = axes.plot(
                np.array(replicates)[:, row].T, probabilities, color=plotting.COLOURS[5], lw=0.6, alpha=0.6
            )
            lines[0].set_label("replicated")
            axes.plot(observed[row], probabilities, color=plotting.OBSERVED, lw=1.5, label="observed")
            axes.set(title=alt, xlabel="amount", ylabel="share at or below" if row % 3 == 0 else None)
            if np.isfinite(observed[row][-1]):
                axes.set_xlim(0, min(1.5 * observed[row][-2], 1.05 * observed[row][-1]))
        plotting.legend(figure, panels[0])
    words = "The distribution of positive amounts. A jump at the right is the mass at a cap."
    sections = [Section("Amounts, observed and replicated", [words, figure])]
    learnt = {bound: values for bound in ("minimum", "maximum") if (values := problem.coding.learnt.get(bound))}
    if learnt:
        words = "These percentiles of the positive amounts were fixed at fitting, and forecasts use them."
        sections.append(Section("Bounds", [words, pd.DataFrame(learnt).rename_axis("alt")]))
    return sections
