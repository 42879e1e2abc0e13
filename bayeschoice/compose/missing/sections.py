"""The report's account of the gaps."""

import pandas as pd

from bayeschoice.compose.missing.problem import MissingProblem
from bayeschoice.contract.abilities import ability
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section


def gap_sections(fit: Fit) -> list[Section]:
    if (problem := ability(fit.problem, MissingProblem)) is None:
        return []
    rows = {c.name: {"answered": int((~c.gaps).sum()), "not given": int(c.gaps.sum())} for c in problem.covariates}
    words = (
        "These columns are integrated out where they were not given, over a distribution learnt with the model. "
        "That assumes that answering does not depend on the answer. The log likelihood covers the answers too."
    )
    return [Section("Missing covariates", [words, pd.DataFrame(rows).T.rename_axis("column")])]
