"""What the choices and the quantities cannot identify, found without compiling anything."""

from collections.abc import Sequence

import numpy as np

from bayeschoice.errors import MismatchError, ModelError, listing
from bayeschoice.families.discrete_continuous.equations import JointLikelihood
from bayeschoice.families.discrete_continuous.selection import BY_ALTERNATIVE, SUM_TO_ZERO, regressors
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.design_matrix import OFFSET
from bayeschoice.terms import identification
from bayeschoice.terms.algebra import Linear


def check(problem: JointLikelihood) -> None:
    """A shared coefficient may be identified by either equation."""
    logit, held, faults = problem.logit, problem.held_labels, problem.cases.faults
    try:
        identification.check_design(logit.utilities, logit.held_labels)
        held |= set(logit.utilities.positions)
    except MismatchError:
        logit.known_elsewhere = problem.demand.positions
    with faults.gathering():
        logit.check()
    with faults.gathering():
        if np.ptp(problem.quantities.amount) == 0:
            raise MismatchError(f"The column {problem.quantities.column!r} has one value only. Use bc.Logit alone.")
        _check_demand(problem, held)
    faults.raise_any()


def check_room(free: Sequence[str]) -> None:
    if len(free) == 1:
        raise ModelError(f"fixed= holds every r but {free[0]}, and they sum to 0. Fix that one too.")


def unsupported(problem: JointLikelihood) -> dict[str, list[str]]:
    """The logit's, and the demand and sigma of an alternative that too few chose."""
    chosen = (problem.choices.chosen > 0) & (problem.case_weights > 0)
    slots_of: dict[int, set[int]] = {}
    for slot, position, _ in problem.demand.generic.slopes():
        slots_of.setdefault(position, set()).add(slot)
    found = {
        reason: [label for label in labels if label not in problem.demand.positions]
        for reason, labels in problem.logit.unsupported().items()
    }
    for slot, (alt, cases) in enumerate(zip(problem.cases.alternatives, chosen, strict=True)):
        own = [at for at, slots in slots_of.items() if slots == {slot}] + problem.selection.own_positions(slot)
        own = [at for at in own if at not in problem.fixed]
        labels = problem.layout.labels_at([*own, problem.sigmas[slot]])
        if not cases.any():
            found.setdefault(f"Nobody chose {alt!r}", []).extend(labels)
        elif cases.sum() <= len(own):
            found[f"Only {cases.sum()} chose {alt!r}"] = labels
        elif np.ptp(amounts := problem.quantities.response[cases]) == 0 and (own or _met(problem, slot, amounts[0])):
            found[f"All who chose {alt!r} have the same quantity"] = labels[-1:]
    return found


def _met(problem: JointLikelihood, slot: int, response: float) -> bool:
    """Is an alternative's demand written as just this number, as 0 is for those who buy nothing?"""
    form = problem.demand.forms[slot]
    return isinstance(form, Linear) and not form.slopes and bool(np.all(form.offset == response))


def _check_demand(problem: JointLikelihood, held: set[str]) -> None:
    """The demand's columns count only for the chosen alternatives, and compete with the selectivity terms."""
    demand, selection = problem.demand, problem.selection
    labels = [label for label in demand.positions if label not in held]
    columns = demand.generic.by_case(problem.choices.chosen, [demand.positions[label] for label in labels])
    if sets := _dependent(columns, problem.case_weights):
        raise identification.unidentified([[labels[row] for row in rows] for rows in sets], False)
    free = [row for row, label in enumerate(selection.labels) if label not in held]
    if not free:
        return
    m, chosen = _generic_terms(problem), problem.choices.chosen
    if selection.kind == SUM_TO_ZERO:
        m = regressors(SUM_TO_ZERO, m[free], chosen)
    else:
        m = regressors(selection.kind, m, chosen)[free]
    if selection.kind == BY_ALTERNATIVE and (idle := np.array(free)[~m.any(axis=1)]).size:
        raise MismatchError(
            f"{listing((selection.labels[row] for row in idle), 20)} cannot be identified: nobody who chose the first "
            "of the two was offered the second. Hold them at 0 with fixed=, or use "
            "selectivity='free'."
        )
    if sets := _dependent(np.concatenate([columns, m]), problem.case_weights):
        rivals = [labels[row] for rows in sets for row in rows if row < len(labels)]
        raise MismatchError(
            f"The selectivity terms of {listing((selection.labels[row] for row in free), 20)} are not identified: "
            "the choice probabilities vary too little between cases to tell them from "
            f"{listing(rivals, 20) or 'each other'}. Put a column in the utilities that is not in the demand, fix some "
            f"r, or use selectivity={'free' if selection.kind == BY_ALTERNATIVE else None!r}."
        )


def _dependent(columns: Array, weights: Array) -> list[list[int]]:
    gram = (columns * (weights > 0)) @ columns.T
    return identification.dependent_sets(gram, np.sqrt(gram.diagonal()), 1e-12) if np.isfinite(gram).all() else []


def _generic_terms(problem: JointLikelihood) -> Array:
    """Dubin and McFadden's terms at utilities with nothing special about them. They vary where the real ones can."""
    available, rng = problem.choices.available, np.random.default_rng(0)
    v = np.zeros(available.shape)
    for design in problem.choice_designs():
        offsets = [(slot, at, design.columns[column]) for slot, column, at in design.entries if at == OFFSET]
        for slot, position, slope in (*design.generic.slopes(), *offsets):
            if problem.fixed.get(position) != 0 and (size := np.ptp(slope)) > 0:
                v[slot] += rng.uniform(-2, 2) * (slope - slope.mean()) / size
    p = np.exp(v - v.max(axis=0)) * available
    p = np.clip(p / p.sum(axis=0), 1e-300, 1 - 1e-12)
    return np.where(problem.choices.chosen > 0, -np.log(p), p * np.log(p) / (1 - p)) * available
