"""The way to work: a nested logit of car, bus, rail and bicycle (simulated data)."""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

COMMUTERS = 3_000

# Time is worth 12 euros an hour.
TRUTH = {
    "b_time": -0.06,
    "b_cost": -0.3,
    "b_income": 0.015,
    "b_time_cycling": -0.08,
    "asc[bus]": 0.2,
    "asc[rail]": 0.5,
    "asc[bicycle]": -0.2,
    "lambda[transit]": 0.5,
}

# Minutes to get going, minutes a kilometre, the fixed cost, and the cost a kilometre.
_SERVICE = {
    "car": (4, 1.6, 1.5, 0.25),
    "bus": (10, 2.4, 1.2, 0.08),
    "rail": (14, 1.3, 1.8, 0.15),
    "bicycle": (1, 3.6, 0, 0),
}


def simulated(model: Model, seed: int) -> pd.DataFrame:
    """A mode that is not on offer has no time or cost, as in most surveys."""
    rng = np.random.default_rng(seed)
    distance = rng.lognormal(2, 0.6, COMMUTERS)
    data = pd.DataFrame(
        {
            "income": rng.lognormal(3.6, 0.4, COMMUTERS).round(),
            "has_car": rng.binomial(1, 0.8, COMMUTERS),
            "near_station": rng.binomial(1, 0.65, COMMUTERS),
        }
    )
    offered = {"car": data["has_car"], "rail": data["near_station"]}
    for mode, (wait, pace, fare, rate) in _SERVICE.items():
        noise = np.where(offered.get(mode, 1), rng.lognormal(0, 0.25, (2, COMMUTERS)), np.nan)
        data[f"time_{mode}"] = ((wait + pace * distance) * noise[0]).round()
        if fare:
            data[f"cost_{mode}"] = ((fare + rate * distance) * noise[1]).round(2)
    return model.simulate(data, TRUTH, seed)
