"""The constants' joint prior, and the coordinates in which they are searched and sampled.

The data fixes a good's *level*: how its marginal utility at 0 compares with the outside good's at a typical amount.
With a power outside good that is ``asc + (1 - alpha) ln t_0``, so a constant moves with alpha, along a curved ridge
whose slope depends on the unit. With episodes, it moves with whatever sets them apart. So the prior is on the levels:

    constant = level + alpha ln(a typical t_0) + sigma * (the episodes' pattern)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeschoice.families.mdcev.episode_priors import LOG_ODDS_SD, Pattern, Slopes, Steps
from bayeschoice.numerics.compiled import Array
from bayeschoice.spec.design import Design
from bayeschoice.spec.parameters import Layout, Parameter
from bayeschoice.spec.priors import Prior
from bayeschoice.spec.space import Space

_FIRST_CONCENTRATION = 2.0  # of the Dirichlet prior that shares had under the first version of the rules


@dataclass(frozen=True)
class Level:
    """One constant's, or those of an activity's episodes. A ``stated`` prior is on the constant itself."""

    positions: list[int]
    prior: Prior
    centre: float
    stated: bool = False


@dataclass(frozen=True)
class Mover:
    """Sigma or the outside good's alpha. Sigma may be ``fixed``."""

    position: int
    prior: Prior
    fixed: float | None = None


def linear_slopes(design: Design) -> dict[int, dict[int, Array]]:
    """Those of the coefficients that stand under no curve."""
    slopes: dict[int, dict[int, Array]] = {}
    for slot, position, slope in design.generic.slopes():
        if position not in design.curved_positions and slope.any():
            by_slot = slopes.setdefault(position, {})
            by_slot[slot] = by_slot.get(slot, 0.0) + slope
    return slopes


def raising_all(design: Design, slopes: Slopes, layout: Layout) -> dict[int, float]:
    """The change in coefficients that raises every utility by 1. If there is none, that in the goods' own constants."""
    constant = {at: by_slot for at, by_slot in slopes.items() if is_constant(design, by_slot)}
    for among in (constant, slopes):  # dummies may stand in for a constant
        row_of = {position: row for row, position in enumerate(among)}
        gram, sums = np.zeros((len(among), len(among))), np.zeros(len(among))
        for slot in range(len(design.forms)):
            here = [position for position in among if slot in among[position]]
            rows, x = (
                [row_of[at] for at in here],
                np.reshape([among[at][slot] for at in here], (len(here), -1 if here else 1)),
            )
            gram[np.ix_(rows, rows)] += x @ x.T
            sums[rows] += x.sum(axis=1)
        sizes = np.sqrt(gram.diagonal())
        change = np.linalg.lstsq(gram / np.outer(sizes, sizes), sums / sizes)[0] / sizes
        if change @ sums > (1 - 1e-9) * design.available.sum():
            needed = np.abs(change) * sizes > 1e-6 * np.sqrt(design.available.sum())
            return {at: float(change[row]) for at, row in row_of.items() if needed[row]}
    return {
        at: 1.0
        for at, by_slot in constant.items()
        if "alt" in layout.parameters[at].dim.split("_") and all(np.isin(x, (0, 1)).all() for x in by_slot.values())
    }


def is_constant(design: Design, by_slot: Mapping[int, Array]) -> bool:
    return all(np.ptp(x[design.available[slot]]) == 0 for slot, x in by_slot.items())


