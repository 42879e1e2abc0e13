"""Simulated diaries with a row for each episode, by a bounded ordered MDCEV.

Participation and the mean length of an episode resemble those in Saxena, Pinjari, Roy and Paleti (2021).
The effects of sex and of the weekend are those of the example ``time_use``.
"""

import pandas as pd

from bayeschoice.examples import time_use
from bayeschoice.model.model import Model

# Each activity's gamma, then a constant for each episode.
_BY_ACTIVITY = {
    "escort": (25.0, -7.44, -7.39, -7.44),
    "shopping": (113.0, -7.27, -7.27, -7.32),
    "maintenance": (138.0, -7.24, -7.24, -7.24),
    "visiting": (644.0, -7.63, -7.53),
    "recreation": (385.0, -7.47, -7.47),
    "eating_out": (167.0, -7.43, -7.53),
}
TRUTH = {"sigma": 0.29}
for _activity, (_gamma, *_constants) in _BY_ACTIVITY.items():
    TRUTH |= {f"asc[{_activity}, {episode}]": value for episode, value in enumerate(_constants, start=1)}
    TRUTH |= {f"{name}[{_activity}]": time_use.TRUTH[f"{name}[{_activity}]"] for name in ("b_female", "b_weekend")}
    TRUTH[f"gamma[{_activity}]"] = _gamma


def simulated(model: Model, seed: int) -> pd.DataFrame:
    return model.simulate(time_use.people(seed), TRUTH, seed)
