"""Whether the data can tell the structural ``mu``, judged by least squares before any fit.

There are two ways to it. The quantities may show the differences between demands that ``mu`` carries into the choice.
Or the choices may respond to price, which they do by ``mu theta`` times the quantity.
"""

import numpy as np

from bayeschoice.families.discrete_continuous.equations import JointLikelihood
from bayeschoice.families.discrete_continuous.net_terms import NetSpace, centred, differences
from bayeschoice.numerics.compiled import Array
from bayeschoice.numerics.design_matrix import OFFSET

_WEAK = 10.0  # the usual limit of an F statistic for weak instruments


def weak_mu(problem: JointLikelihood, price: Array, space: NetSpace) -> list[str]:
    """A doubt if both ways are weak. A known part of the demand would be a third."""
    demand, choices = problem.demand, problem.choices
    positions = [at for at in demand.positions.values() if at not in problem.fixed]
    known = any(problem.fixed.get(at) for at in space.added) or (demand.entries[:, 2] == OFFSET).any()
    if known or not demand.linear or set(positions) & set(problem.logit.utilities.positions.values()):
        return []
    root = np.sqrt(problem.weights)
    column = dict(zip(positions, demand.generic.by_case(choices.chosen, positions) * root, strict=True))
    unseen = space.unseen(positions)
    unseen |= {at: {} for at in positions if at not in space.added}
    alike = [column[at] + sum(step * column[other] for other, step in along.items()) for at, along in unseen.items()]
    of_quantities = _f(problem.quantities.amount * root, alike, list(column.values()), problem.case_counts.sum())

    chosen, price = centred(np.array([choices.chosen, price]), choices.available, root).T
    rest = [*differences(problem.logit.utilities, space.own, root).T, *differences(demand, space.added, root).T]
    of_choices = _f(chosen, rest, [*rest, price], (choices.available.sum(axis=0) - 1) @ problem.case_counts)
    if max(of_quantities, of_choices) >= _WEAK:
        return []
    return [
        "This data can hardly tell mu, which ties the choice to the demand. The choices respond little to price "
        f"(F = {of_choices:.1f}), and the quantities show little of the differences between alternatives in utilities= "
        f"(F = {of_quantities:.1f}); one of the two should pass {_WEAK:.0f}. So mu, and with it the demand's "
        "coefficients, will rest on the priors. Add an attribute that differs between the alternatives, fix mu, or "
        "use DiscreteContinuous."
    ]


def _f(y: Array, narrow: list[Array], wide: list[Array], count: float) -> float:
    """The F statistic of the columns that ``wide`` adds, as if from ``count`` observations."""
    found = []
    for columns in (narrow, wide):
        x = np.reshape(columns, (-1, y.size)).T
        x = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        found.append((np.sum((y - x @ coefficients) ** 2), rank))
    (before, fewer), (after, more) = found
    return (
        max(float((before - after) / (more - fewer) * (count - more) / (after or 1e-300)), 0.0) if more > fewer else 0.0
    )
