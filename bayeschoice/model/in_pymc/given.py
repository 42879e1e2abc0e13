"""The parameters that a larger model gives, and the checks that allow for them. PyMC is not needed for this."""

import contextlib
import copy
from collections.abc import Collection, Iterable, Sequence
from functools import partial

import numpy as np

from bayeschoice.contract.problem import Problem, VaryingProblem, may_vary
from bayeschoice.errors import ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import squeezed
from bayeschoice.terms.space import Space

_GENERIC = 0.37  # a coordinate with nothing special about it


def record_names(problem: Problem) -> tuple[str, str]:
    """The two variables by which draws tell what ``params=`` and ``by_case=`` gave."""
    return f"{problem.outcome_name}_given", f"{problem.outcome_name}_by_case"


def positions_of(problem: Problem, key: object, keyword: str) -> tuple[list[int], bool]:
    """The free parameters that a label or a name stands for, and whether it is the name of a vector."""
    layout = problem.layout
    labelled = [at for label, at in layout.position.items() if squeezed(label) == squeezed(key)]
    found = labelled or [at for at, parameter in enumerate(layout.parameters) if parameter.name == key]
    if free := [at for at in found if at not in problem.fixed]:
        return free, not labelled
    if found:
        raise ModelError(f"{keyword} names {key!r}, which is fixed. Free it, or leave it out.")
    if squeezed(key) in map(squeezed, layout.zeros):
        raise ModelError(f"{keyword} names {key!r}, which is 0 as the reference or the base level. Leave it out.")
    hint = suggestion(key, problem.free_labels) or f" They are {listing(problem.free_labels, 12)}."
    raise ModelError(f"{keyword} names {key!r}, which is not a parameter of the model.{hint}")


def order_of(wanted: Sequence[str], own: Iterable[object]) -> list[int]:
    """Where each index is in a vector whose coordinates are ``own``: by name if they are the same, or else by place."""
    places = {squeezed(index): place for place, index in enumerate(own)}
    if places.keys() == set(map(squeezed, wanted)):
        return [places[squeezed(index)] for index in wanted]
    return list(range(len(wanted)))


def check_identified(problem: Problem, given: Collection[int]) -> None:
    """What is given may be known from elsewhere in the larger model, so the data need not identify it."""
    try:
        problem.check()
    except ModelError:
        if not (held := set(given) & set(problem.flat_space.singles.tolist())):
            raise
        theta = _generic(problem)
        _bound_with(problem, "fixed", {problem.layout.labels[at]: theta[at] for at in held}).check()


def check_by_case(problem: Problem, positions: Sequence[int]) -> None:
    """Only the utilities read a value for each case, so the coefficient must stand in nothing else."""
    allowed = sorted(may_vary(problem) - set(problem.fixed))
    if positions and not allowed:
        raise ModelError(
            f"The coefficients of this {type(problem.model).__name__} cannot vary from case to case. For a value in "
            "each group, write b[group] in the expression, and give the vector in params=."
        )
    for at in positions:
        if at not in allowed or _stands_elsewhere(problem, at):
            raise ModelError(
                f"{problem.layout.labels[at]} cannot vary by case. That is for a coefficient which is not random, and "
                "stands in the utilities and nowhere else. Give it in params=, or give the utilities one of their own."
            )


def is_constrained(problem: Problem, given: Collection[int]) -> bool:
    """Could values of these break the model's bounds?"""
    space = problem.flat_space
    return not set(given) <= set(space.singles[~np.isfinite(space.bounds).any(axis=1)].tolist())


def prior_space(problem: Problem, given: Collection[int]) -> Space:
    """A space in which no joint prior is only partly ``given``."""
    if not (torn := _torn(problem.space, given)):
        return problem.space
    labels = problem.layout.labels_at(at for at in torn if at in given)
    with contextlib.suppress(ModelError):  # some joint priors make way for a parameter that has its own
        if not _torn(space := _bound_with(problem, "priors", dict.fromkeys(labels, "Normal(0, 1)")).space, given):
            return space
    others = problem.layout.labels_at(at for at in torn if at not in given)
    raise ModelError(f"{listing(labels)} shares a joint prior with {listing(others, 20)}. Give all of them, or none.")


def _torn(space: Space, given: Collection[int]) -> list[int]:
    blocks = (block.positions.tolist() for block, _ in space.blocks)
    return [at for block in blocks if len({at in given for at in block}) > 1 for at in block]


def _bound_with(problem: Problem, keyword: str, more: dict[str, object]) -> Problem:
    keys = set(map(squeezed, more))
    own = {key: value for key, value in (getattr(problem.model, keyword) or {}).items() if squeezed(key) not in keys}
    return problem.model.replace(**{keyword: own | more}).bind(problem.cases.frame, copy.deepcopy(problem.coding))


def _generic(problem: Problem) -> Array:
    space = problem.flat_space
    return space.theta(space.unconstrain(space.centre()) + _GENERIC * space.scales)


def _stands_elsewhere(problem: Problem, position: int) -> bool:
    assert isinstance(problem, VaryingProblem)
    theta = _generic(problem)
    at = partial(problem.evaluate, varying={position: np.full(len(problem.cases), theta[position])})
    with np.errstate(all="ignore"):
        before = at(theta).values
        theta[position] *= 1.01
        return not np.allclose(before, at(theta).values, rtol=1e-9, atol=1e-9, equal_nan=True)
