"""Small models, and a solver that shares nothing with the package: dense value iteration."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp

import bayeschoice as bc

RENEWAL_TRUTH = {"b_wear": 0.3, "b_new": 4.0, "p_increment[0]": 0.3, "p_increment[1]": 0.5, "p_increment[2]": 0.2}
GENERAL_TRUTH = {"asc[b]": -0.4, "asc[c]": -1.0, "b_x": 0.5, "b_cx": -0.3}


def value_iteration(u, matrices, discount):
    """Log choice probabilities and values. ``u`` is actions by states, with -inf where closed."""
    value = np.zeros(u.shape[1])
    while True:
        v = u + discount * matrices @ value
        value, before = logsumexp(v, axis=0), value
        if np.abs(value - before).max() < 1e-13:
            return v - value, value


def renewal_matrices(p, states):
    keep = np.zeros((states, states))
    for state in range(states):
        for step, chance in enumerate(p):
            keep[state, min(state + step, states - 1)] += chance
    return np.array([keep, np.tile(keep[0], (states, 1))])


def random_matrices(states=6, seed=0):
    return np.random.default_rng(seed).dirichlet(np.full(states, 0.7), (3, states))


def scattered(states, seed):
    targets = np.random.default_rng(seed).integers(states, size=3 * states)
    return sparse.csr_array((np.full(3 * states, 1 / 3), (np.repeat(np.arange(states), 3), targets)), (states, states))


def skeleton(units, periods):
    unit, period = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame({"unit": unit, "t": period})


def renewal_model(**keywords):
    usual = {
        "choice": "action",
        "utilities": {"keep": "-b_wear * x", "renew": "-b_new"},
        "person": "unit",
        "state": "x",
        "states": 12,
        "transitions": bc.Renewal(increment="step", action="renew"),
        "discount": 0.9,
    }
    return bc.DynamicLogit(**usual | keywords)


def general_model(**keywords):
    """Three actions, one of them closed in the first two states. ``b_x`` is known only through the future."""
    usual = {
        "choice": "action",
        "utilities": {"a": "b_x * x", "b": "asc[alt] + b_x * x", "c": "asc[alt] + (b_x + b_cx) * x"},
        "available": {"c": "x >= 2"},
        "person": "unit",
        "period": "t",
        "state": "x",
        "states": 6,
        "transitions": dict(zip("abc", random_matrices(), strict=True)),
        "discount": 0.9,
    }
    return bc.DynamicLogit(**usual | keywords)


def general_utilities(params=GENERAL_TRUTH):
    x = np.arange(6)
    closed = np.where(x >= 2, 0, -np.inf)
    return params["b_x"] * x + np.array(
        [0 * x, 0 * x + params["asc[b]"], params["asc[c]"] + params["b_cx"] * x + closed]
    )


def rust_model(**keywords):
    usual = {
        "choice": "replaced",
        "codes": {"keep": 0, "replace": 1},
        "person": "bus",
        "state": "state",
        "states": 90,
        "utilities": {"keep": "-0.001 * b_mileage * state", "replace": "-b_replace"},
        "transitions": bc.Renewal(increment="increment", action="replace"),
        "discount": 0.9999,
    }
    return bc.DynamicLogit(**usual | keywords)
