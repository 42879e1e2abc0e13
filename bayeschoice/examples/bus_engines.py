"""When to replace the engine of a bus, with an infinite horizon (simulated data)."""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

BUSES, MONTHS = 100, 120

TRUTH = {"b_mileage": 2.5, "b_replace": 10.0, "p_increment[0]": 0.38, "p_increment[1]": 0.6, "p_increment[2]": 0.02}


def simulated(model: Model, seed: int) -> pd.DataFrame:
    """Every bus starts with a new engine."""
    bus, month = np.divmod(np.arange(BUSES * MONTHS), MONTHS)
    return model.simulate(pd.DataFrame({"bus": bus + 1, "month": month, "price": 1.0}), TRUTH, seed)
