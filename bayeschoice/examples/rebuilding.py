"""When and where to rebuild a home after a disaster, with a finite horizon (simulated data)."""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

HOUSEHOLDS, YEARS = 2_000, 8

TRUTH = {"b_home": 0.3, "b_neighbours": 0.25, "b_elsewhere": 0.6, "b_rebuild": 3.5, "b_grant": 0.6, "b_move": 2.5}


def simulated(model: Model, seed: int) -> pd.DataFrame:
    """Every household starts with a ruined home, and is offered a grant of 0, 1 or 2 million yen to rebuild it."""
    rng = np.random.default_rng(seed)
    household, year = np.divmod(np.arange(HOUSEHOLDS * YEARS), YEARS)
    starts = {
        "household": household + 1,
        "year": year,
        "grant": rng.integers(0, 3, HOUSEHOLDS)[household],
        "home": "ruined",
        "recovery": rng.choice(3, HOUSEHOLDS, p=[0.6, 0.3, 0.1])[household],
    }
    return model.simulate(pd.DataFrame(starts), TRUTH, seed)
