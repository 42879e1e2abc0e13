"""A small simulated system with every block on, and an account of its errors that shares no code with the package."""

import numpy as np
import pandas as pd

import bayeschoice as bc

MODES = ["car", "bus", "rail"]
MODEL = bc.Probit(
    choice="mode",
    alternatives=MODES,
    utilities="asc[alt] + b_cost * cost_{alt} + b_d[alt] * density",
    considered="in_{alt}",
    consideration="asc_in[alt] + b_access * access_{alt} + b_d_in[alt] * density",
    endogenous={"density": "asc_density + b_slope * slope"},
    empty_sets="observed",
)
EXCLUDED = MODEL.replace(empty_sets="excluded")
TRUTH = {
    "asc[bus]": -0.3,
    "asc[rail]": 0.2,
    "b_cost": -0.8,
    "b_d[bus]": 0.3,
    "b_d[rail]": 0.5,
    "asc_in[car]": 0.3,
    "asc_in[bus]": -0.2,
    "asc_in[rail]": -0.1,
    "b_access": -0.9,
    "b_d_in[car]": -0.2,
    "b_d_in[bus]": 0.4,
    "b_d_in[rail]": 0.5,
    "asc_density": 0.2,
    "b_slope": -0.8,
    "cov[bus, rail]": 0.6,
    "cov[rail, rail]": 1.5,
    "corr_in[car, bus]": -0.2,
    "corr_in[car, rail]": 0.1,
    "corr_in[bus, rail]": 0.4,
    "rho[car]": 0.2,
    "rho[bus]": 0.3,
    "rho[rail]": 0.25,
    "cov[bus, density]": 0.3,
    "cov[rail, density]": 0.4,
    "cov_in[car, density]": -0.2,
    "cov_in[bus, density]": 0.25,
    "cov_in[rail, density]": 0.3,
    "sigma[density]": 0.9,
}
# TRUTH as a matrix: three consideration errors, bus and rail less car, density.
COVARIANCE = np.array(
    [
        [1.0, -0.2, 0.1, -0.2, -0.2, -0.2],
        [-0.2, 1.0, 0.4, 0.3, 0.0, 0.25],
        [0.1, 0.4, 1.0, 0.0, 0.25, 0.3],
        [-0.2, 0.3, 0.0, 1.0, 0.6, 0.3],
        [-0.2, 0.0, 0.25, 0.6, 1.5, 0.4],
        [-0.2, 0.25, 0.3, 0.3, 0.4, 0.81],
    ]
)


def people(count, seed=0):
    columns = ["slope", *(f"{name}_{mode}" for name in ("cost", "access") for mode in MODES)]
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(count, len(columns))), columns=columns)


def survey(count, model=MODEL, seed=0):
    return model.simulate(people(count, seed), TRUTH, seed=seed)


def first_stage(person):
    return TRUTH["asc_density"] + TRUTH["b_slope"] * person["slope"]


def errors(count, mu=None, seed=0):
    """Draws by the rows of COVARIANCE, given the density's error if there is one."""
    drawn = np.random.default_rng(seed).multivariate_normal(np.zeros(6), COVARIANCE, count)
    return drawn if mu is None else drawn + np.outer(mu - drawn[:, 5], COVARIANCE[5] / COVARIANCE[5, 5])


def behave(person, drawn, density, utility_density=None):
    """One person's sets (draws by modes) and choices (-1 for none) under these errors."""
    utility_density = density if utility_density is None else utility_density
    index, utility = np.zeros((len(drawn), 3)), np.zeros((len(drawn), 3))
    for j, mode in enumerate(MODES):
        index[:, j] = TRUTH[f"asc_in[{mode}]"] + TRUTH["b_access"] * person[f"access_{mode}"] + drawn[:, j]
        index[:, j] += TRUTH[f"b_d_in[{mode}]"] * density
        utility[:, j] = TRUTH["b_cost"] * person[f"cost_{mode}"]
        if j:
            utility[:, j] += TRUTH[f"asc[{mode}]"] + TRUTH[f"b_d[{mode}]"] * utility_density + drawn[:, 2 + j]
    sets = index > 0
    return sets, np.where(sets.any(axis=1), np.where(sets, utility, -np.inf).argmax(axis=1), -1)


def shares(choices):
    return np.bincount(choices + 1, minlength=4)[1:] / len(choices)


def to_long(wide):
    stubs = [stub for stub in ("cost", "access", "in") if f"{stub}_car" in wide]
    long = pd.wide_to_long(wide.rename_axis("id").reset_index(), stubs, "id", "alt", sep="_", suffix=r"\w+")
    long = long.reset_index().rename(columns={"in": "inside"})
    return long.assign(mode=(long["mode"] == long["alt"]).astype(int)) if "mode" in long else long


LONG = MODEL.replace(
    case="id",
    alternative="alt",
    considered="inside",
    utilities=MODEL.utilities.replace("_{alt}", ""),
    consideration=MODEL.consideration.replace("_{alt}", ""),
)
