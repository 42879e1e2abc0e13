"""Small models, one for each variant, with parameters at which every regime is common."""

import numpy as np
import pandas as pd

import bayeschoice as bc

GOODS = {"a": "qa", "b": "qb"}
PRICES = {"a": 1.3, "b": 0.7}
_VARYING_PRICES = {"a": "1.3 * exp(x * x / 4 - 1 / 16)", "b": 0.7}
UTILITIES = "asc[alt] + b_x[alt] * x"
_LOG = {"asc[a]": -1.2, "asc[b]": -1.9, "b_x[a]": 0.3, "b_x[b]": -0.2, "sigma": 0.7}
_LINEAR = _LOG | {"asc[a]": 0.6, "asc[b]": 0.0}
_GAMMAS = {"gamma[a]": 2.0, "gamma[b]": 3.5}
_THREE = {"asc[b]": -0.5, "asc[c]": 0.2, "b_x[b]": 0.3, "b_x[c]": -0.2, "sigma": 0.8, "gamma[c]": 2.5} | _GAMMAS


def _model(**keywords):
    return bc.MDCEV(**{"quantities": GOODS, "budget": 10, "utilities": UTILITIES, "prices": PRICES} | keywords)


def _episodes(**keywords):
    columns = {"case": "id", "activity": "activity", "duration": "minutes", "episodes": {"a": 2}}
    return bc.OMDCEV(**columns | {"budget": 10, "utilities": "asc[alt, episode] + b_x * x"} | keywords)


_EPISODES = {"asc[a, 1]": -1.3, "asc[a, 2]": -1.0, "b_x": 0.2, "gamma[a]": 2.0, "sigma": 0.7}

VARIANTS = {
    "log": (_model(), _LOG | _GAMMAS),
    "caps": (_model(maximum={"a": 2, "b": 3}), _LOG | _GAMMAS),
    "minimums and caps": (_model(minimum={"a": 1, "b": 1.5}, maximum={"a": 2.5}), _LOG | _GAMMAS),
    "power": (_model(outside="power", maximum={"b": 3}), _LOG | _GAMMAS | {"alpha[outside]": 0.3}),
    "alpha profile": (
        _model(outside="power", profile="alpha", prices=_VARYING_PRICES, minimum={"b": 1}, maximum={"a": 2}),
        _LOG | {"alpha[a]": 0.4, "alpha[b]": -0.5, "alpha[outside]": 0.2},
    ),
    "hybrid": (_model(outside="power", profile="hybrid", prices=_VARYING_PRICES), _LOG | _GAMMAS | {"alpha": 0.25}),
    "linear": (_model(outside="linear", budget=None, minimum={"a": 1}, maximum={"a": 4, "b": 6}), _LINEAR | _GAMMAS),
    "linear with a budget": (_model(outside="linear", minimum={"b": 1}, maximum={"a": 4}), _LINEAR | _GAMMAS),
    "no outside good": (
        _model(outside=None, quantities=GOODS | {"c": "qc"}, prices=PRICES | {"c": 1.1}, maximum={"a": 3}),
        _THREE,
    ),
    "gamma of covariates": (
        _model(gamma={"a": "exp(b_g + b_gx * x)"}),
        _LOG | {"b_g": 0.4, "b_gx": 0.5, "gamma[b]": 3},
    ),
    "episodes": (_episodes(maximum=2), _EPISODES),
    "episodes with a minimum": (_episodes(minimum=1, maximum=2.5), _EPISODES),
    "linear episodes": (
        _episodes(outside="linear", budget=None, maximum=3),
        _EPISODES | {"asc[a, 1]": 0.3, "asc[a, 2]": 0.6},
    ),
}


def people(count, seed=0, same=False):
    x = np.full(count, 0.5) if same else np.random.default_rng(seed).normal(size=count)
    return pd.DataFrame({"id": np.arange(count), "x": x})


def as_table(model, amounts):
    """Goods (or episodes) by cases, as data for people with x = 0.5."""
    frame = people(amounts.shape[1], same=True)
    if isinstance(model, bc.MDCEV):
        return frame.assign(**dict(zip(model.quantities.values(), amounts, strict=True)))
    return pd.concat([frame.assign(activity="a", minutes=row) for row in amounts], ignore_index=True)
