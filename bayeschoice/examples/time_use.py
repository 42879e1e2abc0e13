"""Simulated diaries: a day's minutes in eight activities, by a bounded MDCEV.

Participation and mean durations resemble those of the non-workers in Saxena, Pinjari, Roy and Paleti (2021). The
effects of sex and of the weekend are invented.
"""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

PEOPLE = 2_936

_NAMES = ("asc", "gamma", "b_female", "b_weekend")
_BY_ACTIVITY = {
    "escort": (-7.06, 46.0, 0.1, -0.25),
    "shopping": (-6.92, 135.0, 0.06, 0.1),
    "maintenance": (-6.88, 178.0, 0.0, -0.2),
    "social": (-7.63, 581.0, 0.03, 0.3),
    "entertainment": (-7.61, 732.0, -0.03, 0.2),
    "visiting": (-7.32, 879.0, 0.05, 0.18),
    "recreation": (-7.21, 479.0, -0.08, 0.05),
    "eating_out": (-7.22, 175.0, -0.04, 0.12),
}
TRUTH = {
    f"{name}[{activity}]": value
    for activity, values in _BY_ACTIVITY.items()
    for name, value in zip(_NAMES, values, strict=True)
} | {"sigma": 0.29}


def people(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    female, weekend = rng.binomial(1, [[0.58], [2 / 7]], (2, PEOPLE))
    return pd.DataFrame({"person": np.arange(1, PEOPLE + 1), "female": female, "weekend": weekend})


def simulated(model: Model, seed: int) -> pd.DataFrame:
    return model.simulate(people(seed), TRUTH, seed)
