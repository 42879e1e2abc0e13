"""What a scenario is worth, as a change of budget: Hicks's compensating and equivalent variations."""

import numpy as np

from bayeschoice.contract.records import Measure
from bayeschoice.families.mdcev.kernels import allocation
from bayeschoice.families.mdcev.kernels.allocation import Constraints, Preferences
from bayeschoice.numerics.compiled import Array

MEASURES = {
    "compensation": Measure("Budget that restores the baseline's utility, less the budget", (), total=True),
    "willingness_to_pay": Measure("Budget that people would give up to keep the baseline", (), total=True),
}

type Situation = tuple[Constraints, Preferences]


def variations(before: Situation, after: Situation, honour_minimums: bool) -> dict[str, Array]:
    """Both are positive for a loss. Only willingness to pay for a loss, and compensation for a gain, have a bound."""
    had, has = (allocation.utilities(*s, allocation.allocate(*s, honour_minimums)[0]) for s in (before, after))
    if not np.isfinite(before[0].budget).all():  # a linear outside good with no budget has a constant marginal utility
        return dict.fromkeys(MEASURES, (had - has) / np.exp(before[1].log_psi[-1]))
    return {
        "compensation": allocation.budgets_for(*after, had, honour_minimums) - after[0].budget,
        "willingness_to_pay": before[0].budget - allocation.budgets_for(*before, has, honour_minimums),
    }