class Constants:
    """A block of the constants, the steps, and then sigma and alpha where they move those and are free.

    Its coordinates are those of ``inner``, whose priors are independent: levels, log odds, steps, sigma and alpha.
    ``raising`` gives each constant's part in raising its utilities by 1. A ``slack``, which widens sigma, asks for
    the prior of the first version of the rules.
    """

    def __init__(
        self,
        layout: Layout,
        levels: Sequence[Level],
        raising: Mapping[int, float],
        slopes: Slopes,
        steps: Steps,
        sigma: Mover | None,
        alpha: Mover | None,
        log_outside: float,
        slack: float | None = None,
    ) -> None:
        self.levels, self._slack = levels, slack
        constants = [position for level in levels for position in level.positions]
        self._level_of = np.repeat(np.arange(len(levels)), [len(level.positions) for level in levels])
        self._first = np.unique(self._level_of, return_index=True)[1]
        self._stated = np.flatnonzero([level.stated for level in levels])
        self._raising = np.array([raising[position] for position in constants])
        self._tilt = self._raising * log_outside * (alpha is not None)
        self._steps, self._labels = steps, layout.labels
        self.pattern = Pattern(self._level_of, [list(slopes[position]) for position in constants], steps)

        labels, normal = layout.labels, Prior("Normal", 0, LOG_ODDS_SD)
        inner = {Parameter(_level_name(layout, level)): level.prior for level in levels}
        for split, later in zip(self.pattern.splits, self.pattern.later, strict=True):
            first = Prior("Beta", _FIRST_CONCENTRATION, _FIRST_CONCENTRATION * later)
            inner[Parameter(f"{labels[constants[split]]}_odds")] = normal if slack is None else first
        inner |= {Parameter(f"{labels[position]}_step"): normal for position in steps.positions}
        ends = np.cumsum([0, len(levels), self.pattern.splits.size, len(steps.positions)])
        self._parts = [slice(start, end) for start, end in zip(ends, [*ends[1:], None], strict=True)]
        free = [mover for mover in (sigma, alpha) if mover and mover.fixed is None]
        for mover in free:
            own = replace(layout.parameters[mover.position], name=labels[mover.position], index=(), dim="")
            inner[own] = mover.prior
        inner = {replace(p, name=p.name.replace("/", "|")): prior for p, prior in inner.items()}
        self.inner = Space(Layout(inner), {p.label: prior for p, prior in inner.items()}, {})
        self._sigma, self._alpha = sigma, alpha
        self._origin = np.pad([level.centre for level in levels], (0, len(inner) - len(levels)))
        self.positions = np.array([*constants, *steps.positions, *(mover.position for mover in free)])
        self.size = len(inner)

    def constrain(self, u: Array) -> Array:
        shifted = u + self._origin
        levels, odds, z, _ = (shifted[part] for part in self._parts)
        return self._values(levels, odds, z, self.inner.constrain(shifted)[0][self._parts[3]], np)

    def unconstrain(self, values: Array) -> Array:
        constants, steps, movers = np.split(values, np.cumsum([self._raising.size, len(self._steps.positions)]))
        sigma, alpha = self._movers(movers)
        z = np.linalg.solve(self._steps.scales, steps / sigma)
        spread, rest = sigma + (self._slack or 0.0), constants - alpha * self._tilt
        odds = self.pattern.odds_of(rest / spread, z)
        levels = (rest - spread * self._raising * self.pattern.at(odds, z))[self._first]
        own = self.inner.unconstrain(np.concatenate([levels, odds, z, movers]))[self._parts[3]]
        return np.concatenate([levels, odds, z, own]) - self._origin

    def pullback(self, u: Array, gradient: Array) -> Array:
        count, (_, odds, z, _) = self._raising.size, (u[part] for part in self._parts)
        in_constants, in_steps = gradient[:count], gradient[count : count + z.size] @ self._steps.scales
        in_movers = gradient[count + z.size :].copy()
        movers, slopes = (values[self._parts[3]] for values in self.inner.constrain(u))
        in_odds, in_z = odds, z  # which are empty without sigma
        if self._sigma:
            sigma, in_pattern = self._movers(movers)[0], in_constants * self._raising
            in_odds, in_z = self.pattern.pullback(odds, z, in_pattern * (sigma + (self._slack or 0.0)))
            in_z += sigma * in_steps
            if self._sigma.fixed is None:
                in_movers[0] += in_pattern @ self.pattern.at(odds, z) + in_steps @ z
        if self._alpha:
            in_movers[-1] += in_constants @ self._tilt
        return np.concatenate(
            [np.bincount(self._level_of, in_constants, len(self.levels)), in_odds, in_z, in_movers * slopes]
        )

    def log_prior(self, u: Array) -> tuple[float, Array]:
        """Going from a level to its constant is a shear, which has no Jacobian."""
        shifted, stated = u + self._origin, self._stated
        if not stated.size:
            return self.inner.log_prior(shifted)
        shifted[stated] = self.constrain(u)[self._first[stated]]
        value, gradient = self.inner.log_prior(shifted)
        in_values = np.zeros(self.positions.size)
        in_values[self._first[stated]], gradient[stated] = gradient[stated], 0.0
        return value, gradient + self.pullback(u, in_values)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        drawn = self.inner.draw(rng, count)
        values = np.array([self.constrain(self.inner.unconstrain(each) - self._origin) for each in drawn])
        values[:, self._first[self._stated]] = drawn[:, self._stated]
        return values

    def describe(self) -> list[str]:
        shares = (
            f"log odds Normal(0, {LOG_ODDS_SD:g})" if self._slack is None else f"Dirichlet({_FIRST_CONCENTRATION:g})"
        )
        words = []
        for level in self.levels:
            where = (
                f"for the activity, shared among its episodes by {shares}" if level.positions[1:] else "for its level"
            )
            words += [str(level.prior) if level.stated else f"{level.prior} {where}"] * len(level.positions)
        words += self._steps.describe(self._labels)
        return words + list(self.inner.describe().values())[self._parts[3]]

    def to_pymc(self) -> Any:
        import pymc as pm

        from bayeschoice.core.pymc_model import add_priors

        inner = add_priors(self.inner)
        levels, odds, z, movers = (inner[part] for part in self._parts)
        values = self._values(levels, odds if self._slack is None else pm.math.logit(odds), z, movers, pm.math)
        return values[self._first[self._stated]].set(levels[self._stated]) if self._stated.size else values

    def _movers(self, free: Any) -> tuple[Any, Any]:
        """Sigma and alpha, or else numbers that leave the constants alone."""
        sigma = 1.0 if self._sigma is None else self._sigma.fixed or free[0]
        return sigma, free[-1] if self._alpha else 0.0

    def _values(self, levels: Any, odds: Any, z: Any, movers: Any, math: Any) -> Any:
        sigma, alpha = self._movers(movers)
        constants = levels[self._level_of] + alpha * self._tilt
        if self._sigma:
            constants = constants + (sigma + (self._slack or 0.0)) * self._raising * self.pattern.at(odds, z, math)
        return math.concatenate([constants, sigma * (self._steps.scales @ z), movers])


def _level_name(layout: Layout, level: Level) -> str:
    first = layout.parameters[level.positions[0]]
    if level.stated:
        return first.label
    return f"{replace(first, index=first.index[:1]).label if level.positions[1:] else first.label}_level"
