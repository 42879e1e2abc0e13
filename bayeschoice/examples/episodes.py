"""Simulated diaries with a row for each episode, by a bounded ordered MDCEV.

The shares with one and with several episodes, and their mean lengths, resemble those in Saxena, Pinjari, Roy and
Paleti (2021). The effects of sex and of the weekend are those of the example ``time_use``.
"""

import pandas as pd

from bayeschoice.core.model import Model
from bayeschoice.examples import time_use

# Each activity's gamma, then a constant for each episode.
_BY_ACTIVITY = {
    "escort": (21.0, -7.90, -6.77, -6.79),
    "shopping": (116.0, -7.26, -7.47, -7.07),
    "maintenance": (147.0, -7.86, -7.34, -6.94),
    "visiting": (591.0, -7.90, -7.08),
    "recreation": (381.0, -7.90, -7.17),
    "eating_out": (165.0, -7.43, -7.38),
}
TRUTH = {"sigma": 0.29}
for _activity, (_gamma, *_constants) in _BY_ACTIVITY.items():
    TRUTH |= {f"asc[{_activity}, {episode}]": value for episode, value in enumerate(_constants, start=1)}
    TRUTH |= {f"{name}[{_activity}]": time_use.TRUTH[f"{name}[{_activity}]"] for name in ("b_female", "b_weekend")}
    TRUTH[f"gamma[{_activity}]"] = _gamma


def simulated(model: Model, seed: int) -> pd.DataFrame:
    return model.simulate(time_use.people(seed), TRUTH, seed)
