"""Do 95% intervals hold the population's value under weights, a choice-based sample and a panel? All is simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayeschoice as bc

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayeschoice.FitWarning")]

SAMPLES, SIZE, PEOPLE, ROWS, POPULATION = 200, 1_000, 200, 5, 400_000
MODELS = {
    "logit": bc.Logit("y", "asc[alt] + b_x * x_{alt}", alternatives=["a", "b", "c"]),
    "mdcev": bc.MDCEV({"b": "t_b", "c": "t_c"}, 100, "asc[alt] + b_x * x_{alt}"),
}


def outcomes(family, v, rng):
    """Written apart from the package. The last alternative is rare."""
    if family == "logit":
        return {"y": np.array(list("abc"))[(v + np.array([0, 0.3, -2]) + rng.gumbel(size=v.shape)).argmax(axis=1)]}
    errors, gamma = 0.7 * rng.gumbel(size=v.shape), np.array([5.0, 10.0])
    psi = np.exp(v[:, 1:] + np.array([-4.3, -6.2]) + errors[:, 1:] - errors[:, :1])
    low, high = np.zeros(len(v)), np.full(len(v), 100.0)
    for _ in range(50):  # the outside good's amount, at which the budget is just spent
        outside = (low + high) / 2
        amounts = gamma * np.maximum(psi * outside[:, None] - 1, 0)
        over = outside + amounts.sum(axis=1) > 100
        low, high = np.where(over, low, outside), np.where(over, outside, high)
    return {"t_b": amounts[:, 0], "t_c": amounts[:, 1]}


@cache
def population(family, panel):
    """The table, and the value of the model there. In a panel, people have likings that the model leaves out."""
    rng, person = np.random.default_rng(0), np.arange(POPULATION) // ROWS
    x = rng.normal(size=(POPULATION, 3))
    likings = rng.normal(0, 0.8, (POPULATION // ROWS, 3))[person] * panel
    table = pd.DataFrame(x, columns=["x_a", "x_b", "x_c"]).assign(**outcomes(family, -0.6 * x + likings, rng))
    return table, MODELS[family].fit(table, "ml", draws=1).estimates


def unequal_weights(table, rng):
    return table.sample(SIZE, random_state=rng).assign(w=rng.lognormal(0, 0.8, SIZE)), {"weight": "w"}


def choice_based(table, rng):
    rare = table["y"] == "c" if "y" in table else table["t_c"] > 0
    halves = [table[mask].sample(SIZE // 2, random_state=rng).assign(w=mask.mean()) for mask in (rare, ~rare)]
    return pd.concat(halves), {"weight": "w"}


def panel(table, rng):
    rows = rng.choice(POPULATION // ROWS, PEOPLE, replace=False)[:, None] * ROWS + np.arange(ROWS)
    return table.iloc[rows.ravel()].assign(id=rows.ravel() // ROWS), {"person": "id"}


@pytest.mark.parametrize("design", [unequal_weights, choice_based, panel])
@pytest.mark.parametrize("family", MODELS)
def test_robust_intervals_cover(family, design):
    (table, truth), rng, held = population(family, design is panel), np.random.default_rng(1), []
    for seed in range(SAMPLES):
        data, keywords = design(table, rng)
        model, common = MODELS[family].replace(**keywords), {"seed": seed, "robust": True, "progress": False}
        posterior, ml = model.fit(data, chains=1, cores=1, draws=800, **common), model.fit(data, "ml", **common)
        draws = {"posterior": posterior.draws, "ml": ml.draws, "unadjusted": posterior.sampled_draws}
        ends = {name: np.quantile(values[0], [0.025, 0.975], axis=0) for name, values in draws.items()}
        held.append(pd.DataFrame({name: truth.between(*pair) for name, pair in ends.items()}))
    coverage = sum(held) / SAMPLES
    print(family, design.__name__, coverage.T.assign(mean=coverage.mean()).round(3), sep="\n")
    assert coverage.mean()[["posterior", "ml"]].between(0.91, 0.98).all()
