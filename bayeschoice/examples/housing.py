"""Housing after a disaster: two latent classes, with income often missing (simulated data)."""

import numpy as np
import pandas as pd

from bayeschoice.model.model import Model

HOUSEHOLDS = 900
INCOMES = {2: 0.3, 4: 0.35, 6: 0.25, 9: 0.1}

# The first class follows the subsidy. The second, more often elderly, cannot wait.
TRUTH = {
    "b_subsidy[1]": 0.9,
    "b_subsidy[2]": 0.15,
    "b_wait[1]": -0.15,
    "b_wait[2]": -1.1,
    "asc[town]": 0.5,
    "asc[group]": 0.3,
    "asc[public]": 2.2,
    "b_income": -0.35,
    "asc_class[2]": -1.0,
    "b_elderly[2]": 1.5,
} | {f"p_income[{income}]": share for income, share in INCOMES.items()}


def simulated(model: Model, seed: int) -> pd.DataFrame:
    """Most households answer all three scenarios. Three in ten do not give their income."""
    rng = np.random.default_rng(seed)
    households = pd.DataFrame(
        {
            "household": np.arange(1, HOUSEHOLDS + 1),
            "elderly": rng.binomial(1, 0.35, HOUSEHOLDS),
            "income": rng.choice(list(INCOMES), HOUSEHOLDS, p=list(INCOMES.values())),
        }
    )
    households["income"] = households["income"].mask(rng.random(HOUSEHOLDS) < 0.3)
    answered = rng.choice([1, 2, 3], HOUSEHOLDS, p=[0.05, 0.1, 0.85])
    data = households.loc[households.index.repeat(answered)].reset_index(drop=True)
    data["scenario"] = data.groupby("household").cumcount() + 1
    data["can_rebuild"] = rng.binomial(1, 0.85, len(data))
    for alt, most in {"away": 3, "town": 5, "group": 5}.items():
        data[f"subsidy_{alt}"] = rng.integers(0, most + 1, len(data)).astype(float)
    for alt, longest in {"away": 3, "town": 6, "group": 7, "public": 5}.items():
        data[f"wait_{alt}"] = rng.integers(1, longest + 1, len(data))
    return model.simulate(data, TRUTH, seed)
