"""A small logit with known parameters, simulated commuters, and its probabilities worked out by hand."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

import bayeschoice as bc
from bayeschoice import examples

MODES = ["car", "bus", "rail"]
PARAMS = {"asc[bus]": -0.4, "asc[rail]": 0.2, "b_cost": -0.3, "b_time": -0.04}
UTILITIES = "asc[alt] + b_cost * cost_{alt} + b_time * time_{alt}"
LOGIT = bc.Logit("mode", UTILITIES, alternatives=MODES)
LONG_LOGIT = bc.Logit("mode", UTILITIES.replace("_{alt}", ""), alternatives=MODES, case="trip", alternative="alt")
TOLL = {"toll": {"cost_car": "cost_car + 2"}}


def commuters(count=60, seed=0):
    rng = np.random.default_rng(seed)
    table = {f"cost_{mode}": rng.uniform(1, 8, count) for mode in MODES}
    table |= {f"time_{mode}": rng.uniform(10, 60, count) for mode in MODES}
    table |= {"region": rng.choice(["east", "north", "west"], count), "young": rng.integers(0, 2, count)}
    return pd.DataFrame(table | {"factor": rng.uniform(50, 150, count)})


def as_long(wide):
    long = pd.wide_to_long(wide.rename_axis("trip").reset_index(), ["cost", "time"], "trip", "alt", "_", r"\w+")
    return long.reset_index().sort_values("trip", kind="stable", ignore_index=True)


def given(model=LOGIT, params=PARAMS, relative_sd=None):
    if relative_sd is None:
        return bc.Fit.from_estimates(model, params)
    variances = (relative_sd * pd.Series(params)) ** 2
    return bc.Fit.from_estimates(model, params, pd.DataFrame(np.diag(variances), variances.index, variances.index))


def utilities(data, params=PARAMS):
    """Cases by modes."""
    cost, time = (data[[f"{name}_{mode}" for mode in MODES]].to_numpy() for name in ("cost", "time"))
    return np.array([0, params["asc[bus]"], params["asc[rail]"]]) + params["b_cost"] * cost + params["b_time"] * time


def shares(data, params=PARAMS):
    return softmax(utilities(data, params), axis=1)


def logsums(data, params=PARAMS):
    return logsumexp(utilities(data, params), axis=1)


def diarists(count=60):
    """An MDCEV, whose forecasts use random numbers, and people for it."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.integers(0, 2, (count, 2)), columns=["female", "weekend"])
    people = people.assign(
        region=np.sort(rng.choice(["east", "north", "west"], count)), factor=rng.uniform(1, 9, count)
    )
    return given(examples.model("time_use"), examples.truth("time_use"), 0.01), people


def forecast(fit, data, scenarios=None, **keywords):
    return bc.forecast(fit, data, scenarios, **{"draws": 3, "seed": 1, "progress": False} | keywords)
