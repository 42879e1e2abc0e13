"""The report's account of random coefficients."""

from typing import cast

import numpy as np
import pandas as pd

from bayeschoice.compose.random.problem import RandomProblem
from bayeschoice.contract.abilities import ability
from bayeschoice.drawing import charts
from bayeschoice.results.fit import Fit
from bayeschoice.results.section import Section


def taste_section(fit: Fit) -> Section:
    population = _population(
        cast(RandomProblem, ability(fit.problem, RandomProblem)), fit.problem.vector(fit.estimates)
    )
    words = (
        "How each coefficient varies between people, at the estimates. For a log-normal one, the parameters in the "
        "table of estimates are the mean and standard deviation of its logarithm. The histograms show people's own "
        "expected coefficients, which spread less than the population does when each person is seen only a few times."
    )
    return Section(
        "Random coefficients",
        [words, population, charts.histograms(fit.individual().iloc[:, : charts.MOST_PANELS], "people")],
    )


def _population(problem: RandomProblem, theta: np.ndarray) -> pd.DataFrame:
    from scipy.stats import lognorm, norm

    rows = {}
    tastes = problem.tastes
    for label, sign, mean, sd in zip(tastes.labels, tastes.signs, theta[tastes.means], theta[tastes.sds], strict=True):
        size = lognorm(sd, scale=np.exp(mean)) if sign else norm(mean, sd)
        low, median, high = np.sort((sign or 1) * size.ppf([0.05, 0.5, 0.95]))
        rows[label] = {
            "distribution": ("normal", "lognormal", "negative lognormal")[sign],
            "mean": (sign or 1) * size.mean(),
            "sd": size.std(),
            "5%": low,
            "median": median,
            "95%": high,
            "share above 0": float(sign > 0) if sign else size.sf(0),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("coefficient")
