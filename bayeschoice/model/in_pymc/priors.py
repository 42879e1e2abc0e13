"""A variable for each name of a model's parameters, under its prior or as the user gave it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeschoice.inference.prior_groups import PriorGroup, sources
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Space


class Theta:
    """The parameters so far, as tensors. A part of it depends on no variable that it does not need."""

    def __init__(self, base: Array) -> None:
        self._pieces = [pt.as_tensor(base)]
        self._sizes = [base.size]
        self._places = [(0, at) for at in range(base.size)]

    def put(self, positions: Sequence[int], values: Any) -> None:
        for place, at in enumerate(positions):
            self._places[at] = len(self._pieces), place
        self._pieces.append(values.ravel())
        self._sizes.append(len(positions))

    def take(self, positions: Sequence[int]) -> Any:
        if not positions:
            return pt.zeros(0)
        used = sorted({self._places[at][0] for at in positions})
        starts = dict(zip(used, np.cumsum([0, *(self._sizes[piece] for piece in used)]), strict=False))
        places = np.array([starts[piece] + place for piece, place in (self._places[at] for at in positions)])
        return pt.concatenate([self._pieces[piece] for piece in used])[places]


def is_plain(group: PriorGroup) -> bool:
    """Does one of PyMC's own distributions serve for the whole group?"""
    space = group.space
    linked_within = any(not set(sources(space, at)) <= set(group.context) for at in space.links)
    kinds = {(prior.family, *bounds) for prior, bounds in zip(space.priors, space.bounds, strict=True)}
    if space.blocks or len(group.names) > 1 or linked_within or len(kinds) > 1:
        return False
    # Between two bounds that miss the centre, PyMC's truncated distributions start outside them.
    lower, upper = space.bounds[0]
    cut = any(prior.form[5:] != (lower, upper) for prior in space.priors)
    return not (
        cut and np.isfinite(lower - upper) and lower and any(not lower < p.form[1] < upper for p in space.priors)
    )


def plain_variable(name: str, space: Space, theta: Theta, dim: str | None) -> Any:
    """Add that distribution to the model in context."""
    priors, bounds, first = space.priors, space.bounds[0], space.priors[0]
    arguments = {key: np.array([prior.arguments[key] for prior in priors]) for key in first.arguments}
    if space.links:
        scale, shift = _links(space, priors, theta)
        arguments |= {"mu": arguments["mu"] + shift, "sigma": arguments["sigma"] * scale}
    arguments = arguments if dim else {key: values[0] for key, values in arguments.items()}
    lower, upper = (float(bound) if np.isfinite(bound) else None for bound in bounds)
    uncut = all(prior.form[5:] == tuple(bounds) for prior in priors)
    if first.family == "TruncatedNormal" or (first.family in ("Normal", "Uniform") and not uncut):
        family = pm.Uniform if first.family == "Uniform" else pm.TruncatedNormal
        return family(name, **(arguments | {"lower": lower, "upper": upper}), dims=dim)
    if uncut:
        return getattr(pm, first.family)(name, **arguments, dims=dim)
    # PyMC starts at a prior's centre even where that is a bound, so the bound is put just past it.
    centres = {prior.form[1] for prior in priors}
    lower, upper = (
        end + nudge * (end in centres) if end is not None else None
        for end, nudge in ((lower, 1e-300), (upper, -1e-300))
    )
    whole = "StudentT" if first.family == "HalfStudentT" else first.family  # PyMC cannot truncate the half
    return pm.Truncated(name, getattr(pm, whole).dist(**arguments), lower=lower, upper=upper, dims=dim)


def _links(space: Space, priors: Sequence[Prior], theta: Theta) -> tuple[Any, Any]:
    """What multiplies each prior's scale, and what is added to its location."""
    links, place = [prior.link for prior in priors], space.layout.position
    some = next(place[link.scale] for link in links if link)
    scales = theta.take([place[link.scale] if link else some for link in links])
    movers = theta.take([place[link.mover] if link and link.mover else some for link in links])
    slopes = np.array([link.slope if link else 0.0 for link in links])
    return pt.where(np.array([link is not None for link in links]), scales, 1.0), slopes * movers
