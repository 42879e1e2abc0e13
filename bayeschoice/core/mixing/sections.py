"""The report's account of random coefficients."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeschoice.core import plotting
from bayeschoice.core.mixing.fit import MixtureFit
from bayeschoice.core.mixing.random_coefficients import RandomProblem
from bayeschoice.core.results import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeschoice.core.fit import Fit

_MOST_PANELS = 12


def taste_section(problem: RandomProblem, fit: "Fit") -> Section:
    assert isinstance(fit, MixtureFit)
    population = _population(problem, problem.vector(fit.estimates))
    words = (
        "How each coefficient varies between people, at the estimates. For a log-normal one, the parameters in the "
        "table of estimates are the mean and standard deviation of its logarithm. The histograms show people's own "
        "expected coefficients, which spread less than the population does when each person is seen only a few times."
    )
    return Section("Random coefficients", [words, population, _histograms(fit.individual().iloc[:, :_MOST_PANELS])])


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


def _histograms(means: pd.DataFrame) -> "Figure":
    with plotting.panels(means.shape[1], size=(2.8, 1.9)) as (figure, panels):
        for axes, (label, values) in zip(panels, means.items(), strict=True):
            axes.hist(values.dropna(), bins=30)
            axes.set(title=label, ylabel="people")
    return figure
