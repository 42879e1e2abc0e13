"""How often 95% intervals hold the truth, when the errors are true nested ones and the likelihood takes them as normal.

``pytest -m slow -s tests/families/discrete_continuous/test_coverage.py`` prints the table in the manual.
"""

import numpy as np
import pandas as pd
import pytest

from bayeschoice.families.discrete_continuous.two_step import TwoStep
from tests.families.discrete_continuous.shipments import FORMS, simulated

SHIPMENTS, SAMPLES, POSTERIORS = 2_000, 100, 20


def covered(form, seed):
    """By interval and label: does it hold the truth?"""
    (model, truth), data = FORMS[form], simulated(form, SHIPMENTS, seed)
    truth = pd.Series(truth)
    ml, two_step = (model.fit(data, method, seed=seed, draws=2) for method in ("ml", "two-step"))
    steps = TwoStep(ml.problem)
    intervals = {
        "ml": (ml.estimates, np.sqrt(np.diag(ml.covariance))),
        "ml, robust": (ml.estimates, np.sqrt(np.diag(ml.robust_covariance))),
        "two-step": (two_step.estimates, np.sqrt(np.diag(two_step.covariance))),
        "least squares": steps.shown(steps.uncorrected),
    }
    truth = truth[ml.estimates.index]
    found = {name: ((mean - truth).abs() < 1.96 * sd).where(np.isfinite(sd)) for name, (mean, sd) in intervals.items()}
    if form == "free" and seed <= POSTERIORS:
        table = model.fit(data, seed=seed, chains=1, draws=400, tune=100, progress=False).summary()
        found["posterior"] = truth.between(table["lower"], table["upper"])
    return pd.concat(found).astype(float)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning", "ignore::bayeschoice.DataNotice")
@pytest.mark.parametrize("form", ["free", "structural"])
def test_intervals_cover_the_truth_and_those_of_least_squares_do_not(form):
    rates = pd.concat([covered(form, seed) for seed in range(1, SAMPLES + 1)], axis=1).mean(axis=1).unstack(0)
    in_demand = rates["least squares"].notna()
    kinds = [
        "demand" if demand else name if (name := label.partition("[")[0]) in ("r", "sigma") else "choice"
        for label, demand in in_demand.items()
    ]
    table = rates.groupby(kinds).mean()
    print(f"\n{form}", table.T.round(3), "least of any parameter", rates.min().round(3), sep="\n")
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / SAMPLES)  # a kind's parameters are correlated, so samples are what count
    assert table[["ml, robust", "two-step"]].stack().between(least, 0.99).all()
    assert table["ml"].drop("sigma").between(least, 0.99).all()
    if form == "free":
        assert least < rates["posterior"].mean() < 0.99
    assert rates["least squares"].min() < 0.75
