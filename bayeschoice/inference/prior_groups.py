"""The prior as a product of factors, each over the parameters of one name, or of a few names that share it."""

import copy
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from bayeschoice.contract.records import Evaluation
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.space import Space


class PriorGroup:
    """One factor: the parameters at ``positions``, given those at ``context``, to which their priors are linked.

    The methods take a vector that ends with the values of the context. A block has fewer coordinates than values, or no
    cheap Jacobian, so its density is that of its coordinates. Constants are left out.
    """

    def __init__(self, whole: Space, positions: Sequence[int]) -> None:
        self.whole, self.positions = whole, list(positions)
        self.names = list(dict.fromkeys(whole.layout.parameters[at].name for at in positions))
        self.context = sorted({source for at in positions for source in sources(whole, at)} - set(positions))

    @property
    def name(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"joint_{self.names[0]}"

    @cached_property
    def space(self) -> Space:
        return self.whole.part(set(self.positions))

    def evaluate(self, x: Array) -> Evaluation:
        """From coordinates: the values, the log density of the coordinates, and the log Jacobian of the values."""
        u, space = self._split(x)
        (theta, slopes), (prior, in_u) = space.constrain(u), space.log_prior(u)
        log_jacobian = np.log(np.abs(slopes)).sum() + np.log(theta[self._scales]).sum()

        def pullback(weights: Array) -> Array:
            gradient, ends = np.zeros(theta.size), np.isfinite(space.bounds).sum(axis=1)
            gradient[self.positions] = weights[:-2]
            np.add.at(gradient, self._scales, weights[-1] / theta[self._scales])
            own = space.pullback(u, slopes, gradient, theta) + weights[-2] * in_u
            own[: ends.size] += weights[-1] * np.where(ends == 2, -np.tanh(u[: ends.size] / 2), ends)
            return np.append(own, space.through_links(theta, gradient)[self.context])

        return Evaluation(np.append(theta[self.positions], [prior, log_jacobian]), pullback)

    def coordinates(self, x: Array) -> Array:
        """From values. They are not finite if the prior does not allow those."""
        values, space = self._split(x)
        theta = space.base.copy()
        theta[self.positions] = values
        return space.unconstrain(theta)

    def draw(self, x: Array) -> Array:
        """From a seed."""
        (seed,), space = self._split(x)
        return space.draw(np.random.default_rng(int(seed)), 1)[0, self.positions]

    def log_densities(self, thetas: Array) -> Array:
        """For each row of the whole of ``theta``."""
        rows = np.hstack([self.space.unconstrained(thetas), thetas[:, self.context]])
        return np.array([self.evaluate(row).values[-2:] for row in rows]) @ [1, -1]

    @cached_property
    def _scales(self) -> list[int]:
        return [self.whole.layout.position[prior.link.scale] for prior in self.space.links.values() if prior.link]

    def _split(self, x: Array) -> tuple[Array, Space]:
        own, space = x.size - len(self.context), copy.copy(self.space)
        space.base = space.base.copy()
        space.base[self.context] = x[own:]
        return x[:own], space


def prior_groups(space: Space, without: Collection[int] = ()) -> list[PriorGroup]:
    """Those of the free parameters, but for some. Each comes after all that it depends on."""
    name_of = {at: space.layout.parameters[at].name for at in space.free.tolist() if at not in without}
    needs: dict[str, set[str]] = {name: {name} for name in name_of.values()}
    for at in space.links.keys() & name_of.keys():
        needs[name_of[at]] |= {name_of[source] for source in sources(space, at) if source in name_of}
    for block, _ in space.blocks:
        for name in (together := {name_of[at] for at in block.positions.tolist() if at in name_of}):
            needs[name] |= together
    for needed in needs.values():
        while not (further := set().union(*(needs[name] for name in needed))) <= needed:
            needed |= further
    groups: dict[frozenset[str], list[int]] = {}  # names that need each other need the same
    for at, name in name_of.items():
        groups.setdefault(frozenset(needs[name]), []).append(at)
    return [PriorGroup(space, groups[needed]) for needed in sorted(groups, key=len)]


def sources(space: Space, position: int) -> list[int]:
    """The positions to which a parameter's prior is linked."""
    link = space.links[position].link if position in space.links else None
    return [space.layout.position[label] for label in (link.scale, link.mover) if label] if link else []
