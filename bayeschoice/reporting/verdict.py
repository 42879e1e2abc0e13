"""Whether a fit can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np

from bayeschoice.inference import convergence
from bayeschoice.results.fit import Fit

_MISSED = ", but the model does not give back its own data"


@dataclass(frozen=True)
class Verdict:
    sound: bool
    headline: str
    figures: dict[str, str]
    doubts: list[str]
    notes: list[str]


def verdict(fit: Fit) -> Verdict:
    if fit.method == "given":
        return Verdict(True, "These estimates were given, not fitted, so there is nothing to diagnose.", {}, [], [])
    warned, notes = [*fit.doubts, *fit.misses], [note for note in fit.notes if note not in fit.misses]
    if not fit.sampled:
        if fit.doubts:
            headline = "Read these warnings before using the estimates."
        else:
            headline = f"The estimation converged{_MISSED if fit.misses else ''}."
        figures = {"Method": fit.method, "Log likelihood": f"{fit.statistics['log_likelihood']:,.3f}"}
        return Verdict(not warned, headline, figures, warned, notes)

    table, statistics = fit.diagnostics, fit.sample_stats
    chains, draws = fit.draws.shape[:2]
    figures = {
        f"Draws, by {fit.sampler}": f"{chains} × {draws:,}",
        f"Worst R-hat (want ≤ {convergence.MOST_R_HAT})": f"{table['r_hat'].max():.3f}"
        if chains > 1
        else "needs 2 chains",
        f"Least ESS (want ≥ {convergence.LEAST_ESS})": f"{table[['ess_bulk', 'ess_tail']].min().min():,.0f}",
    }
    if "diverging" in statistics:
        figures["Divergences (want 0)"] = f"{int(statistics['diverging'].sum()):,}"
    if np.isfinite(bfmi := convergence.least_bfmi(statistics)):
        figures[f"Energy, BFMI (want ≥ {convergence.LEAST_BFMI})"] = f"{bfmi:.2f}"
    if convergence.complaints(table, statistics) or not fit.complete:
        headline = "The sampling has not converged. Do not rely on these results yet."
    elif fit.doubts:
        headline = "The sampling converged, but read these warnings before using the estimates."
    elif fit.misses:
        headline = f"The sampling converged{_MISSED}."
    else:
        headline = "The sampling converged. The checks below show how well the model suits the data."
    return Verdict(not warned, headline, figures, warned, notes)
