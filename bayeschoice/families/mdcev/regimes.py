"""Checking observed amounts against the model, and sorting the goods into zero, interior and capped."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeschoice.data.cases import Cases
from bayeschoice.families.mdcev.constraints import by_good
from bayeschoice.families.mdcev.kernels.allocation import Constraints
from bayeschoice.families.mdcev.kernels.arrays import ABSENT, BLOCK, CAPPED, FLAT, INTERIOR, ZERO, Regimes
from bayeschoice.families.mdcev.kernels.caps import find_caps
from bayeschoice.families.mdcev.keywords import AllocationModel
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot

BOUND_ROUNDING = 1e-6  # an amount this near a bound, relative to it, is on it
BUDGET_ROUNDING = 0.0025  # a total may miss its budget by this share: 3 minutes of a day


def with_outside(amounts: Array, constraints: Constraints) -> Array:
    """Amounts with a last row for what is left of the budget."""
    left = np.where(np.isfinite(constraints.budget), constraints.budget, 0.0) - (constraints.price * amounts).sum(
        axis=0
    )
    return np.vstack([amounts, left])


def cut_at_caps(amounts: Array, constraints: Constraints) -> Array:
    return np.where(amounts >= constraints.maximum * (1 - BOUND_ROUNDING), constraints.maximum, amounts)


def check_amounts(
    model: AllocationModel,
    cases: Cases,
    slots: Sequence[Slot],
    amounts: Array,
    constraints: Constraints,
    named: Callable[[str], str],
) -> None:
    """Note amounts that break a bound or the budget. ``named`` says where a good's amounts are in the table."""
    sound = not cases.faults
    for alt, where in by_good(slots, (amounts > 0) & ~constraints.available & (constraints.maximum > 0)).items():
        cases.fault(
            f"{named(alt)} is positive in {cases.name_cases(where)}, where {alt!r} is unavailable. Correct the "
            "amount or the availability."
        )
    over = amounts > constraints.maximum * (1 + BOUND_ROUNDING)
    for alt, where in by_good(slots, over).items():
        rows = [row for row, slot in enumerate(slots) if slot.alt == alt]
        cap = f" of {constraints.maximum[rows[0], 0]:g}" if constraints.maximum.shape[1] == 1 else ""
        found = f"{named(alt)} is above its maximum{cap} in {cases.name_cases(where)}"
        if model.outside is None:
            cases.fault(f"{found}, and there is no outside good to take the excess. Raise the maximum, or add one.")
        elif model.over_maximum == "recode":
            cases.notes.append(f"{found}. {over[rows].sum():,} amounts were recoded to it, the excess going outside.")
        else:
            cases.fault(f"{found}. Raise it, or set over_maximum='recode' to move the excess to the outside good.")
    if model.budget is not None and sound:
        _check_budget(
            model,
            cases,
            with_outside(amounts, constraints)[-1] / constraints.budget,
            cut_at_caps(amounts, constraints),
            constraints,
        )


def _check_budget(
    model: AllocationModel, cases: Cases, share_left: Array, cut: Array, constraints: Constraints
) -> None:
    budget = f"the budget ({model.budget!r})"
    if (excess := share_left < -BUDGET_ROUNDING).any():
        cases.fault(
            f"The amounts cost more than {budget} in {cases.name_cases(excess)}, by up to {-share_left.min():.1%}. "
            "Check their units and the budget, or leave those cases out."
        )
    if model.outside is None and (short := share_left > BUDGET_ROUNDING).any():
        cases.fault(
            f"The amounts fall short of {budget} in {cases.name_cases(short)}, and no outside good takes the rest. "
            "Add one with outside='log', or leave budget= out to use each row's total."
        )
    empty = (with_outside(cut, constraints)[-1] <= 1e-12 * constraints.budget) & ~excess
    if model.outside in ("log", "power") and empty.any():
        cases.fault(
            f"The amounts leave nothing of {budget} for the outside good in {cases.name_cases(empty)}, but a "
            f"{model.outside} outside good is always consumed. Leave those cases out, move a good into the outside "
            "good, or use outside='linear' or outside=None."
        )


def classify(model: AllocationModel, cases: Cases, amounts: Array, constraints: Constraints, follows: Array) -> Regimes:
    """``amounts`` have been cut at their caps, and end with the outside good's."""
    from scipy.special import gammaln

    inside, left = amounts[:-1], amounts[-1]
    short = inside < constraints.minimum * (1 - BOUND_ROUNDING)
    role = np.empty(amounts.shape, dtype=np.uint8)
    role[:-1] = np.select(
        [~constraints.available, inside == 0, inside == constraints.maximum, short],
        [ABSENT, ZERO, CAPPED, FLAT],
        INTERIOR,
    )
    role[-1] = {None: ABSENT, "linear": FLAT}.get(model.outside, INTERIOR)
    if model.outside == "linear" and model.budget is not None:
        role[-1, left <= 1e-9 * constraints.budget] = ZERO
    consumed, flat = role >= FLAT, role == FLAT
    _check_density(cases, consumed, flat)

    # The density is that of all consumed goods but one: the outside good, or else the first.
    log_price = np.log(np.vstack([np.broadcast_to(constraints.price, inside.shape), np.ones(len(cases))]))
    omitted = np.where(consumed[-1], -1, consumed.argmax(axis=0))
    prices = (log_price * flat).sum(axis=0) - log_price[omitted, np.arange(len(cases))]
    price = np.tile(constraints.price, (1, BLOCK)) if constraints.price.shape[1] == 1 else constraints.price
    outside = np.where(role[-1] == INTERIOR, left, 1.0)
    return Regimes(
        role=role,
        above_minimum=np.maximum(inside - constraints.minimum, 0.0),
        price=price,
        log_price=np.log(price),
        outside=outside,
        log_outside=np.log(outside),
        consumed=consumed.sum(axis=0, dtype=float),
        curved=1.0 * ~flat.any(axis=0),
        constant=gammaln(consumed.sum(axis=0)) + prices,
        follows=follows,
        caps=find_caps(role[:-1] == CAPPED, follows),
    )


def _check_density(cases: Cases, consumed: Array, flat: Array) -> None:
    if (none := ~consumed.any(axis=0)).any():
        cases.fault(
            f"Every good is at 0 or at its maximum in {cases.name_cases(none)}, and no outside good is consumed, so "
            "the model gives them no density. Raise a maximum, or leave those cases out."
        )
    remedy = "The model gives that no density. Lower minimum=, or round the amounts up to it or down to 0."
    if (two := flat[:-1].sum(axis=0) > 1).any():
        cases.fault(f"Two or more amounts are positive but below their minimum in {cases.name_cases(two)}. {remedy}")
    if (beside := flat[-1] & flat[:-1].any(axis=0) & ~two).any():
        cases.fault(
            f"An amount is positive but below its minimum in {cases.name_cases(beside)}, beside a linear outside "
            f"good. {remedy}"
        )
