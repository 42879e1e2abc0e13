"""The prior of the constants ``asc[alt, episode]`` in fits saved under the first version of the rules:

asc[alt, episode] = level[alt] + sigma ln share[alt, episode],    level ~ Normal,    shares ~ Dirichlet(2)
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.design import Design
from bayeschoice.terms.parameters import Layout
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.space import Space

CONCENTRATION = 2.0


@dataclass(frozen=True)
class Constants:
    """One activity's. ``slack`` widens sigma, where they must undo what slopes by episode add at their means."""

    positions: list[int]
    level: Prior
    slack: float


class DirichletConstants:
    """A block of all activities' constants, and then sigma, whose own space is ``scale``.

    An activity's coordinates are its level, less the prior's mean, and the log odds of each episode's share against
    those of all later ones. The data speaks of each nearly apart from the others.
    """

    def __init__(self, groups: Sequence[Constants], scale: Space, sigma_at: int) -> None:
        self.groups, self.scale = groups, scale
        self._group_of = of = np.repeat(np.arange(len(groups)), [len(group.positions) for group in groups])
        self._means, self._sds = np.array([group.level.values for group in groups]).T
        self._slack = np.array([group.slack for group in groups])[of]
        self._splits = np.flatnonzero(of[:-1] == of[1:])  # the constants that have a later one
        rows = np.arange(of.size)[:, None]
        self._takes = 1.0 * (rows == self._splits)
        self._passes = 1.0 * ((rows > self._splits) & (of[:, None] == of[self._splits]))
        self.positions = np.array([*(at for group in groups for at in group.positions), *[sigma_at] * scale.size])
        self.size = len(self.positions)

    def constrain(self, u: Array) -> Array:
        levels, odds, own = self._parts(u)
        sigma = self.scale.theta(own)
        constants = (levels + self._means)[self._group_of] + (sigma + self._slack) * self._log_shares(odds)
        return np.concatenate([constants, sigma[: self.scale.size]])

    def unconstrain(self, values: Array) -> Array:
        sigma = values[-1:] if self.scale.size else self.scale.base
        spread = sigma + self._slack
        scaled = values[: spread.size] / spread
        sums = scaled.copy()
        for split in self._splits[::-1]:
            sums[split] = np.logaddexp(scaled[split], sums[split + 1])
        levels = (spread * sums)[np.unique(self._group_of, return_index=True)[1]] - self._means
        return np.concatenate([levels, scaled[self._splits] - sums[self._splits + 1], self.scale.unconstrain(sigma)])

    def pullback(self, u: Array, gradient: Array) -> Array:
        (_, odds, own), in_constants = self._parts(u), gradient[: self._slack.size]
        sigma, slope = self.scale.constrain(own)
        in_odds = self._to_odds(odds, in_constants * (sigma + self._slack))
        in_sigma = gradient[self._slack.size :] + in_constants @ self._log_shares(odds)
        return np.concatenate([np.bincount(self._group_of, in_constants), in_odds, in_sigma * slope])

    def log_prior(self, u: Array) -> tuple[float, Array]:
        levels, odds, own = self._parts(u)
        value, in_own = self.scale.log_prior(own)
        in_levels, in_odds = -levels / self._sds**2, self._to_odds(odds, np.full(self._slack.size, CONCENTRATION))
        value += 0.5 * in_levels @ levels + CONCENTRATION * self._log_shares(odds).sum()
        return float(value), np.concatenate([in_levels, in_odds, in_own])

    def _parts(self, u: Array) -> tuple[Array, Array, Array]:
        return u[: len(self.groups)], u[len(self.groups) : self._slack.size], u[self._slack.size :]

    def _log_shares(self, odds: Array) -> Array:
        return -(self._takes @ np.logaddexp(0, -odds) + self._passes @ np.logaddexp(0, odds))

    def _to_odds(self, odds: Array, in_log_shares: Array) -> Array:
        taken = np.exp(-np.logaddexp(0, -odds))
        return in_log_shares @ self._takes * (1 - taken) - in_log_shares @ self._passes * taken

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        sigma, constants = self.scale.draw(rng, count), []
        for group in self.groups:
            shares = rng.dirichlet([CONCENTRATION] * len(group.positions), count)
            constants.append(rng.normal(*group.level.values, size=(count, 1)) + (sigma + group.slack) * np.log(shares))
        return np.hstack([*constants, sigma[:, : self.scale.size]])

    def describe(self) -> list[str]:
        words = f"for the activity, shared among its episodes by Dirichlet({CONCENTRATION:g})"
        return [
            *(f"{self.groups[group].level} {words}" for group in self._group_of.tolist()),
            *self.scale.describe().values(),
        ]


def find_constants(
    design: Design, layout: Layout, priors: Mapping[str, Prior], taken: Collection[str]
) -> list[Constants]:
    """Each activity's ``asc[alt, episode]``, apart from those that the user has ``taken`` in hand."""
    constants: dict[str, list[int]] = {}
    offsets: dict[str, float] = {}
    for slot, position, slope in design.generic.slopes() if design.linear else ():
        parameter, x = layout.parameters[position], slope[design.available[slot]]
        if "episode" not in parameter.dim.split("_") or not x.size:
            continue
        if np.ptp(x) > 0:
            offsets[parameter.name] = 0.1 * abs(x.mean()) / x.std()
        elif parameter.dim == "alt_episode" and x[0] == 1 and parameter.label not in taken:
            constants.setdefault(f"{parameter.name}[{parameter.index[0]}]", []).append(position)
    return [
        Constants(positions, priors[layout.labels[positions[0]]], sum(offsets.values()))
        for positions in constants.values()
        if len(positions) > 1
    ]
