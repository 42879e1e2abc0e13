"""Simulated commuters who consider some of four modes, choose one, and live where their tastes lead them."""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

PEOPLE = 3_000
MODES = ("car", "bus", "rail", "bike")

# Those who like transit and cycling move to dense places, so a fit that ignores this overrates density.
TRUTH: dict[str, float] = {
    "asc[bus]": -1.0,
    "asc[rail]": -1.2,
    "asc[bike]": -1.1,
    "b_cost": -0.25,
    "b_time": -0.04,
    "b_density[bus]": 0.15,
    "b_density[rail]": 0.25,
    "b_density[bike]": 0.1,
    "asc_in[car]": 2.2,
    "asc_in[bus]": 0.5,
    "asc_in[rail]": 0.0,
    "asc_in[bike]": 0.5,
    "b_access": -0.12,
    "b_density_in[car]": -0.15,
    "b_density_in[bus]": 0.15,
    "b_density_in[rail]": 0.25,
    "b_density_in[bike]": 0.1,
    "asc_density": 6.5,
    "b_slope": -0.3,
    "cov[bus, rail]": 0.6,
    "cov[bus, bike]": 0.4,
    "cov[rail, rail]": 1.3,
    "cov[rail, bike]": 0.4,
    "cov[bike, bike]": 1.1,
    "corr_in[car, bus]": -0.2,
    "corr_in[car, rail]": -0.1,
    "corr_in[car, bike]": -0.1,
    "corr_in[bus, rail]": 0.4,
    "corr_in[bus, bike]": 0.1,
    "corr_in[rail, bike]": 0.1,
    "rho[car]": 0.2,
    "rho[bus]": 0.2,
    "rho[rail]": 0.3,
    "rho[bike]": 0.25,
    "cov[bus, density]": 0.35,
    "cov[rail, density]": 0.45,
    "cov[bike, density]": 0.3,
    "cov_in[car, density]": -0.25,
    "cov_in[bus, density]": 0.3,
    "cov_in[rail, density]": 0.35,
    "cov_in[bike, density]": 0.2,
    "sigma[density]": 1.0,
}


def simulated(model: Model, seed: int) -> pd.DataFrame:
    """Costs are in dollars, times and access in minutes, slope in degrees, and density in 1,000 people a km²."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"slope": rng.uniform(0, 10, PEOPLE).round(1)})
    for mode, cost, time in zip(MODES, (5.0, 3.0, 4.0, 1.0), (25, 35, 28, 35), strict=True):
        people[f"cost_{mode}"] = (cost * rng.lognormal(0, 0.4, PEOPLE)).round(2)
        people[f"time_{mode}"] = (time * rng.lognormal(0, 0.35, PEOPLE)).round()
        people[f"access_{mode}"] = rng.gamma(2, 4, PEOPLE).round(1)
    return model.simulate(people, TRUTH, seed=seed)
