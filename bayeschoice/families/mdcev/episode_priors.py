"""The default prior of whatever tells an activity's episodes apart.

Ordered errors make the likelihood depend on the sums of exp(v / sigma) from each episode to the last. It is flat where
an episode adds nothing to that sum, and real diaries, with their trips out and back, go there. Under wide independent
priors the posterior would be a curved plateau with a cliff. So an activity has a level, which its episodes share out:

    asc[alt, episode] = level[alt] + sigma ln share[alt, episode]

The *odds* of each share against all later ones are log-normal. That is nearly flat in the share where the data can
place it, and falls away along the plateau. Any other coefficient that sets episodes apart, such as a trend, is a
*step*. It is normal on the same scale, and leaves the activity's level as it is.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayeschoice.families.mdcev.constants import Slopes
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot
from bayeschoice.terms.design import Design
from bayeschoice.terms.parameters import Layout, Parameter
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import counted_mean, counted_sd
from bayeschoice.terms.space import Space

LOG_ODDS_SD = 1.75
_BETWEEN_EPISODES, _WHOLE_ACTIVITY = 0.4, 2.0  # times that, for a slope as its column moves by one sd


@dataclass(frozen=True)
class Steps:
    """The coefficients at ``positions`` are ``scales @ z``, in units of sigma. ``means`` are their mean slopes."""

    positions: list[int]
    scales: Array
    means: Array

    def describe(self, labels: Sequence[str]) -> list[str]:
        words = []
        for row, scales in enumerate(self.scales):
            later = [at for at, other in zip(self.positions, self.scales, strict=True) if _next_to(scales, row, other)]
            about = f", about {labels[later[0]]}" if later else ""
            words.append(f"{Prior('Normal', 0, LOG_ODDS_SD * scales[row])}{about}")
        return words


def _next_to(scales: Array, row: int, other: Array) -> bool:
    return np.flatnonzero(scales != other).tolist() == [row]


def find_steps(design: Design, slopes: Slopes, follows: Array) -> Steps:
    """The coefficients whose slope changes from one episode to the next.

    Where each episode has its own slope on a column, the last one's carries the effect on the whole activity, and is
    left wide. Each earlier one, which the plateau may hide, is centred on the next.
    """
    nothing, counts = np.zeros(design.available.shape[1]), design.known.counts
    sizes: dict[int, float] = {}
    first_of = np.maximum.accumulate(np.where(follows, 0, np.arange(follows.size)))
    for position, by_slot in slopes.items():
        for slot in np.flatnonzero(follows).tolist():
            gaps, there = by_slot.get(slot, nothing) - by_slot.get(slot - 1, nothing), design.available[slot]
            if (gap := gaps[there]).any():
                size = 2 * (counted_sd(gaps, counts, there) or gap.std()) if np.ptp(gap) > 0 else abs(gap[0])
                size /= np.sqrt(slot - first_of[slot])  # a late episode may lie several steps from the first
                sizes[position] = max(size, sizes.get(position, 0.0))
    positions, scales = list(sizes), np.diag([1 / size for size in sizes.values()])
    single = [
        (slot, row, x) for row, at in enumerate(positions) if len(slopes[at]) == 1 for slot, x in slopes[at].items()
    ]
    single = [(slot, row, x) for slot, row, x in single if np.ptp(x[design.available[slot]]) > 0]
    for slot, row, x in sorted(single, key=lambda each: -each[0]):
        spread = counted_sd(x, counts, design.available[slot]) or x[design.available[slot]].std()
        later = [other for at, other, y in single if at == slot + 1 and follows[at] and np.array_equal(x, y)]
        if later:
            scales[row] = scales[later[0]]
            scales[row, row] = _BETWEEN_EPISODES / spread
        elif not follows[slot + 1 : slot + 2].any():
            scales[row, row] = _WHOLE_ACTIVITY / spread
    means = [
        [counted_mean(slopes[at].get(slot, nothing), counts, there) for at in positions]
        for slot, there in enumerate(design.available)
    ]
    return Steps(positions, scales, np.nan_to_num(means))


def find_groups(constants: Collection[int], slopes: Slopes, slots: Sequence[Slot]) -> list[list[int]]:
    """For each activity that has several: the constants that belong to some of its episodes alone, in their order."""
    own: dict[str | None, list[int]] = {}
    for position in sorted(constants, key=lambda position: min(slopes[position])):
        alts = {slots[slot].alt for slot in slopes[position]}
        if len(alts) == 1 and all(np.isin(x, (0, 1)).all() for x in slopes[position].values()):
            own.setdefault(alts.pop(), []).append(position)
    apart = [g for g in own.values() if sum(len(slopes[at]) for at in g) == len({s for at in g for s in slopes[at]})]
    return [group for group in apart if len(group) > 1]


class Pattern:
    """Each constant less its level, over sigma: its log share, less what the steps add to the episodes that it serves.

    Constants come group by group, and ``slots`` holds those of each. The data speaks of each of the odds nearly
    apart from the others.
    """

    def __init__(self, group_of: Array, slots: Sequence[Collection[int]], steps: Steps) -> None:
        self.splits = np.flatnonzero(group_of[:-1] == group_of[1:])  # the constants that have a later one
        rows = np.arange(group_of.size)[:, None]
        self._takes = 1.0 * (rows == self.splits)
        self._passes = 1.0 * ((rows > self.splits) & (group_of[:, None] == group_of[self.splits]))

        constant_of = np.repeat(rows[:, 0], [len(each) for each in slots])
        served = [slot for each in slots for slot in each]
        effects = steps.means[served] @ steps.scales
        self._average = (rows == constant_of) / np.bincount(constant_of, minlength=group_of.size)[:, None]
        self._linear = self._average @ effects
        self._apart = effects - self._linear[constant_of]  # centred, so that exp cannot overflow

    def at(self, odds: Array, z: Array) -> Array:
        log_shares = -(self._takes @ np.logaddexp(0, -odds) + self._passes @ np.logaddexp(0, odds))
        if not self._linear.size:
            return log_shares
        return log_shares - self._linear @ z - np.log(self._average @ np.exp(self._apart @ z))

    def pullback(self, odds: Array, z: Array, gradient: Array) -> tuple[Array, Array]:
        taken = np.exp(-np.logaddexp(0, -odds))
        in_odds = gradient @ self._takes * (1 - taken) - gradient @ self._passes * taken
        if not self._linear.size:
            return in_odds, np.zeros(z.size)
        growth = np.exp(self._apart @ z)
        return in_odds, -gradient @ self._linear - (
            gradient / (self._average @ growth)
        ) @ self._average * growth @ self._apart

    def odds_of(self, scaled: Array, z: Array) -> Array:
        """The odds at which `at` gives ``scaled``, but for a level in each group."""
        logs = scaled - self.at(np.zeros(self.splits.size), z) + self.at(np.zeros(self.splits.size), 0 * z)
        sums = logs.copy()
        for split in self.splits[::-1]:
            sums[split] = np.logaddexp(logs[split], sums[split + 1])
        return logs[self.splits] - sums[self.splits + 1]


class EpisodeConstants:
    """A block of the constants, group by group, and then the steps. Their priors' links bring in sigma and alpha.

    Its coordinates have independent priors: each group's level less its prior's location, the log odds, and the steps'
    ``z``. ``raising`` gives each constant's part in raising its utilities by 1.
    """

    def __init__(
        self,
        labels: Sequence[str],
        groups: Sequence[list[int]],
        levels: Sequence[Prior],
        raising: Mapping[int, float],
        slopes: Slopes,
        steps: Steps,
    ) -> None:
        constants = [position for group in groups for position in group]
        self._labels, self._groups, self._steps = labels, groups, steps
        self._group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._raising = np.array([raising[position] for position in constants])
        self._pattern = Pattern(self._group_of, [list(slopes[position]) for position in constants], steps)
        normal = Prior("Normal", 0, LOG_ODDS_SD)
        kinds = {
            "level": {group[0]: prior.linked(None) for group, prior in zip(groups, levels, strict=True)},
            "odds": {constants[split]: normal for split in self._pattern.splits},
            "step": dict.fromkeys(steps.positions, normal),
        }
        inner = {Parameter(f"episode_{k}", (labels[at],)): p for k, own in kinds.items() for at, p in own.items()}
        self._inner = Space(Layout(inner), {parameter.label: prior for parameter, prior in inner.items()}, {})
        self._origin = np.array([prior.form[1] for prior in inner.values()])
        self._ends = len(groups), len(groups) + self._pattern.splits.size
        self.positions, self.size = np.array([*constants, *steps.positions]), len(inner)

    def constrain(self, u: Array) -> Array:
        return self._values(u + self._origin)

    def unconstrain(self, values: Array) -> Array:
        constants, steps = np.split(values, [self._raising.size])
        z = np.linalg.solve(self._steps.scales, steps)
        odds = self._pattern.odds_of(constants, z)
        levels = constants - self._raising * self._pattern.at(odds, z)
        return np.concatenate([levels[np.unique(self._group_of, return_index=True)[1]], odds, z]) - self._origin

    def pullback(self, u: Array, gradient: Array) -> Array:
        (_, odds, z), in_constants = self._parts(u), gradient[: self._raising.size]
        in_odds, in_z = self._pattern.pullback(odds, z, in_constants * self._raising)
        in_levels = np.bincount(self._group_of, in_constants, len(self._groups))
        return np.concatenate([in_levels, in_odds, in_z + gradient[self._raising.size :] @ self._steps.scales])

    def log_prior(self, u: Array) -> tuple[float, Array]:
        return self._inner.log_prior(u + self._origin)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.array([self._values(drawn) for drawn in self._inner.draw(rng, count)])

    def describe(self) -> list[str]:
        shared, words = f", shared among its episodes by log odds Normal(0, {LOG_ODDS_SD:g})", []
        for group, prior in zip(self._groups, self._inner.priors, strict=False):
            words += [f"{prior} for the activity{shared * (len(group) > 1)}"] * len(group)
        return words + self._steps.describe(self._labels)

    def _parts(self, inner: Array) -> tuple[Array, Array, Array]:
        return inner[: self._ends[0]], inner[self._ends[0] : self._ends[1]], inner[self._ends[1] :]

    def _values(self, inner: Array) -> Array:
        levels, odds, z = self._parts(inner)
        constants = levels[self._group_of] + self._raising * self._pattern.at(odds, z)
        return np.concatenate([constants, self._steps.scales @ z])
