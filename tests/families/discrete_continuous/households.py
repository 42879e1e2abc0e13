"""Simulated households that pick a heating system and its use, by a simulator that uses none of the package."""

import numpy as np
import pandas as pd

import bayeschoice as bc

SYSTEMS = ["gas", "oil", "electric"]
LOGIT = bc.Logit(
    "system",
    "asc[alt] + b_price * price_{alt} + b_grant * grant_{alt}",
    alternatives=SYSTEMS,
    nests={"fuel": SYSTEMS[:2]},
)
MODEL = bc.DiscreteContinuous(LOGIT, quantity="use", demand="asc_use[alt] + b_slope * price_{alt} + b_rooms * rooms")
TRUTH = {"asc[oil]": -0.3, "asc[electric]": 0.2, "b_price": -1.0, "b_grant": 0.8, "lambda[fuel]": 0.6}
TRUTH |= {"asc_use[gas]": 20.0, "asc_use[oil]": 21.0, "asc_use[electric]": 19.0, "b_slope": -0.5, "b_rooms": 1.0}

# r[chosen, other], under the narrowest form that holds it.
R = {
    None: np.zeros((3, 3)),
    "sum_to_zero": np.tile([0.6, -0.1, -0.5], (3, 1)),
    "free": np.full((3, 3), 0.5),
    "by_alternative": np.array([[0.9, 0.0, -0.3], [0.2, -0.7, 0.0], [0.0, 0.4, 0.6]]),
}


def nested_errors(rng, count, scale=0.6):
    """The first two share a nest, through a positive stable variable (Kanter 1975)."""
    angle, wait = rng.uniform(0, np.pi, count), rng.exponential(size=count)
    stable = (
        np.sin(scale * angle) / np.sin(angle) ** (1 / scale) * (np.sin((1 - scale) * angle) / wait) ** (1 / scale - 1)
    )
    errors = rng.gumbel(size=(count, 3))
    errors[:, :2] = scale * (errors[:, :2] + np.log(stable)[:, None])
    return errors


def households(r, count, seed, noise=lambda rng, picked: rng.normal(0, 1, picked.size), repeats=1):
    """Each household stands on ``repeats`` rows, which share their prices and a part of the noise."""
    rng, rows = np.random.default_rng(seed), np.arange(count)
    owner = rows // repeats
    price, grant = rng.normal(3, 1, (count, 3))[owner], rng.normal(0, 1, (count, 3))[owner]
    rooms, errors = rng.integers(1, 7, count)[owner], nested_errors(rng, count)
    picked = ([0, -0.3, 0.2] - price + 0.8 * grant + errors).argmax(axis=1)
    use = np.array([20, 21, 19])[picked] - 0.5 * price[rows, picked] + rooms + noise(rng, picked)
    use += (r[picked] * (errors - np.euler_gamma)).sum(axis=1) + (repeats > 1) * rng.normal(0, 1.5, count)[owner]
    data = pd.DataFrame({"household": owner, "system": np.array(SYSTEMS)[picked], "use": use, "rooms": rooms})
    for j, system in enumerate(SYSTEMS):
        data[f"price_{system}"], data[f"grant_{system}"] = price[:, j], grant[:, j]
    return data


def r_labels(r):
    return {f"r[{chosen}, {other}]": r[j, i] for j, chosen in enumerate(SYSTEMS) for i, other in enumerate(SYSTEMS)}
