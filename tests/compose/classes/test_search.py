"""The best of many maxima, on real data, against wide starts on a likelihood written here."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax

import bayeschoice as bc
from tests.reference_data import reference_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")

SURVEYS = {
    "swiss_route": ("ID", ["tt", "tc", "hw", "ch"], "12"),
    "electricity": ("id", ["pf", "cl", "loc", "wk", "tod", "seas"], "1234"),
}


def reached(name, classes, method, seed):
    person, columns, alternatives = SURVEYS[name]
    logit = bc.Logit("choice", " + ".join(f"b_{x} * {x}{{alt}}" for x in columns), alternatives=list(alternatives))
    model = bc.LatentClass(logit, classes=classes, person=person)
    fit = model.fit(reference_table(f"{name}.csv"), method, draws=10, seed=seed, cores=1, progress=False)
    assert fit.modes().query("used")["starts"].item() > 1
    return fit.statistics["log_likelihood"]


@cache
def best_of_wide_starts(name, classes):
    (person, columns, alternatives), data = SURVEYS[name], reference_table(f"{name}.csv")
    x = np.array([[data[f"{column}{alt}"] for alt in alternatives] for column in columns], dtype=float)
    picked, people = data["choice"].to_numpy() - 1, np.unique(data[person], return_inverse=True)[1]
    x = x - x[:, picked, np.arange(len(data))][:, None]
    x = (x / x.std(axis=(1, 2), keepdims=True)).reshape(len(columns), -1)

    def loss(values):
        b, shares = values[classes:].reshape(classes, -1), log_softmax(values[:classes])
        odds = np.exp(np.minimum(b @ x, 500)).reshape(classes, len(alternatives), -1)
        totals = odds.sum(axis=1)
        joint = shares[:, None] - [np.bincount(people, row) for row in np.log(totals)]
        members = softmax(joint, axis=0)
        in_b = (odds * (members[:, people] / totals)[:, None]).reshape(classes, -1) @ x.T
        return -logsumexp(joint, axis=0).sum(), np.append((np.exp(shares)[:, None] - members).sum(axis=1), in_b)

    rng = np.random.default_rng(0)
    starts = rng.normal(size=(200, classes * (1 + len(columns)))) * rng.uniform(0.5, 3, (200, 1))
    return -min(minimize(loss, start, jac=True, method="L-BFGS-B").fun for start in starts)


@pytest.mark.parametrize("method", ["ml", pytest.param("em", marks=pytest.mark.slow)])
def test_two_classes_on_the_swiss_routes(method):
    assert reached("swiss_route", 2, method, seed=1) == pytest.approx(-1552.53, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("classes", [2, 3, 4])
@pytest.mark.parametrize("name", SURVEYS)
def test_every_seed_finds_the_best_maximum(name, classes):
    best, found = best_of_wide_starts(name, classes), [reached(name, classes, "ml", seed) for seed in range(10)]
    print(name, classes, f"{best:.2f}", f"{min(found):.2f}")
    assert min(found) > best - 0.01
