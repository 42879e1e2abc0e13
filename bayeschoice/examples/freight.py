"""Simulated shipments: truck or ship, two routes each, and the lot size, by a nested Dubin-McFadden model.

Every number is invented. The errors are true nested ones, so the lot size is not normal given the route.
"""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

SHIPMENTS = 4_000

# The usual rate and hours, then the parameters.
_NAMES = ("asc", "b_price", "r", "sigma", "asc_choice")
_BY_ROUTE = {
    "truck_expressway": (11.0, 14.0, 28.0, -0.40, -1.8, 4.0, 0.0),
    "truck_highway": (9.0, 20.0, 28.0, -0.40, -0.9, 4.0, -0.3),
    "ship_ferry": (8.0, 26.0, 34.0, -0.60, 0.9, 4.5, -2.0),
    "ship_roro": (6.0, 34.0, 36.0, -0.60, 1.8, 4.5, -2.6),
}
TRUTH = {
    f"{name}[{route}]": value
    for route, values in _BY_ROUTE.items()
    for name, value in zip(_NAMES, values[2:], strict=True)
    if value != 0
} | {"b_hours": -0.25, "b_bulk": 4.0, "theta": 0.015, "mu": 0.4, "lambda[truck]": 0.5, "lambda[ship]": 0.7}


def shipments(seed: int, count: int = SHIPMENTS) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    columns = {
        "shipment": np.arange(1, count + 1),
        "budget": rng.lognormal(np.log(700), 0.3, count).round(),
        "bulk": rng.binomial(1, 0.3, count),
        "roro_port": rng.binomial(1, 0.7, count),
    }
    for route, (rate, hours, *_) in _BY_ROUTE.items():
        columns[f"rate_{route}"] = (rate * rng.lognormal(0, 0.2, count)).round(2)
        columns[f"hours_{route}"] = (hours * rng.lognormal(0, 0.2, count)).round(1)
    return pd.DataFrame(columns)


def simulated(model: Model, seed: int) -> pd.DataFrame:
    return model.simulate(shipments(seed), TRUTH, seed).round({"tonnes": 2})
