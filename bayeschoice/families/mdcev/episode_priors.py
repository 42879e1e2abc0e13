"""The default prior of the constants ``asc[alt, episode]``.

Ordered errors make the likelihood depend on the sums of exp(v / sigma) from each episode to the last. It is flat where
an episode adds nothing to that sum, and real diaries, with their trips out and back, go there. Under independent wide
priors the posterior would be a plateau with a cliff. So an activity has a normal level, which its episodes share out:

    asc[alt, episode] = level[alt] + sigma ln share[alt, episode],    shares ~ Dirichlet(2)
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.design import Design
from bayeschoice.spec.parameters import Layout
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.space import Space

CONCENTRATION = 2.0


@dataclass(frozen=True)
class Constants:
    """One activity's. ``slack`` widens sigma, where they must undo what slopes by episode add at their means."""

    name: str
    positions: list[int]
    level: Prior
    slack: float


class EpisodeConstants:
    """A block of the constants, less their levels' prior means, and then sigma, whose space is ``scale``."""

    def __init__(self, groups: Sequence[Constants], scale: Space, sigma_at: int) -> None:
        self.groups, self.scale = groups, scale
        self._counts = np.array([len(group.positions) for group in groups])
        self._group_of = np.repeat(np.arange(len(groups)), self._counts)
        self._firsts, self._count = np.cumsum(self._counts) - self._counts, len(self._group_of)
        self._means, self._sds = np.array([group.level.values for group in groups]).T
        self._slack = np.array([group.slack for group in groups])
        self.positions = np.array([*(at for group in groups for at in group.positions), *[sigma_at] * scale.size])
        self.size = len(self.positions)

    def constrain(self, u: Array) -> Array:
        sigma = self.scale.theta(u[self._count :])[: self.scale.size]
        return np.concatenate([u[: self._count] + self._means[self._group_of], sigma])

    def unconstrain(self, values: Array) -> Array:
        return np.concatenate(
            [values[: self._count] - self._means[self._group_of], self.scale.unconstrain(values[-1:])]
        )

    def pullback(self, u: Array, gradient: Array) -> Array:
        return np.concatenate(
            [gradient[: self._count], gradient[self._count :] * self.scale.constrain(u[self._count :])[1]]
        )

    def log_prior(self, u: Array) -> tuple[float, Array]:
        of, own = self._group_of, u[self._count :]
        (sigma,), slope = self.scale.constrain(own)
        spread = sigma + self._slack
        scaled = u[: self._count] / spread[of]
        log_sums = np.logaddexp.reduceat(scaled, self._firsts)
        log_shares = scaled - log_sums[of]
        shares, pull = np.exp(log_shares), -spread * log_sums / self._sds**2
        value = (
            0.5 * pull @ (spread * log_sums) + CONCENTRATION * log_shares.sum() - (self._counts - 1) @ np.log(spread)
        )
        gradient = pull[of] * shares + CONCENTRATION * (1 - self._counts[of] * shares) / spread[of]
        d_sigma = pull @ log_sums - gradient @ scaled - np.sum((self._counts - 1) / spread)
        own_value, own_gradient = self.scale.log_prior(own)
        return float(value + own_value), np.concatenate([gradient, own_gradient + d_sigma * slope])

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

    def to_pymc(self) -> Any:
        import pymc as pm

        from bayeschoice.core.pymc_model import add_priors

        sigma, constants = add_priors(self.scale), []
        for group in self.groups:
            name = group.name.replace("/", "|")
            shares = pm.Dirichlet(f"{name}_shares", np.full(len(group.positions), CONCENTRATION))
            constants.append(
                pm.Normal(f"{name}_level", *group.level.values) + (sigma + group.slack) * pm.math.log(shares)
            )
        return pm.math.concatenate([*constants, sigma[: self.scale.size]])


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
        Constants(name, positions, priors[layout.labels[positions[0]]], sum(offsets.values()))
        for name, positions in constants.items()
        if len(positions) > 1
    ]
