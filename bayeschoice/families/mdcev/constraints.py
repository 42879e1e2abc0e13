"""What each case may buy: availability, prices, bounds and the budget."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeschoice.families.mdcev.kernels.allocation import CURVED_OUTSIDE, LINEAR_OUTSIDE, NO_OUTSIDE, Constraints
from bayeschoice.families.mdcev.keywords import AllocationModel, is_percentile, percentile
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Binder, Setting, Slot, by_alternative

_OUTSIDE_KINDS = {None: NO_OUTSIDE, "log": CURVED_OUTSIDE, "power": CURVED_OUTSIDE, "linear": LINEAR_OUTSIDE}

type Amounts = Callable[[str], Array]  # the data's amounts, given why they are needed


def read_constraints(
    model: AllocationModel, binder: Binder, slots: Sequence[Slot], available: Array, amounts: Amounts
) -> Constraints:
    cases = binder.cases
    price = binder.data(model.prices, slots, available, "prices", default=1.0)
    minimum = binder.data(_resolved(model.minimum, "minimum", binder, slots, amounts), slots, available, "minimum")
    caps = _resolved(model.maximum, "maximum", binder, slots, amounts)
    maximum = binder.data(caps, slots, available, "maximum", default=np.inf)
    available = available & (maximum != 0)
    for wrong, what, remedy in (
        (price <= 0, "The price of {} is not positive", "Correct it, or mark the good with available="),
        (minimum < 0, "The minimum of {} is negative", "Use 0 for no minimum"),
        (maximum < np.maximum(minimum, 0), "The maximum of {} is below its minimum", "Raise it, or lower the minimum"),
    ):
        for alt, where in by_good(slots, wrong & available).items():
            cases.fault(f"{what.format(repr(alt))} in {cases.name_cases(where)}. {remedy}.")

    if model.budget is not None:
        budget = binder.per_case(model.budget, "budget")
    elif model.outside is None:
        budget = (price * amounts("With outside=None and no budget=, the budget is each row's total")).sum(axis=0)
    else:
        budget = np.full(len(cases), np.inf)
    if (empty := ~(budget > 0)).any():
        source = "the total of the amounts" if model.budget is None else f"budget={model.budget!r}"
        cases.fault(f"The budget ({source}) is not positive in {cases.name_cases(empty)}. Correct or leave them out.")
    if model.outside is None and (unspent := np.where(available, price * maximum, 0).sum(axis=0) < budget).any():
        cases.fault(
            f"The available goods cannot take the whole budget in {cases.name_cases(unspent)}, even at their caps. "
            "Raise a maximum, or add an outside good."
        )
    narrow = [_narrowed(values) for values in (price, minimum, maximum)]
    return Constraints(available, narrow[0], narrow[1], narrow[2], budget, _OUTSIDE_KINDS[model.outside])


def by_good(slots: Sequence[Slot], cells: Array) -> dict[str, Array]:
    """For each good or activity that has any of the ``cells``: the cases that do."""
    found: dict[str, Array] = {}
    for row in np.flatnonzero(cells.any(axis=1)).tolist():
        found[str(slots[row].alt)] = found.get(str(slots[row].alt), False) | cells[row]
    return found


def _narrowed(values: Array) -> Array:
    return values[:, :1].copy() if (values == values[:, :1]).all() else values


def _resolved(
    setting: Setting | None, keyword: str, binder: Binder, slots: Sequence[Slot], amounts: Amounts
) -> Setting | None:
    """The setting with numbers in place of percentiles: those of the data that the model was fitted to."""
    if setting is None:
        return None
    bounds = by_alternative(setting, binder.cases.alternatives, keyword)
    for alt, given in bounds.items():
        if is_percentile(given):
            learnt = binder.coding.learnt.setdefault(keyword, {})
            if alt not in learnt:
                rows = [row for row, slot in enumerate(slots) if slot.alt == alt]
                seen = amounts(f"{keyword}={given!r} is a percentile of observed amounts")[rows]
                learnt[alt] = percentile(seen, binder.cases.counts, given, alt, keyword)
            bounds[alt] = learnt[alt]
    return bounds
